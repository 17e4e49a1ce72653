"""Random weights on years, which give the margins the uncertainty that shared years leave.

The likelihood of independent stations has the information I, but its score has the variance D I,
where the *design effect* D counts how many stations tell one and the same story. Weights of mean 1
and variance v on the years' log-likelihoods move the posterior by a variance v D / I, on top of its
own 1 / I. With v = 1 - 1 / D the sum is D / I, which is the estimate's true variance. So strongly
dependent stations get the Bayesian bootstrap (Rubin 1981), and independent ones no weights at all.

That holds for long records. A short one has usually missed the years that matter most, and then
understates the level and its uncertainty together. So v is raised as the number of effectively
independent values, N / D, falls.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

# v doubles at this many effective values. It was set by simulation, for 95% intervals of the
# 100-year level to cover; `benchmarks/margins_study.py` checks it on other networks.
_FEW_VALUES = 130.0
_LARGEST_VARIANCE = 3.0  # beyond it, a few years would take all of the weight


def design_effect(maxima: np.ndarray) -> float:
    """The variance of a year's total of normal scores, over that for independent stations."""
    counts = np.isfinite(maxima).sum(axis=0)
    scores = np.nan_to_num(ndtri(rankdata(maxima, axis=0, nan_policy="omit") / (counts + 1.0)))
    alone = float((scores**2).sum())
    return float((scores.sum(axis=1) ** 2).sum()) / alone if alone else 1.0


def weight_variance(maxima: np.ndarray) -> float:
    """v, for these (year, station) values."""
    effect = max(design_effect(maxima), 1.0)
    short_record = 1.0 + (_FEW_VALUES * effect / np.isfinite(maxima).sum()) ** 2
    return float(min((1.0 - 1.0 / effect) * short_record, _LARGEST_VARIANCE))


def draw_weights(maxima: np.ndarray, variance: float, rng: np.random.Generator) -> np.ndarray:
    """Positive weights (year,), whose mean over the values is 1."""
    weights = rng.gamma(1.0 / variance, size=len(maxima)) + 1e-9  # 0 * -inf would be NaN
    return weights / np.average(weights, weights=np.isfinite(maxima).sum(axis=1))
