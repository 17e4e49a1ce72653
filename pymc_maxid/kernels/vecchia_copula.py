"""The Gaussian copula as a chain of regressions on near neighbours (Vecchia 1988).

A normal score z has the mean b . z_N given its neighbours' scores, and the variance d. With the
residual r = z - b . z_N, it adds (z^2 - r^2 / d - log d) / 2 to its year's log copula density.
The neighbours are those of `neighbour_sets`, and vector lanes run over sets. The cost is
O(sets * neighbours^3 + values * neighbours), and there are never more sets than values.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_maxid.kernels.buffers import aligned
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, fill, load, sqrt, store, where
from pymc_maxid.kernels.neighbour_sets import BATCH
from pymc_maxid.kernels.scores import normal_scores
from pymc_maxid.kernels.vecchia import JITTER


class Regressions(NamedTuple):
    """For each set, the weights b (set, neighbours) and the residual variance d (set,)."""

    weights: np.ndarray
    variances: np.ndarray


class _Batch(NamedTuple):
    """One batch of sets, each in its own column. The loops are short, so wide batches pay."""

    lower: np.ndarray  # (entry, BATCH): correlations, then Cholesky's factor L, then a gradient
    over_diagonal: np.ndarray  # (neighbours + 1, BATCH)
    weights: np.ndarray  # (neighbours, BATCH)
    variances: np.ndarray  # (1, BATCH)
    d_weights: np.ndarray
    d_variances: np.ndarray


@inline
def _row(a: int) -> int:
    """The entry at which row a of a triangle without its diagonal starts."""
    return (a * (a - 1)) >> 1


@inline
def _subtract_dot(
    x: np.ndarray, at: int, first: np.ndarray, i: int, second: np.ndarray, j: int, count: int
) -> None:
    """x[at] -= the sum of first[i + c] * second[j + c] over c < count."""
    at, i, j = at * BATCH, i * BATCH, j * BATCH
    p, q = load(x, at), load(x, at + WIDTH)
    r, s = load(x, at + 2 * WIDTH), load(x, at + 3 * WIDTH)
    for _ in range(count):
        p -= load(first, i) * load(second, j)
        q -= load(first, i + WIDTH) * load(second, j + WIDTH)
        r -= load(first, i + 2 * WIDTH) * load(second, j + 2 * WIDTH)
        s -= load(first, i + 3 * WIDTH) * load(second, j + 3 * WIDTH)
        i, j = i + BATCH, j + BATCH
    store(x, at, p)
    store(x, at + WIDTH, q)
    store(x, at + 2 * WIDTH, r)
    store(x, at + 3 * WIDTH, s)


@inline
def _set_product(
    x: np.ndarray, at: int, first: np.ndarray, i: int, second: np.ndarray, j: int
) -> None:
    """x[at] = first[i] * second[j]."""
    for v in range(0, BATCH, WIDTH):
        store(x, at * BATCH + v, load(first, i * BATCH + v) * load(second, j * BATCH + v))


@inline
def _solve_transposed(batch: _Batch, x: np.ndarray) -> None:
    """Replace x by the solution of L' y = x."""
    for a in range(len(x) - 1, -1, -1):
        _set_product(x, a, x, a, batch.over_diagonal, a)
        for b in range(a):
            _subtract_dot(x, b, x, a, batch.lower, _row(a) + b, 1)


@inline
def _regress(correlations: np.ndarray, pairs: np.ndarray, number: int, batch: _Batch) -> None:
    """Factorise the batch of this number, and set its weights and variances."""
    lower, pivot, m = batch.lower, batch.variances, len(batch.weights)
    for entry in range(len(lower)):
        for column in range(BATCH):
            lower[entry, column] = correlations[pairs[number, entry, column]]
    for j in range(m + 1):
        for v in range(0, BATCH, WIDTH):
            store(pivot, v, fill(1.0 + JITTER))
        _subtract_dot(pivot, 0, lower, _row(j), lower, _row(j), j)
        for v in range(0, BATCH, WIDTH):
            store(pivot, v, where(load(pivot, v) > JITTER, load(pivot, v), JITTER))
            store(batch.over_diagonal, j * BATCH + v, 1.0 / sqrt(load(pivot, v)))
        for i in range(j + 1, m + 1):
            _subtract_dot(lower, _row(i) + j, lower, _row(i), lower, _row(j), j)
            _set_product(lower, _row(i) + j, lower, _row(i) + j, batch.over_diagonal, j)
    for v in range(0, m * BATCH, WIDTH):
        store(batch.weights, v, load(lower, _row(m) * BATCH + v))
    _solve_transposed(batch, batch.weights)


