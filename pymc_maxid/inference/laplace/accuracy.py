"""Correcting the approximation's draws, and measuring how far they are from the exact posterior."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pymc_maxid.inference.laplace.blocks import Block
from pymc_maxid.inference.laplace.derivatives import Margin
from pymc_maxid.inference.laplace.hyperparameters import resampled
from pymc_maxid.inference.laplace.latent import LatentModel
from pymc_maxid.inference.laplace.mixture import Laplace, LatentDraws
from pymc_maxid.inference.laplace.moments import joint_log_weights, tilted
from pymc_maxid.kernels import gev

_CHECKED_DRAWS = 100  # for the last correction, and as many again for the check
# Importance sampling makes the draws exact, but its weights degenerate as stations are added.
_MOST_WEIGHTED_STATIONS, _MOST_WEIGHTED_VALUES = 100, 12_000_000
_MOST_PROPOSALS, _LEAST_EFFECTIVE = 5000, 400
_NU = 5.0  # degrees of freedom of the proposals
_MOST_PARETO_K = 0.7  # Vehtari et al. (2024, JMLR 25)


class Errors(NamedTuple):
    """Of each series' 100-year level, as arrays (series,).

    Attributes
    ----------
    shifts
        How far the exact mean lies from the draws', in the data's units.
    sds, sd_ratios
        The draws' standard deviation, and that over the exact one.
    effective_draws : float
        Of importance sampling, and 0 if that was not used.
    """

    shifts: np.ndarray
    sds: np.ndarray
    sd_ratios: np.ndarray
    effective_draws: float = 0.0


def levels(model: LatentModel, x: np.ndarray) -> np.ndarray:
    """The 100-year levels (series, draw) in the last year."""

    def work(block: Block, margins: list[Margin]) -> list[np.ndarray]:
        mu, log_sigma, xi = (margin.value for margin in margins)
        level = gev.from_log_t(gev.period_log_t(100), mu, np.exp(log_sigma), xi)
        return [(level + np.zeros(block.values.shape))[:, :, 0].swapaxes(0, 1)]

    year = model.whole.years[-1:]
    last = [block._replace(years=year, values=block.values[:, :, :1]) for block in model.blocks]
    return model.over_blocks(work, x, False, last)[0].reshape(-1, x.shape[1])


def _weighted(
    laplace: Laplace, count: int, rng: np.random.Generator
) -> tuple[LatentDraws, Errors] | None:
    """Sampling importance resampling, if the weights allow it."""
    model, size = laplace.model, laplace.model.coefficients.size
    number = max(min(_MOST_WEIGHTED_VALUES // model.maxima.size, _MOST_PROPOSALS), count)
    # A short record's coefficients have heavier tails than a Gaussian, and so must their proposals.
    white = rng.standard_normal((size, number)) * np.sqrt(_NU / rng.chisquare(_NU, number))
    squares, proposals = np.sum(white**2, axis=0), laplace.mixture(white, rng)
    log_weights = joint_log_weights(model, laplace.quadratics, proposals.x)
    log_weights += ((_NU + size) * np.log1p(squares / _NU) - squares) / 2.0
    possible = np.flatnonzero(np.isfinite(log_weights))
    if len(possible) < _LEAST_EFFECTIVE:
        return None
    from arviz_stats.base import array_stats  # slow, and the chains' workers never need it

    smoothed, k = array_stats.psislw(-log_weights[possible])
    shares = softmax(smoothed)
    effective = 1.0 / (shares @ shares)
    if k > _MOST_PARETO_K or not effective >= _LEAST_EFFECTIVE:
        return None
    draws = proposals.take(rng.permutation(possible[resampled(shares, count, rng)]))
    sds = levels(model, draws.x).std(axis=1)
    return draws, Errors(sds / np.sqrt(effective), sds, np.ones(len(sds)), float(effective))


def corrected_draws(
    laplace: Laplace, count: int, rng: np.random.Generator
) -> tuple[LatentDraws, Errors]:
    """At least `count` draws, of which some may lie outside the data's support.

    Without importance sampling, the tilted moments of some draws correct the mean once more, and
    those of others measure what is left.
    """
    model, quadratics, count = laplace.model, laplace.quadratics, max(count, 2 * _CHECKED_DRAWS)
    checked = _CHECKED_DRAWS
    if model.stations <= _MOST_WEIGHTED_STATIONS:
        if found := _weighted(laplace, count, rng):
            return found
        checked *= 5  # the posterior is hard, and draws are cheap
    draws = laplace.mixture(
        rng.standard_normal((model.coefficients.size, max(count, 2 * checked))), rng
    )
    lack = tilted(model, quadratics, draws.x[:, :checked]).slopes
    draws.x[:] += laplace.central.solve(model.gathered(lack), precise=True)
    x = draws.x[:, checked : 2 * checked]
    weights, lack = tilted(model, quadratics._replace(slopes=quadratics.slopes + lack), x)
    own, weights = levels(model, x), weights.repeat(model.durations, axis=0)
    shifts = levels(model, x + laplace.central.solve(model.gathered(lack), precise=True)) - own
    exact = np.sqrt(
        np.sum(weights * (own - np.sum(weights * own, axis=1, keepdims=True)) ** 2, axis=1)
    )
    ratios = np.where(np.ptp(own, axis=1) > 0.0, own.std(axis=1) / exact, 1.0)
    return draws.take(slice(count)), Errors(shifts.mean(axis=1), own.std(axis=1), ratios)
