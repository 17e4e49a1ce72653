"""The dense Gaussian copula of Sang & Gelfand (2010), with gaps integrated out exactly.

The correlation matrix R is inverted once. For a year with observed stations o and gaps m, and
Q = R^-1, the inverse of R_oo is Q - Q_.m Q_mm^-1 Q_m. and det R_oo = det R det Q_mm. So a year
costs only the inverse of Q_mm, or of R_oo when that is smaller.
"""

import math

import numpy as np

from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lapack import invert_in_place
from pymc_maxid.kernels.scores import normal_scores
from pymc_maxid.kernels.vecchia import JITTER


@kernel
def correlation_matrix(correlations: np.ndarray, n: int) -> np.ndarray:
    """R, from the correlations of the pairs in the order of `numpy.tril_indices(n, -1)`."""
    if correlations.size < n * (n - 1) // 2:
        raise ValueError("The values need one column for each station of the copula.")
    matrix = np.empty((n, n))
    for a in range(n):
        matrix[a, a] = 1.0 + JITTER
        for b in range(a):
            matrix[a, b] = matrix[b, a] = correlations[a * (a - 1) // 2 + b]
    return matrix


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
def _gap_distribution(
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
def gradient(
    log_t: np.ndarray, correlations: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each year's log copula density, and the gradient of their sum weighted by `weight`.

    `log_t` (year, station) is log(-log u) for uniform margins u, NaN for gaps. The gradient is in
    `log_t` and in the `correlations`.
    """
    years, n = log_t.shape
    d_log_t, d_correlations = np.zeros((years, n)), np.zeros(correlations.size)
    matrix = correlation_matrix(correlations, n)
    precision = matrix.copy()
    log_determinant = invert_in_place(precision)
    if not math.isfinite(log_determinant):
        return np.full(years, -np.inf), d_log_t, d_correlations

    logp, (scores, slopes) = np.zeros(years), normal_scores(log_t)
    solved, filled = scores @ precision, np.zeros((years, n))
    through_gaps, direct, weight_on_q = np.zeros((n, n)), np.zeros((n, n)), 0.0
    for i in range(years):
        gaps = np.flatnonzero(np.isnan(log_t[i]))
        if 2 * gaps.size <= n:
            mean, block, log_block = _gap_distribution(precision, solved[i], gaps)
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
            if not math.isnan(log_t[i, s]):
                logp[i] += 0.5 * score * (score - solved[i, s])
                d_log_t[i, s] = weight[i] * (score - solved[i, s]) * slopes[i, s]
                weighted[i, s] = weight[i] * solved[i, s]
        if math.isnan(logp[i]):
            logp[i] = -np.inf
    if not weight.any():
        return logp, d_log_t, d_correlations
    outer, sandwich = weighted.T @ solved, precision @ (through_gaps @ precision)
    for a in range(n):
        for b in range(a):
            d_entry = outer[a, b] + sandwich[a, b] - direct[a, b] - weight_on_q * precision[a, b]
            d_correlations[a * (a - 1) // 2 + b] = d_entry
    return logp, d_log_t, d_correlations


@kernel
def log_density(log_t: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """The first result of `gradient`."""
    return gradient(log_t, correlations, np.zeros(len(log_t)))[0]
