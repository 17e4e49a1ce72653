"""Newton's method for the latent vector, in turn with steps for all that its prior depends on."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from pymc_maxid.inference.density.starts import no_probability
from pymc_maxid.inference.laplace.gaussian_posterior import Fields, GaussianPosterior, LatentPrior
from pymc_maxid.inference.laplace.hyperparameters import Expansion, expansion_at, log_evidence
from pymc_maxid.inference.laplace.latent import LatentModel, Scales
from pymc_maxid.inference.laplace.likelihood import (
    Density,
    Quadratics,
    exact_density,
    quadratics_at,
    rough_density,
    station_terms,
)
from pymc_maxid.inference.laplace.moments import tilted
from pymc_maxid.inference.laplace.tiles import Tiling
from pymc_maxid.system.progress import Report

# In stations. Larger tiles cost more, and tell little more about the scales, but one tile is exact.
_TILE, _ONLY_TILE = 80, 140
_MOST_STEPS, _MOST_HALVINGS, _MOST_ROUNDS = 60, 30, 30
_LONGEST_STEP = 1.5  # of a hyperparameter, on its unconstrained scale
_TILT_DRAWS, _MOST_TILTS = 48, 6
_RUNAWAY = 5.0  # standard deviations; a tilt is linear, so far away it can outweigh the likelihood
_NEAR = 0.3  # standard deviations, within which a step counts as having arrived


class Solution(NamedTuple):
    """The quadratics about the posterior's mean, and the hyperparameters' mode with its expansion.

    `ratios` are the local effects' variances (station, effect) over their squared scales.
    """

    quadratics: Quadratics
    hyperparameters: np.ndarray
    ratios: np.ndarray
    expansion: Expansion
    tiling: Tiling


def prior_of(fields: Fields, scales: Scales, ratios: np.ndarray) -> LatentPrior:
    return LatentPrior(fields.prior(scales), ratios * scales.local**2)


def _length(gaussian: GaussianPosterior, step: np.ndarray) -> float:
    """The longest move of a station's margins, in sd of what its own record says of them."""
    own = gaussian.model.own(step)
    return float(np.sqrt(np.abs(own.mT @ gaussian.quadratics.curvatures @ own).max()))


