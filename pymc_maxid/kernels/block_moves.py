"""Metropolis updates of the paper's block sampler (Bopp, Shaby & Huser 2020, supplement)."""

import math

import numpy as np

from pymc_maxid.kernels.jit import kernel
from pymc_maxid.kernels.margin import scale_rows


def update_coefficients(
    log_rate: np.ndarray,
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    jumps: np.ndarray,
    thresholds: np.ndarray,
) -> np.ndarray:
    """Which `jumps` (year, basis) in log A to accept, one basis function after another.

    A jump is accepted if it adds more than its threshold to the log-likelihood. Given the
    margins, that is the sum over a year's stations of log(u S) - u S, and only S changes.
    `log_rate` is log(u S) (year, station), NaN in gaps.
    """
    k, a = scale_rows(log_basis, 1.0 / alpha)[0], scale_rows(log_coefficients, 1.0)[0]
    observed = ~np.isnan(log_rate)
    mixed = a @ k.T + 1e-300
    u = np.where(observed, np.exp(log_rate), 0.0) / mixed
    accepted = np.zeros(jumps.shape, bool)
    for j in range(k.shape[1]):
        proposal = a.copy()
        proposal[:, j] *= np.exp(jumps[:, j])
        # Summed afresh, since subtracting a dominant term would lose the others.
        moved = proposal @ k.T + 1e-300
        gain = np.einsum("ts,ts->t", np.log(moved / mixed), observed.astype(float))
        keep = accepted[:, j] = gain - (proposal[:, j] - a[:, j]) * (u @ k[:, j]) > thresholds[:, j]
        a[keep], mixed[keep] = proposal[keep], moved[keep]
    return accepted


@kernel
def update_clusters(
    x: np.ndarray,
    jumps: np.ndarray,
    labels: np.ndarray,
    thresholds: np.ndarray,
    rows: np.ndarray,
    graph: np.ndarray,
    variance: float,
) -> np.ndarray:
    """Which clusters' `jumps` in the zero-mean fields x (site, field) to accept, in turn.

    A cluster's jump is accepted if it adds more than its threshold to the fields' log prior,
    given the jumps accepted before it. `rows` and `graph` are the prior's Vecchia regressions.
    """
    n, fields = x.shape
    residuals, change = np.zeros((n, fields)), np.empty((n, fields))
    for i in range(n):
        for j in range(graph.shape[1]):
            for c in range(fields):
                residuals[i, c] += (-rows[i, j] if j else 1.0) * x[graph[i, j], c]
    accepted, touched = np.zeros(thresholds.size, np.bool_), np.empty(n, np.int64)
    for cluster in range(thresholds.size):
        gain, count = 0.0, 0
        for i in range(n):
            moved = False
            for j in range(graph.shape[1]):
                if labels[graph[i, j]] == cluster:
                    for c in range(fields):
                        term = (-rows[i, j] if j else 1.0) * jumps[graph[i, j], c]
                        change[i, c] = change[i, c] + term if moved else term
                    moved = True
            if moved:
                touched[count], count = i, count + 1
                precision = math.exp(-rows[i, 0]) / variance
                for c in range(fields):
                    gain -= precision * change[i, c] * (residuals[i, c] + 0.5 * change[i, c])
        accepted[cluster] = gain > thresholds[cluster]
        for i in touched[: count if accepted[cluster] else 0]:
            for c in range(fields):
                residuals[i, c] += change[i, c]
    return accepted
