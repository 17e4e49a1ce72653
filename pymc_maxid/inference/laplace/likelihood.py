"""Each station's log-likelihood in its own coordinates, and the quadratic that stands for it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_maxid.distributions.rough_margins import gumbel_moments
from pymc_maxid.inference.laplace.latent import VALUES_AT_ONCE, LatentModel, Margin
from pymc_maxid.kernels.gev_scores import GUMBEL_INFORMATION, Scores

# A short record's curvature can vanish or turn negative. It is held above this share of a Gumbel
# sample's, which bounds Newton's steps and changes a long record's hardly at all.
_LEAST_CURVATURE = 0.1
_MARGINS_AT_ONCE = 2_000_000  # values; each call of the scalars' graphs costs a millisecond

type Density = Callable[[np.ndarray, Sequence[np.ndarray], np.ndarray | None], Any]


class Quadratics(NamedTuple):
    """Quadratics about the latent vector `centre` (latent, 1).

    Attributes
    ----------
    slopes, curvatures : (station, own, 1), (station, own, own)
        Of each station's log-likelihood. Curvatures are minus Hessians, and positive semi-definite.
    prior_slope, prior_curvature : (coefficient,), (coefficient, coefficient)
        The same for the coefficients' log prior.
    """

    centre: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    prior_slope: np.ndarray
    prior_curvature: np.ndarray


def _part(margins: list[Margin], draws: slice, series: np.ndarray) -> list[Margin]:
    def cut(array: Any) -> Any:
        if not np.ndim(array):
            return array
        array = array[draws] if len(array) > 1 else array
        return array if array.shape[2] == 1 else array.take(series, axis=2)

    return [Margin(cut(m.value), {i: cut(s) for i, s in m.slopes.items()}) for m in margins]


def _slices(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def in_batches(
    model: LatentModel, x: np.ndarray, with_slopes: bool
) -> Iterator[tuple[slice, list[Margin]]]:
    """The margins of as many draws at a time as memory allows."""
    size = model.maxima.size if model.changes_with_year else 8 * model.maxima.shape[1]
    for at in _slices(x.shape[1], _MARGINS_AT_ONCE // size):
        yield at, model.margins(x[:, at], with_slopes)


def pulled_back(
    model: LatentModel, margins: list[Margin], gradient: Sequence[np.ndarray]
) -> np.ndarray:
    """From gradients (draw, year, series) in the margins to their sums (station, own, draw)."""
    own = np.zeros((model.components + model.coefficients.size, *gradient[0][:, 0].shape))
    for margin, by_value in zip(margins, gradient, strict=True):
        total = by_value.sum(axis=1, keepdims=True)
        for index, slope in margin.slopes.items():
            by_year = np.ndim(slope) and slope.shape[1] > 1
            own[index] += ((by_value if by_year else total) * slope).sum(axis=1)
    return model.summed(own.transpose(2, 0, 1))


def jacobian(model: LatentModel, margins: list[Margin], year: int) -> np.ndarray:
    """The margins' slopes (series, margin, own) in one year of one draw."""
    own = model.components + model.coefficients.size
    result = np.zeros((model.maxima.shape[1], len(margins), own))
    for row, margin in enumerate(margins):
        for index, slope in margin.slopes.items():
            result[:, row, index] = slope[0, year % slope.shape[1]] if np.ndim(slope) else slope
    return result


def _in_own_coordinates(
    model: LatentModel, margins: list[Margin], matrix: list[list[np.ndarray]]
) -> np.ndarray:
    """The sum over years of J' M J, for the `jacobian` J and M's entries (1, year, series)."""
    slopes = (slope for margin in margins for slope in margin.slopes.values())
    by_year = any(np.ndim(slope) and slope.shape[1] > 1 for slope in slopes)
    total = np.zeros(())
    for year in range(len(model.maxima) if by_year else 1):
        years = slice(year, year + 1) if by_year else slice(None)
        slope = jacobian(model, margins, year)
        summed = np.array([[entry[0, years].sum(axis=0) for entry in row] for row in matrix])
        # A station's series are further rows of its J.
        shape = model.stations, len(margins) * model.durations, slope.shape[2]
        total = total + slope.reshape(shape).mT @ (summed.transpose(2, 0, 1) @ slope).reshape(shape)
    return total


