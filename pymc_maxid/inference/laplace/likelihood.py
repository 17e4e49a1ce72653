"""Each station's log-likelihood in its own coordinates, and the quadratic that stands for it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_maxid.distributions.rough_margins import gumbel_moments
from pymc_maxid.inference.laplace.blocks import Block
from pymc_maxid.inference.laplace.derivatives import DURATION, YEAR, Margin, pulled_back
from pymc_maxid.inference.laplace.latent import LatentModel
from pymc_maxid.kernels.gev_scores import GUMBEL_INFORMATION, Scores

# A short record's curvature can vanish or turn negative. It is held above this share of a Gumbel
# sample's, which bounds Newton's steps and changes a long record's hardly at all.
_LEAST_CURVATURE = 0.1

type Density = Callable[[Block, Sequence[Margin]], Any]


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


def exact_density(block: Block, margins: Sequence[Margin]) -> Scores:
    return Scores(block.values, [margin.value for margin in margins], block.weights)


def _in_own_coordinates(
    size: int, margins: Sequence[Margin], *matrices: list[list[np.ndarray]]
) -> list[np.ndarray]:
    """For each matrix M of one draw, the sum (station, own, own) of J' M J over the values.

    J holds the margins' slopes in the own coordinates.
    """
    stations, count = matrices[0][0][0].shape[-1], len(margins)
    shape = np.broadcast_shapes((1, 1, 1, stations), *(margin.value.shape for margin in margins))
    slopes = np.zeros((stations, shape[DURATION] * shape[YEAR], count, size))
    for row, margin in enumerate(margins):
        for step, weight in margin.walk(np.ones(shape), ()):
            for index, slope in step.slopes.items():
                slopes[:, :, row, index] += (weight * slope).reshape(-1, stations).T
    shared = tuple(axis for axis in (DURATION, YEAR) if shape[axis] == 1)
    rows, results = slopes.reshape(stations, slopes.shape[1] * count, size), []
    for matrix in matrices:
        summed = np.array([[entry.sum(axis=shared) for entry in row] for row in matrix])
        summed = np.ascontiguousarray(summed.reshape(count, count, -1, stations).T.mT)
        results.append(rows.mT @ (summed @ slopes).reshape(rows.shape))
    return results


def at_least(curvatures: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Raise the eigenvalues of the difference to 0, in units that make the result scale-free."""
    units = np.sqrt(np.einsum("sii->si", least))
    units = np.where(units > 0.0, units, 1.0)
    units = units[:, :, None] * units[:, None]
    sizes, axes = np.linalg.eigh((curvatures - least) / units)
    return least + (axes * sizes.clip(0.0)[:, None]) @ axes.mT * units


def quadratics_at(
    model: LatentModel, x: np.ndarray, density: Density = exact_density
) -> Quadratics:
    """The quadratics that touch the `density` at the latent vector x (latent, 1)."""
    size = model.own_size

    def work(block: Block, margins: list[Margin]) -> list[np.ndarray]:
        terms, units = density(block, margins), (np.exp(-margins[1].value), 1.0, 1.0)
        seen = ~np.isnan(block.values) * (1.0 if block.weights is None else block.weights)
        floor = _LEAST_CURVATURE * GUMBEL_INFORMATION
        floors = [[floor[i, j] * units[i] * units[j] * seen for j in range(3)] for i in range(3)]
        curvatures, least = _in_own_coordinates(size, margins, terms.information(), floors)
        gradient = terms.gradient()
        # Only functions of one argument bend. Products are left to the Gauss-Newton approximation.
        for margin, by_value in zip(margins, gradient, strict=True):
            for step, weight in margin.walk(by_value, (DURATION, YEAR)):
                if len(step.parts) == 1 and density is exact_density:
                    curvatures -= _in_own_coordinates(size, step.parts, [[weight * step.bend()]])[0]
        curvatures = np.moveaxis(at_least(curvatures, least), 0, -1)[:, :, None]
        return [pulled_back(size, margins, gradient)[:, :, 0, 0], curvatures]

    slopes, curvatures = model.over_blocks(work, x, with_slopes=True)
    curvatures = curvatures[..., 0]
    information = np.einsum("sii->i", curvatures)[model.components :]
    prior = model.coefficients.expansion(model.split(x)[1][:, 0], 0.03 / np.sqrt(1.0 + information))
    return Quadratics(x, slopes, curvatures, *prior)


def station_terms(
    model: LatentModel, x: np.ndarray, with_slopes: bool, density: Density = exact_density
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's log-likelihood (station, draw), and its gradient (station, own, draw)."""

    def work(block: Block, margins: list[Margin]) -> list[np.ndarray]:
        terms = density(block, margins)
        logp = terms.logp.sum(axis=(DURATION, YEAR))
        if not with_slopes:
            return [logp, np.empty((0, *logp.shape))]
        return [logp, pulled_back(model.own_size, margins, terms.gradient())[:, :, 0, 0]]

    logp, slopes = model.over_blocks(work, x, with_slopes)
    return logp, slopes


def rough_density(model: LatentModel, widening: float) -> Density:
    """Least squares toward each station's Gumbel fit by moments, with its scale times `widening`.

    It is finite everywhere, and its mode is a start from which the real likelihood can climb.
    """
    moments = np.stack([gumbel_moments(y) for y in model.whole.values[0]], axis=1)
    locations, scales = moments[0, :, None], widening * moments[1, :, None]
    locations = np.maximum(locations, 0.1 * scales) if model.has_log_link else locations

    class Rough:
        def __init__(self, block: Block, margins: Sequence[Margin]) -> None:
            mu, log_sigma, xi = (margin.value for margin in margins)
            location, scale = block.cut(locations), block.cut(scales)
            errors = [(mu - location) / scale, log_sigma - np.log(scale), 10.0 * xi]
            self._units = [1.0 / scale, 1.0, 10.0]  # xi stays near 0, whose support has no end
            if model.has_log_link:
                errors[0] = np.log(mu / location) * location / scale
                self._units[0] = location / (scale * mu)
            self._seen = ~np.isnan(block.values)
            self._errors = [error * self._seen for error in errors]
            self.logp = -0.5 * sum(error**2 for error in self._errors)

        def gradient(self) -> list[np.ndarray]:
            return [-error * unit for error, unit in zip(self._errors, self._units, strict=True)]

        def information(self) -> list[list[np.ndarray]]:
            return [
                [(i == j) * self._units[i] ** 2 * self._seen for j in range(3)] for i in range(3)
            ]

    return Rough
