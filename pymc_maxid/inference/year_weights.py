"""How much the stations share their years, and the random weights on years that allow for it.

The likelihood of independent stations has the information I, but the score of the network's mean
has the variance D I, where the *design effect* D counts how many stations tell the same story.
"""

import numpy as np

from pymc_maxid.geo.groups import compact_groups
from pymc_maxid.screening.statistics import normal_scores

# A few years can hide a network's dependence by chance, but seldom that within its many parts.
_PARTS = (1, 4, 16)
# D is raised by this many years over the record's length, since it is then uncertain itself. It was
# chosen by simulation; `benchmarks/margins_study.py` checks it on other networks.
_UNCERTAIN_YEARS = 6.0
_LARGEST_VARIANCE = 3.0  # of positive weights; beyond it, a few years would take all of the weight


def duration_weights(values: np.ndarray) -> np.ndarray:
    """What each of a station's values (year, station, duration) is worth, as (station,).

    One storm often sets a year's maxima at many durations. The weight is one over the design effect
    of the station's own durations, under the whole network's correlations between them.
    """
    scores = np.nan_to_num(normal_scores(values, offset=0.0)).reshape(-1, values.shape[2])
    seen = 1.0 * np.isfinite(values)
    squares = (scores**2).T @ seen.reshape(scores.shape)
    correlations = (scores.T @ scores + 1e-9) / (np.sqrt(squares * squares.T) + 1e-9)
    totals = np.einsum("ysa,ysa->s", seen @ correlations.clip(0.0), seen)
    return np.maximum(seen.sum(axis=(0, 2)), 1.0) / np.maximum(totals, 1.0)


def design_effect(residuals: np.ndarray, places: np.ndarray) -> float:
    """The variance of a year's total of normal scores, over that for independent stations.

    `residuals` (year, station) are on the Gumbel scale, so that a modelled trend is not counted.
    It is at least the same figure within compact parts of the `places` (station, 3).
    """
    scores = np.nan_to_num(normal_scores(residuals, offset=0.0))
    if not (alone := float((scores**2).sum())):
        return 1.0
    splits = (compact_groups(places, n) for n in _PARTS if n <= max(len(places) // 2, 1))
    together = (sum(np.sum(scores[:, part].sum(axis=1) ** 2) for part in split) for split in splits)
    return max(together) / alone


def cautious_effect(effect: float, residuals: np.ndarray) -> float:
    """The design `effect` with its allowance for a short record, up to the stations in a year."""
    counts = np.isfinite(residuals).sum(axis=1)
    raised = max(effect, 1.0) * (1.0 + _UNCERTAIN_YEARS / np.count_nonzero(counts))
    return float(min(raised, np.average(counts, weights=counts)))


def positive_weights(
    residuals: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gamma weights (year,), whose mean over the values is 1.

    With the variance v they move the posterior by a variance v D / I, on top of its own 1 / I. So
    strongly dependent stations get the Bayesian bootstrap (Rubin 1981), and others less.
    """
    effect = max(design_effect(residuals, places), 1.0)
    variance = np.clip((cautious_effect(effect, residuals) - 1.0) / effect, 1e-6, _LARGEST_VARIANCE)
    weights = rng.gamma(1.0 / variance, size=len(residuals)) + 1e-9  # 0 * -inf would be NaN
    return weights / np.average(weights, weights=np.isfinite(residuals).sum(axis=1))