def at_least(curvatures: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Raise the eigenvalues of the difference to 0, in units that make the result scale-free."""
    units = np.sqrt(np.einsum("sii->si", least))
    units = np.where(units > 0.0, units, 1.0)
    units = units[:, :, None] * units[:, None]
    sizes, axes = np.linalg.eigh((curvatures - least) / units)
    return least + (axes * sizes.clip(0.0)[:, None]) @ axes.mT * units


def quadratics_at(model: LatentModel, x: np.ndarray, density: Density = Scores) -> Quadratics:
    """The quadratics that touch the `density` at the latent vector x (latent, 1)."""
    margins = model.margins(x, with_slopes=True)
    terms = density(model.maxima, [m.value for m in margins], model.weights)
    seen = ~np.isnan(model.maxima[None]) * (1.0 if model.weights is None else model.weights)
    units = np.exp(-margins[1].value), 1.0, 1.0
    least = [
        [_LEAST_CURVATURE * GUMBEL_INFORMATION[i, j] * units[i] * units[j] * seen for j in range(3)]
        for i in range(3)
    ]
    gradient = terms.gradient()
    curvatures = _in_own_coordinates(model, margins, terms.information())
    for margin, by_value in zip(margins, gradient, strict=True):
        for bend in margin.bends if density is Scores else ():
            curvatures = curvatures - _in_own_coordinates(model, [bend], [[by_value * bend.value]])
    curvatures = at_least(curvatures, _in_own_coordinates(model, margins, least))
    information = np.einsum("sii->i", curvatures)[model.components :]
    prior = model.coefficients.expansion(model.split(x)[1][:, 0], 0.03 / np.sqrt(1.0 + information))
    return Quadratics(x, pulled_back(model, margins, gradient), curvatures, *prior)


def station_terms(
    model: LatentModel, x: np.ndarray, with_slopes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's log-likelihood (station, draw), and its gradient (station, own, draw)."""
    count = x.shape[1]
    logp = np.empty((model.stations, count))
    slopes = np.empty(
        (model.stations, (model.components + model.coefficients.size) * with_slopes, count)
    )

    def fill(batch: slice, margins: list[Margin], block: tuple[np.ndarray, ...]) -> None:
        stations, series, values = block
        weights = None if model.weights is None else model.weights[series]
        for at in _slices(batch.stop - batch.start, VALUES_AT_ONCE // values.size):
            own = _part(margins, at, series)
            terms = Scores(values, [margin.value for margin in own], weights)
            logp[:, batch][stations, at] = model.summed(terms.logp.sum(axis=1).T)
            if with_slopes:
                slopes[:, :, batch][stations, :, at] = pulled_back(model, own, terms.gradient())

    for batch, margins in in_batches(model, x, with_slopes):
        list(model.each(partial(fill, batch, margins), model.blocks))
    return logp, slopes


def rough_density(model: LatentModel, widening: float) -> Density:
    """Least squares toward each station's Gumbel fit by moments, with its scale times `widening`.

    It is finite everywhere, and its mode is a start from which the real likelihood can climb.
    """
    by_duration = map(gumbel_moments, np.moveaxis(model.by_station(model.maxima), -1, 0))
    location, scale = np.stack(list(by_duration), axis=-1).reshape(2, -1)
    scale = widening * scale
    location = np.maximum(location, 0.1 * scale) if model.has_log_link else location

    class Rough:
        def __init__(self, y: np.ndarray, margins: Sequence[np.ndarray], _: Any) -> None:
            mu, log_sigma, xi = margins
            errors = [(mu - location) / scale, log_sigma - np.log(scale), 10.0 * xi]
            self._units = [1.0 / scale, 1.0, 10.0]  # xi stays near 0, whose support has no end
            if model.has_log_link:
                errors[0] = np.log(mu / location) * location / scale
                self._units[0] = location / (scale * mu)
            self._seen = ~np.isnan(y[None])
            self._errors = [error * self._seen for error in errors]
            self.logp = -0.5 * sum(error**2 for error in self._errors)

        def gradient(self) -> list[np.ndarray]:
            return [-error * unit for error, unit in zip(self._errors, self._units, strict=True)]

        def information(self) -> list[list[np.ndarray]]:
            return [
                [(i == j) * self._units[i] ** 2 * self._seen for j in range(3)] for i in range(3)
            ]

    return Rough
