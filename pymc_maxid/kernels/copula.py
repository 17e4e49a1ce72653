"""The Gaussian-process copula of Sang & Gelfand (2010), with gaps integrated out exactly.

The correlation matrix R is inverted once. For a year with observed stations o and gaps m, and
Q = R^-1, the inverse of R_oo is Q - Q_.m Q_mm^-1 Q_m. and det R_oo = det R det Q_mm. So a year
costs only the inverse of Q_mm, or of R_oo when that is smaller.
"""

import math

import numpy as np

from pymc_maxid.kernels.correlation import correlation
from pymc_maxid.kernels.external import invert_in_place, ndtri_exp
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.vecchia import JITTER


@kernel
def correlation_matrix(
    distances: np.ndarray, length_scale: float, nugget: float, smoothness: float
) -> tuple[np.ndarray, np.ndarray]:
    """R for square `distances`, and the derivative of its spatial part in log range."""
    matrix, slope = correlation(distances, length_scale, smoothness)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[0]):
            matrix[i, j] *= 1.0 - nugget
        matrix[i, i] = 1.0 + JITTER
    return matrix, slope


@kernel
def _block(matrix: np.ndarray, index: np.ndarray) -> np.ndarray:
    block = np.empty((index.size, index.size))
    for a in range(index.size):
        for b in range(index.size):
            block[a, b] = matrix[index[a], index[b]]
    return block


@inline
def _add_block(matrix: np.ndarray, index: np.ndarray, block: np.ndarray, factor: float) -> None:
    for a in range(index.size):
        for b in range(index.size):
            matrix[index[a], index[b]] += factor * block[a, b]


@kernel
def gap_distribution(
    precision: np.ndarray, pulled: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Mean and covariance of one year's normal scores in its `gaps`, and log det Q_mm.

    `pulled` is Q times the year's scores, with zeros in the gaps.
    """
    covariance, mean = _block(precision, gaps), np.zeros(gaps.size)
    log_determinant = invert_in_place(covariance)
    for a in range(gaps.size):
        for b in range(gaps.size):
            mean[a] -= covariance[a, b] * pulled[gaps[b]]
    return mean, covariance, log_determinant


@kernel
def evaluate(
    log_t: np.ndarray,
    length_scale: float,
    nugget: float,
    distances: np.ndarray,
    smoothness: float,
    weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Log copula density of each year, and the gradient of its sum weighted by `weight`.

    `log_t` (year, station) is log(-log u) for uniform margins u, NaN for gaps. `nugget` is the
    share of the variance that is white noise. The gradient is in `log_t`, the range and the
    nugget; it is skipped when every weight is 0.
    """
    years, n = log_t.shape
    if distances.shape != (n, n):
        raise ValueError("The values need one column for each station of the copula.")
    d_log_t, impossible = np.zeros((years, n)), np.full(years, -np.inf)
    matrix, slope = correlation_matrix(distances, length_scale, nugget, smoothness)
    precision = matrix.copy()
    log_determinant = invert_in_place(precision)
    if not math.isfinite(log_determinant):
        return impossible, d_log_t, 0.0, 0.0

    logp, scores = np.zeros(years), np.zeros((years, n))
    for i in range(years):
        for s in range(n):
            if abs(log_t[i, s]) < 300.0:
                scores[i, s] = ndtri_exp(-math.exp(log_t[i, s]), np.intc(0))
            elif not math.isnan(log_t[i, s]):
                logp[i] = -np.inf
    solved, filled = scores @ precision, np.zeros((years, n))
    through_gaps, direct, weight_on_q = np.zeros((n, n)), np.zeros((n, n)), 0.0
    for i in range(years):
        gaps = np.flatnonzero(np.isnan(log_t[i]))
        if 2 * gaps.size <= n:
            mean, block, log_block = gap_distribution(precision, solved[i], gaps)
            logp[i] -= 0.5 * (log_determinant + log_block)
            for a in range(gaps.size):
                filled[i, gaps[a]] = mean[a]
            _add_block(through_gaps, gaps, block, weight[i])
            weight_on_q += weight[i]
        else:
            seen = np.flatnonzero(~np.isnan(log_t[i]))
            block = _block(matrix, seen)
            logp[i] -= 0.5 * invert_in_place(block)
            solved[i] = 0.0
            for a in range(seen.size):
                for b in range(seen.size):
                    solved[i, seen[a]] += block[a, b] * scores[i, seen[b]]
            _add_block(direct, seen, block, weight[i])
    correction, weighted = filled @ precision, np.zeros((years, n))
    for i in range(years):
        for s in range(n):
            score, solved[i, s] = scores[i, s], solved[i, s] + correction[i, s]
            if abs(log_t[i, s]) < 300.0:
                logp[i] += 0.5 * score * (score - solved[i, s])
                log_slope = log_t[i, s] - math.exp(log_t[i, s]) + 0.5 * score * score
                d_score = weight[i] * (score - solved[i, s])
                d_log_t[i, s] = -d_score * math.sqrt(2.0 * math.pi) * math.exp(log_slope)
                weighted[i, s] = weight[i] * solved[i, s]
        if math.isnan(logp[i]):
            logp[i] = -np.inf
    if not weight.any():
        return logp, d_log_t, 0.0, 0.0

    outer, sandwich = weighted.T @ solved, through_gaps
    if through_gaps.any():
        sandwich = precision @ (through_gaps @ precision)
    d_log_range = d_nugget = 0.0
    for a in range(n):
        for b in range(a):
            d_entry = outer[a, b] + sandwich[a, b] - direct[a, b] - weight_on_q * precision[a, b]
            d_log_range += d_entry * slope[a, b]
            d_nugget -= d_entry * matrix[a, b]
    return logp, d_log_t, d_log_range * (1.0 - nugget) / length_scale, d_nugget / (1.0 - nugget)