@inline
def _pull_regressions(batch: _Batch, pairs: np.ndarray, number: int, result: np.ndarray) -> None:
    """Add the batch's gradient in its correlations K to the `result`.

    With v = (-b, 1), d changes by v' dK v and b by K^-1 dK v. So the gradient in the pair (a, c) is
    u_a v_c + u_c v_a, where u = (K^-1 d_weights, 0) + d_variance v.
    """
    lower, weights, u, m = batch.lower, batch.weights, batch.d_weights, len(batch.weights)
    for a in range(m):
        _subtract_dot(u, a, lower, _row(a), u, 0, a)
        _set_product(u, a, u, a, batch.over_diagonal, a)
    _solve_transposed(batch, u)
    for a in range(m):
        _subtract_dot(u, a, batch.d_variances, 0, weights, a, 1)
    for v in range(0, BATCH, WIDTH):
        for a in range(m + 1):
            u_a = load(u, a * BATCH + v) if a < m else load(batch.d_variances, v)
            v_a = 0.0 - load(weights, a * BATCH + v) if a < m else fill(1.0)
            for c in range(v, a * BATCH, BATCH):
                store(lower, _row(a) * BATCH + c, v_a * load(u, c) - u_a * load(weights, c))
    for entry in range(len(lower)):
        for column in range(BATCH):
            result[pairs[number, entry, column]] += lower[entry, column]


@kernel
def _prepare(correlations: np.ndarray, m: int) -> tuple[np.ndarray, _Batch]:
    """The correlations with pair 0 uncorrelated, and room for one batch."""
    usable = correlations.copy()
    usable[0] = 0.0
    return usable, _Batch(
        lower=aligned(_row(m + 1), BATCH, 0.0),
        over_diagonal=aligned(m + 1, BATCH, 0.0),
        weights=aligned(m, BATCH, 0.0),
        variances=aligned(1, BATCH, 0.0),
        d_weights=aligned(m, BATCH, 0.0),
        d_variances=aligned(1, BATCH, 0.0),
    )


@kernel
def regressions(correlations: np.ndarray, members: np.ndarray, pairs: np.ndarray) -> Regressions:
    """The regressions of all sets, for the `correlations` of their pairs."""
    sets, m = len(members), members.shape[1] - 1
    usable, batch = _prepare(correlations, m)
    weights, variances = np.empty((sets, m)), np.empty(sets)
    for number in range(len(pairs)):
        _regress(usable, pairs, number, batch)
        for column in range(BATCH):
            variances[number * BATCH + column] = batch.variances[0, column]
            for c in range(m):
                weights[number * BATCH + column, c] = batch.weights[c, column]
    return Regressions(weights, variances)


@inline
def _mean(scores: np.ndarray, year: int, members: np.ndarray, weights: np.ndarray, i: int) -> float:
    """Of the score of set i in this year."""
    mean = 0.0
    for c in range(weights.shape[1]):
        mean += weights[i, c] * scores[year, members[i, c]]
    return mean


