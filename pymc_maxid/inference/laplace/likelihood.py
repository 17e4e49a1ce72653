"""Each station's log-likelihood in its own coordinates, and the quadratic that stands for it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_maxid.distributions.margins import gumbel_moments
from pymc_maxid.inference.laplace.latent import LatentModel, Margin
from pymc_maxid.kernels.gev_scores import GUMBEL_INFORMATION, Scores

# A short record's curvature can vanish or turn negative. It is held above this share of a Gumbel
# sample's, which bounds Newton's steps and changes a long record's hardly at all.
_LEAST_CURVATURE = 0.1
_VALUES_AT_ONCE = 100_000  # whose temporaries stay in the processor's cache

type Density = Callable[[np.ndarray, Sequence[np.ndarray]], Any]


class Sites(NamedTuple):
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


def batches(model: LatentModel, draws: int) -> Iterator[slice]:
    size = max(_VALUES_AT_ONCE // model.maxima.size, 1)
    return (slice(first, first + size) for first in range(0, draws, size))


def _part(array: Any, draws: slice) -> Any:
    return array[draws] if np.ndim(array) and len(array) > 1 else array


def in_batches(
    model: LatentModel, x: np.ndarray, with_slopes: bool
) -> Iterator[tuple[slice, list[Margin]]]:
    """The margins of a few draws at a time. Their scalars are evaluated for many at once."""
    many = max(20 * _VALUES_AT_ONCE // model.maxima.size, 1)
    for first in range(0, x.shape[1], many):
        block = x[:, first : first + many]
        margins = model.margins(block, with_slopes)
        for at in batches(model, block.shape[1]):
            yield (
                slice(first + at.start, first + min(at.stop, block.shape[1])),
                [
                    Margin(_part(m.value, at), {i: _part(s, at) for i, s in m.slopes.items()})
                    for m in margins
                ],
            )


def pulled_back(
    model: LatentModel, margins: list[Margin], gradient: Sequence[np.ndarray]
) -> np.ndarray:
    """From gradients (draw, year, station) in the margins to sums (station, own, draw) over years."""
    own = np.zeros((model.components + model.coefficients.size, *gradient[0][:, 0].shape))
    for margin, by_value in zip(margins, gradient, strict=True):
        total = by_value.sum(axis=1, keepdims=True)
        for index, slope in margin.slopes.items():
            by_year = np.ndim(slope) and slope.shape[1] > 1
            own[index] += ((by_value if by_year else total) * slope).sum(axis=1)
    return own.transpose(2, 0, 1)


def jacobian(model: LatentModel, margins: list[Margin], year: int) -> np.ndarray:
    """The margins' slopes (station, margin, own) in one year of one draw."""
    result = np.zeros((model.stations, len(margins), model.components + model.coefficients.size))
    for row, margin in enumerate(margins):
        for index, slope in margin.slopes.items():
            result[:, row, index] = slope[0, year % slope.shape[1]] if np.ndim(slope) else slope
    return result


def _in_own_coordinates(
    model: LatentModel, margins: list[Margin], matrix: list[list[np.ndarray]]
) -> np.ndarray:
    """The sum over years of J' M J, for the margins' `jacobian` J and M's entries (1, year, station)."""
    slopes = (slope for margin in margins for slope in margin.slopes.values())
    by_year = any(np.ndim(slope) and slope.shape[1] > 1 for slope in slopes)
    total = np.zeros(())
    for year in range(len(model.maxima) if by_year else 1):
        years, slope = (
            slice(year, year + 1) if by_year else slice(None),
            jacobian(model, margins, year),
        )
        summed = np.array([[entry[0, years].sum(axis=0) for entry in row] for row in matrix])
        total = total + slope.mT @ (summed.transpose(2, 0, 1) @ slope)
    return total


def at_least(curvatures: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Raise the eigenvalues of the difference to 0, in units that make the result scale-free."""
    units = np.sqrt(np.einsum("sii->si", least))
    units = np.where(units > 0.0, units, 1.0)
    units = units[:, :, None] * units[:, None]
    sizes, axes = np.linalg.eigh((curvatures - least) / units)
    return least + (axes * sizes.clip(0.0)[:, None]) @ axes.mT * units


def sites_at(model: LatentModel, x: np.ndarray, density: Density = Scores) -> Sites:
    """The quadratics that touch the `density` at the latent vector x (latent, 1)."""
    margins = model.margins(x, with_slopes=True)
    terms, seen = density(model.maxima, [m.value for m in margins]), ~np.isnan(model.maxima[None])
    units = np.exp(-margins[1].value), 1.0, 1.0
    least = [
        [_LEAST_CURVATURE * GUMBEL_INFORMATION[i, j] * units[i] * units[j] * seen for j in range(3)]
        for i in range(3)
    ]
    gradient, curvatures = (
        terms.gradient(),
        _in_own_coordinates(model, margins, terms.information()),
    )
    for margin, by_value in zip(margins, gradient, strict=True):
        for bend in margin.bends if density is Scores else ():
            curvatures = curvatures - _in_own_coordinates(model, [bend], [[by_value * bend.value]])
    curvatures = at_least(curvatures, _in_own_coordinates(model, margins, least))
    information = np.einsum("sii->i", curvatures)[model.components :]
    prior = model.coefficients.expansion(model.split(x)[1][:, 0], 0.03 / np.sqrt(1.0 + information))
    return Sites(x, pulled_back(model, margins, gradient), curvatures, *prior)


def station_terms(
    model: LatentModel, x: np.ndarray, with_slopes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's log-likelihood (station, draw), and its gradient (station, own, draw)."""
    count = x.shape[1]
    logp = np.empty((model.stations, count))
    slopes = np.empty(
        (model.stations, (model.components + model.coefficients.size) * with_slopes, count)
    )
    for at, margins in in_batches(model, x, with_slopes):
        terms = Scores(model.maxima, [margin.value for margin in margins])
        logp[:, at] = terms.logp.sum(axis=1).T
        if with_slopes:
            slopes[:, :, at] = pulled_back(model, margins, terms.gradient())
    return logp, slopes


def rough_density(model: LatentModel, widening: float) -> Density:
    """Least squares toward each station's Gumbel fit by moments, with its scale times `widening`.

    It is finite everywhere, and its mode is a start from which the real likelihood can climb.
    """
    location, scale = gumbel_moments(model.maxima)
    scale = widening * scale
    location = np.maximum(location, 0.1 * scale) if model.has_log_link else location

    class Rough:
        def __init__(self, y: np.ndarray, margins: Sequence[np.ndarray]) -> None:
            mu, log_sigma, xi = margins
            errors = [(mu - location) / scale, log_sigma - np.log(scale), 10.0 * xi]
            self._units = [1.0 / scale, 1.0, 10.0]  # xi stays near 0, whose support has no end
            if model.has_log_link:
                errors[0], self._units[0] = (
                    np.log(mu / location) * location / scale,
                    location / (scale * mu),
                )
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
