"""Draws of the approximate posterior, before any correction."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from pymc_maxid.inference.laplace import newton
from pymc_maxid.inference.laplace.gaussian_posterior import Fields, GaussianPosterior
from pymc_maxid.inference.laplace.hyperparameters import draw_hyperparameters, log_evidence
from pymc_maxid.inference.laplace.latent import LatentModel, Scales
from pymc_maxid.inference.laplace.sparse import Sparse
from pymc_maxid.inference.laplace.tiles import Tiling
from pymc_maxid.system.progress import Report

DENSE_UNKNOWNS = 2200  # stations times fields; above it, iteration beats a dense factorisation
_MOST_SKEWED = 2000  # stations; with more, the hyperparameters' posterior is taken as normal


class LatentDraws(NamedTuple):
    """Latent vectors x (latent, draw), and the unconstrained hyperparameters (draw, size)."""

    x: np.ndarray
    hyperparameters: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "LatentDraws":
        return LatentDraws(self.x[:, chosen], self.hyperparameters[chosen])


def _within_budget(stations: int, most: int, least: int) -> int:
    """How often to repeat work that grows with the network: `most` times, up to 30 stations."""
    return int(np.clip(most * 30 / stations, least, most))


class Laplace:
    """The approximate posterior of a model, under the likelihood of independent stations.

    It is a mixture, over at least `least_groups` draws of the hyperparameters, of Gaussians that
    share their quadratics.
    """

    def __init__(
        self, model: LatentModel, rng: np.random.Generator, report: Report, least_groups: int = 16
    ) -> None:
        self.model, self._report, self._least_groups = model, report, least_groups
        self.solution = newton.solve(model, rng, report)
        self.quadratics = self.solution.quadratics
        is_dense = model.stations * len(model.processes) <= DENSE_UNKNOWNS
        self._fields: Fields = Tiling(model, model.stations) if is_dense else Sparse(model)

    @cached_property
    def central(self) -> GaussianPosterior:
        """The Gaussian at the hyperparameters' mode."""
        self._fields.prepare(scales := self.model.scales(self.solution.hyperparameters[None]))
        prior = newton.prior_of(self._fields, scales[0], self.solution.ratios)
        return GaussianPosterior(self.model, self.quadratics, prior)

    def _log_posterior(self, points: np.ndarray) -> np.ndarray:
        model, (quadratics, _, ratios, expansion, tiling) = self.model, self.solution

        def given(scales: Scales) -> float:
            try:
                prior = newton.prior_of(tiling, scales, ratios)
                return log_evidence(GaussianPosterior(model, quadratics, prior), expansion.cavity)
            except LinAlgError:  # the scales are far too extreme
                return -np.inf

        evidence = list(model.each(given, model.scales(points)))
        total = model.hyperparameters.logp(points) + evidence
        return np.where(np.isfinite(total), total, -np.inf)

    def mixture(self, white: np.ndarray, rng: np.random.Generator) -> LatentDraws:
        """Draws in random order, one for each column of `white`; see `Gaussian.noise`."""
        count = white.shape[1]
        model, solution, nu = self.model, self.solution, self.model.nu
        groups = _within_budget(model.stations, 200, self._least_groups)
        groups = min(groups, count) if model.components else 1
        points = draw_hyperparameters(
            self._log_posterior if model.stations <= _MOST_SKEWED else None,
            solution.hyperparameters,
            solution.expansion.curvature,
            _within_budget(model.stations, 300, 3 * self._least_groups // 2),
            groups,
            rng,
        )
        # Stratified, so that few groups still cover each station's own variance evenly.
        strata = rng.permuted(np.tile(np.arange(groups), (*solution.ratios.shape, 1)), axis=2)
        x, owner = np.empty((model.size, count)), rng.permutation(count) % groups
        # Each group's draws lie side by side at first, since scattered columns are slow to write.
        order = np.argsort(owner, kind="stable")
        ends = np.searchsorted(owner[order], np.arange(groups + 1))

        def draw(group: int, scales: Scales, rng: np.random.Generator) -> None:
            levels = (strata[:, :, group] + rng.random(solution.ratios.shape)) / groups
            ratios = solution.expansion.cavity.ratio_quantiles(scales.local, nu, levels)
            gaussian = GaussianPosterior(
                model, self.quadratics, newton.prior_of(self._fields, scales, ratios)
            )
            own = slice(ends[group], ends[group + 1])
            x[:, own] = gaussian.mean + gaussian.noise(white[:, order[own]], rng)

        self._fields.prepare(scales := model.scales(points))
        drawing = model.each(draw, range(groups), scales, rng.spawn(groups))
        for done, _ in enumerate(drawing, start=1):
            self._report("drawing", done, groups)
        return LatentDraws(x.take(np.argsort(order), axis=1), points[owner])