@kernel
def conditionals(
    scores: np.ndarray,
    fitted: Regressions,
    members: np.ndarray,
    starts: np.ndarray,
    years: np.ndarray,
    simulate: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each score's mean and variance (year, site) given its neighbours; 0 and 1 if it has no set.

    To `simulate`, put white noise in `scores` wherever there is a set. It is replaced by draws.
    """
    means, variances = np.zeros(scores.shape), np.ones(scores.shape)
    for i in range(len(members)):
        site, variance = members[i, -1], fitted.variances[i]
        for value in range(starts[i], starts[i + 1]):
            year = years[value]
            mean = means[year, site] = _mean(scores, year, members, fitted.weights, i)
            variances[year, site] = variance
            if simulate:
                scores[year, site] = mean + math.sqrt(variance) * scores[year, site]
    return means, variances


@kernel
def precision_products(
    scores: np.ndarray,
    fitted: Regressions,
    members: np.ndarray,
    starts: np.ndarray,
    years: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Q z and the diagonal of Q, both (year, site), for each year's precision matrix Q."""
    product, diagonal = np.zeros(scores.shape), np.zeros(scores.shape)
    for i in range(len(members)):
        site, precision, weights = members[i, -1], 1.0 / fitted.variances[i], fitted.weights[i]
        for value in range(starts[i], starts[i + 1]):
            year = years[value]
            pull = precision * (
                scores[year, site] - _mean(scores, year, members, fitted.weights, i)
            )
            product[year, site] += pull
            diagonal[year, site] += precision
            for c in range(len(weights)):
                product[year, members[i, c]] -= weights[c] * pull
                diagonal[year, members[i, c]] += weights[c] ** 2 * precision
    return product, diagonal


@inline
def _log_ratio(score: float, residual: float, precision: float, log_precision: float) -> float:
    return 0.5 * (score * score - residual * residual * precision + log_precision)


@kernel
def log_density_given(
    log_t: np.ndarray,
    fitted: Regressions,
    members: np.ndarray,
    starts: np.ndarray,
    years: np.ndarray,
) -> np.ndarray:
    """Each year's log copula density, when the regressions are at hand."""
    scores, logp = normal_scores(log_t)[0], np.zeros(len(log_t))
    for i in range(len(members)):
        site, precision = members[i, -1], 1.0 / fitted.variances[i]
        log_precision = math.log(precision)
        for value in range(starts[i], starts[i + 1]):
            year = years[value]
            residual = scores[year, site] - _mean(scores, year, members, fitted.weights, i)
            logp[year] += _log_ratio(scores[year, site], residual, precision, log_precision)
    for year in range(len(logp)):
        logp[year] = -np.inf if math.isnan(logp[year]) else logp[year]
    return logp


@kernel
def log_density(
    log_t: np.ndarray,
    correlations: np.ndarray,
    members: np.ndarray,
    pairs: np.ndarray,
    starts: np.ndarray,
    years: np.ndarray,
) -> np.ndarray:
    """The first result of `gradient`."""
    fitted = regressions(correlations, members, pairs)
    return log_density_given(log_t, fitted, members, starts, years)


@inline
def _pull_values(
    batch: _Batch,
    number: int,
    uses: tuple[np.ndarray, np.ndarray, np.ndarray],
    z: np.ndarray,
    weight: np.ndarray,
    logp: np.ndarray,
    d_z: np.ndarray,
) -> None:
    """Add the batch's values to `logp` and `d_z`, and set the gradient in its regressions.

    `z` and `d_z` are (site, year), so that a set's years share their cache lines.
    """
    (members, starts, years), m = uses, len(batch.weights)
    for v in range(0, m * BATCH, WIDTH):
        store(batch.d_weights, v, fill(0.0))
    for column in range(BATCH):
        i, precision = number * BATCH + column, 1.0 / batch.variances[0, column]
        site, log_precision, d_variance = members[i, m], math.log(precision), 0.0
        for value in range(starts[i], starts[i + 1]):
            year = years[value]
            residual = z[site, year]
            for c in range(m):
                residual -= batch.weights[c, column] * z[members[i, c], year]
            pull = weight[year] * residual * precision
            logp[year] += _log_ratio(z[site, year], residual, precision, log_precision)
            d_variance += 0.5 * precision * (pull * residual - weight[year])
            d_z[site, year] += weight[year] * z[site, year] - pull
            for c in range(m):
                batch.d_weights[c, column] += pull * z[members[i, c], year]
                d_z[members[i, c], year] += pull * batch.weights[c, column]
        batch.d_variances[0, column] = d_variance


@kernel
def gradient(
    log_t: np.ndarray,
    correlations: np.ndarray,
    members: np.ndarray,
    pairs: np.ndarray,
    starts: np.ndarray,
    years: np.ndarray,
    weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `dense_copula.gradient`, for values whose gaps are those that the sets were made for."""
    usable, batch = _prepare(correlations, members.shape[1] - 1)
    scores, slopes = normal_scores(log_t)
    z, d_z = np.empty(log_t.shape[::-1]), np.zeros(log_t.shape[::-1])
    for site in range(len(z)):
        for year in range(len(log_t)):
            z[site, year] = scores[year, site]
    logp, d_correlations = np.zeros(len(log_t)), np.zeros(correlations.size)
    for number in range(len(pairs)):
        _regress(usable, pairs, number, batch)
        _pull_values(batch, number, (members, starts, years), z, weight, logp, d_z)
        _pull_regressions(batch, pairs, number, d_correlations)
    d_correlations[0] = 0.0
    for year in range(len(log_t)):
        logp[year] = -np.inf if math.isnan(logp[year]) else logp[year]
    for site in range(len(z)):
        for year in range(len(log_t)):
            slopes[year, site] *= d_z[site, year]
    return logp, slopes, d_correlations