class _Climb:
    """The log-density of a latent vector under one prior. `tilt` adds to the stations' slopes."""

    def __init__(
        self,
        model: LatentModel,
        prior: LatentPrior,
        tilt: np.ndarray,
        density: Density = exact_density,
    ) -> None:
        self._model, self._prior, self._tilt, self._density = model, prior, tilt, density
        self._last: tuple[np.ndarray | None, float] = None, np.nan

    def height(self, x: np.ndarray) -> float:
        if x is self._last[0]:  # each step begins where the last one ended
            return self._last[1]
        model, (components, coefficients) = self._model, self._model.split(x)
        logp = station_terms(model, x, False, self._density)[0].sum()
        logp += model.coefficients.logp(coefficients.T)[0] + np.vdot(model.gathered(self._tilt), x)
        self._last = x, logp - self._prior.energy(components[:, :, 0]) / 2.0
        return self._last[1]

    def toward(self, x: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """The first point that is no lower, of those at the goal, half way, and so on."""
        height = self.height(x)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            if self.height(offer := x + share * (goal - x)) >= height:
                return offer
        return x

    def to_top(self, x: np.ndarray, tolerance: float) -> GaussianPosterior:
        """The Gaussian about a point from which Newton's step is shorter than the `tolerance`."""
        for _ in range(_MOST_STEPS):
            quadratics = quadratics_at(self._model, x, self._density)
            gaussian = GaussianPosterior(
                self._model, quadratics._replace(slopes=quadratics.slopes + self._tilt), self._prior
            )
            if _length(gaussian, gaussian.mean - x) < tolerance:
                break
            if (moved := self.toward(x, gaussian.mean)) is x:
                break
            x = moved
        return gaussian


def _start(model: LatentModel, prior: LatentPrior, no_tilt: np.ndarray) -> np.ndarray:
    """Rough margins whose support holds the data. A fixed xi may need wider ones for that."""
    x = np.concatenate([np.zeros(model.first_coefficient), model.coefficients.start])[:, None]
    for widening in (1.0, 3.0, 10.0, 100.0):
        climb = _Climb(model, prior, no_tilt, rough_density(model, widening))
        if not np.isfinite(climb.height(x)):
            break
        rough = climb.to_top(x, 3.0)
        x = climb.toward(rough.quadratics.centre, rough.mean)
        if np.isfinite(_Climb(model, prior, no_tilt).height(x)):
            return x
    raise no_probability()


def _better_scales(
    gaussian: GaussianPosterior,
    tiling: Tiling,
    point: np.ndarray,
    expansion: Expansion,
    ratios: np.ndarray,
) -> tuple[np.ndarray, GaussianPosterior]:
    """One Newton step of the hyperparameters, shortened until their posterior rises."""
    model, step = gaussian.model, np.linalg.solve(expansion.curvature, expansion.slope)
    step /= max(np.abs(step).max(initial=0.0) / _LONGEST_STEP, 1.0)
    offers = point + np.array([0.0, 1.0, 0.4, 0.1])[:, None] * step
    (own, *priors), scales = model.hyperparameters.logp(offers), model.scales(offers[1:])
    height = own + log_evidence(gaussian, expansion.cavity)
    for offer, log_prior, its_scales in zip(offers[1:], priors, scales, strict=True):
        try:
            moved = GaussianPosterior(
                model, gaussian.quadratics, prior_of(tiling, its_scales, ratios)
            )
        except LinAlgError:
            continue
        if log_prior + log_evidence(moved, expansion.cavity) >= height:
            return offer, moved
    return point, gaussian


def _lack(gaussian: GaussianPosterior, seed: int) -> np.ndarray:
    """What the quadratics' slopes lack. Each round has the same noise, or none would settle."""
    rng = np.random.default_rng(seed)
    noise = gaussian.noise(rng.standard_normal((len(gaussian.root), _TILT_DRAWS // 2)), rng)
    return tilted(
        gaussian.model, gaussian.quadratics, gaussian.mean + np.hstack([noise, -noise])
    ).slopes


def solve(model: LatentModel, rng: np.random.Generator, report: Report) -> Solution:
    """Find the mode first, and then move to the mean. The draws' own check judges the result."""
    tiling = Tiling(model, _ONLY_TILE if model.stations <= _ONLY_TILE else _TILE)
    point, ratios = model.hyperparameters.start, np.ones((model.stations, len(model.nu)))
    tilt = np.zeros((model.stations, model.own_size, 1))
    prior = prior_of(tiling, model.scales(point[None])[0], ratios)
    gaussian = _Climb(model, prior, tilt).to_top(_start(model, prior, tilt), 1.0)
    seed, tilts = int(rng.integers(2**63)), 0
    for round_ in range(_MOST_ROUNDS):
        report("finding the posterior", round_, _MOST_ROUNDS)
        expansion = expansion_at(gaussian, point)
        before, (point, moved) = point, _better_scales(gaussian, tiling, point, expansion, ratios)
        scales = moved.prior.fields.scales
        ratios = expansion.cavity.matched_ratios(scales.local, model.nu)
        prior, goal = moved.prior._replace(local_variances=ratios * scales.local**2), moved.mean
        # In large networks a fraction of the hyperparameters' own sd changes nothing.
        change, quadratics = point - before, moved.quadratics
        in_sds = np.sqrt(change @ expansion.curvature @ change)
        moving = min(in_sds, 10.0 * np.abs(change).max(initial=0.0))
        if moving < 1.5 or tilts or round_ >= _MOST_ROUNDS - _MOST_TILTS:
            lack = _lack(moved, seed)
            tilt, tilts, goal = tilt + lack, tilts + 1, goal + moved.solve(model.gathered(lack))
            quadratics = quadratics._replace(slopes=quadratics.slopes + lack)
            shift = _length(moved, goal - gaussian.mean)
            if (tilts > 1 and moving < _NEAR and shift < _NEAR) or tilts == _MOST_TILTS:
                break
        climb = _Climb(model, prior, tilt)
        gaussian = climb.to_top(climb.toward(quadratics.centre, goal), _NEAR if tilts else 1.0)
        if tilts and _length(moved, gaussian.quadratics.centre - goal) > _RUNAWAY:
            break
    return Solution(quadratics, point, ratios, expansion, tiling)
