"""Metropolis updates of the paper's block sampler (Bopp, Shaby & Huser 2020, supplement)."""

import math

import numpy as np

from pymc_maxid.kernels.elementary import exp, log
from pymc_maxid.kernels.jit import kernel
from pymc_maxid.kernels.lanes import WIDTH, add_to, clip, fill, load, padded, store, total, where
from pymc_maxid.kernels.margin import scale_rows


@kernel
def update_coefficients(
    log_rate: np.ndarray,
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    jumps: np.ndarray,
    thresholds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Which `jumps` (year, basis) in log A to accept, one after another, and the new `log_rate`.

    A jump is accepted if it adds more than its threshold to the log-likelihood. Given the
    margins, that is the sum over a year's stations of log(u S) - u S, and only S changes.
    `log_rate` is log(u S) (year, station), NaN in gaps.
    """
    (years, stations), n_basis = log_rate.shape, log_basis.shape[1]
    size = padded(stations)
    by_station, a = scale_rows(log_basis, 1.0 / alpha)[0], scale_rows(log_coefficients, 1.0)[0]
    k = np.zeros((n_basis, size))
    for s in range(stations):
        for j in range(n_basis):
            k[j, s] = by_station[s, j]
    accepted, moved = np.zeros(jumps.shape, np.bool_), np.empty((years, stations))
    # S is kept as the terms before and after one, since subtracting a dominant term would lose
    # the others.
    rates, log_u, earlier = np.full(size, np.nan), np.empty(size), np.empty(size)
    later = np.zeros((n_basis + 1, size))
    for t in range(years):
        for s in range(stations):
            rates[s] = log_rate[t, s]
        for s in range(0, size, WIDTH):
            mixed = fill(0.0)
            for j in range(n_basis - 1, -1, -1):
                mixed += a[t, j] * load(k, j * size + s)
                store(later, j * size + s, mixed)
            store(log_u, s, load(rates, s) - log(mixed + 1e-300))
            store(earlier, s, fill(1e-300))
        for s in range(0, size, WIDTH):
            store(rates, s, exp(load(log_u, s)))
        for j in range(n_basis):
            old, new, gain = a[t, j], a[t, j] * math.exp(jumps[t, j]), fill(0.0)
            for s in range(0, size, WIDTH):
                u, weight = load(rates, s), load(k, j * size + s)
                rest = load(earlier, s) + load(later, (j + 1) * size + s)
                ratio = clip((rest + new * weight) / (rest + old * weight), 1e-300, 1e300)
                gain += where(u == u, log(ratio) - (new - old) * weight * u, 0.0)
            accepted[t, j] = total(gain) > thresholds[t, j]
            for s in range(0, size, WIDTH):
                add_to(earlier, s, (new if accepted[t, j] else old) * load(k, j * size + s))
        for s in range(0, size, WIDTH):
            add_to(log_u, s, log(load(earlier, s)))
        for s in range(stations):
            moved[t, s] = log_u[s]
    return accepted, moved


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
