"""The max-id GEV likelihood given the coefficients, with its gradient, in one pass.

With t = -log GEV(y), V(u) = t (see `margin`) and S = sum_l A_l k_l,

    Pr(Y <= y | A) = exp(-u S),
    log p(y | A) = log(u S) - u S - log(u V'(u)) + (1 + xi) log t - log sigma.

The gradient passes through u by the implicit function theorem. Vector lanes run over years.
The tests hold it to `tests/specification.py`, which says the same in plain NumPy.

Every array is C-contiguous float64. `y` is (year, station) with NaN for gaps; `mu`, `sigma`
and `xi` are (year or 1, station or 1); `log_basis` is (station, basis) and need not be
normalised; `log_coefficients` is (year, basis).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_maxid.kernels.buffers import aligned
from pymc_maxid.kernels.elementary import log
from pymc_maxid.kernels.interpolation import (
    CURVE_ROWS,
    fit_curves,
    interpolate,
    place_nodes,
    pull_to_nodes,
)
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, fill, load, padded, store, where
from pymc_maxid.kernels.margin import (
    CURVE_TERMS,
    log_exponent,
    one_term_fit,
    power_series,
    scale_rows,
    set_weight,
)
from pymc_maxid.kernels.station import (
    LOG_RATE,
    LOGP,
    RATE_WEIGHT,
    ROWS,
    WEIGHT,
    Terms,
    check_margins,
    density,
    invert_stable_margin,
    invert_tilted_margin,
    pull_gev,
    pull_mixture,
    pull_stable_margin,
    pull_tilted_margin,
    read_column,
    read_station,
    refuse,
    standardise,
    write_column,
)

# Where k w stays below this, (1 + k w)^alpha is linear in k to 1e-12: such weights act as one.
_LOG_LINEAR_BELOW = math.log(1e-6)


class Gradient(NamedTuple):
    """The `Terms`, and the gradient of their weighted sum in each argument."""

    logp: np.ndarray
    log_rate: np.ndarray
    d_y: np.ndarray
    d_mu: np.ndarray
    d_sigma: np.ndarray
    d_xi: np.ndarray
    d_log_basis: np.ndarray
    d_log_coefficients: np.ndarray
    d_alpha: float
    d_theta: float


class _Factors(NamedTuple):
    """What all stations share. Weights and coefficients are over their rows' largest."""

    valid: bool
    tilted: bool
    alpha: float
    log_theta: float
    series: tuple[float, ...]
    k: np.ndarray  # (station, basis), like the next two
    basis: np.ndarray
    log_k: np.ndarray
    a: np.ndarray  # (basis, padded years)
    log_a_scale: np.ndarray


class _Buffers(NamedTuple):
    """Working memory, which holds one station at a time."""

    rows: np.ndarray  # see `station`
    terms: np.ndarray  # each weight's part of the margin's slopes
    nodes: np.ndarray  # these two are the same at the nodes of `interpolation`
    node_terms: np.ndarray
    curves: np.ndarray
    root_curve: np.ndarray
    weights: np.ndarray  # see `margin.set_weight`
    slot: np.ndarray
    through_s: np.ndarray
    through_v: np.ndarray


class _Solved(NamedTuple):
    """How a station's margin was solved, which its gradient must retrace."""

    usable: bool
    interpolated: bool
    weight_count: int
    span: tuple[float, float]
    sum_basis: float


@kernel
def _prepare(
    y: np.ndarray, log_basis: np.ndarray, log_coefficients: np.ndarray, alpha: float, theta: float
) -> tuple[_Factors, _Buffers]:
    (years, stations), n_basis = y.shape, log_basis.shape[1]
    if log_basis.shape[0] != stations or log_coefficients.shape != (years, n_basis):
        raise ValueError(
            "For values (year, station), the basis must be (station, basis) and the "
            "coefficients (year, basis)."
        )
    valid, size = 0.0 < alpha < 1.0 and 0.0 <= theta < np.inf, padded(years)
    alpha, tilted = alpha if valid else 0.5, valid and theta > 0.0
    k, log_k, _ = scale_rows(log_basis, 1.0 / alpha)
    by_year, _, log_divisor = scale_rows(log_coefficients, 1.0)
    a, log_a_scale = aligned(n_basis, size, 1.0), np.zeros(size)
    for i in range(years):
        log_a_scale[i] = log_divisor[i]
        for j in range(n_basis):
            a[j, i] = by_year[i, j]
    basis, log_theta = scale_rows(log_basis, 1.0)[0], math.log(theta) if tilted else 0.0
    series = power_series(alpha)
    factors = _Factors(valid, tilted, alpha, log_theta, series, k, basis, log_k, a, log_a_scale)
    return factors, _Buffers(
        rows=aligned(ROWS, size, 1.0),
        terms=aligned(2 * n_basis, size, 0.0),
        nodes=aligned(ROWS, CURVE_TERMS, 1.0),
        node_terms=aligned(2 * n_basis, CURVE_TERMS, 0.0),
        curves=aligned(CURVE_ROWS, CURVE_TERMS, 0.0),
        root_curve=aligned(2, CURVE_TERMS, 0.0),
        weights=np.zeros((n_basis + 1, 4)),
        slot=np.zeros(n_basis, np.int64),
        through_s=np.zeros(n_basis),
        through_v=np.zeros(n_basis),
    )


@inline
def _merge_small_weights(
    scaled: tuple[np.ndarray, np.ndarray, np.ndarray],
    s: int,
    cutoff: float,
    weights: np.ndarray,
    slot: np.ndarray,
) -> int:
    """Tabulate station s's weights, those below `cutoff` as one; `slot` says where each went."""
    k, basis, log_k = scaled
    count, small = 0, 1e-300
    for j in range(k.shape[1]):
        if log_k[s, j] > cutoff:
            set_weight(weights, count, max(k[s, j], 1e-300), basis[s, j], log_k[s, j])
            slot[j] = count
            count += 1
        else:
            small += k[s, j]
    for j in range(k.shape[1]):
        if log_k[s, j] <= cutoff:
            slot[j] = count
    # Its k w never nears 1, so its power and logarithm go unused.
    set_weight(weights, count, small, 0.0, 0.0)
    return count + (count < k.shape[1])


@inline
def _evaluate_station(
    factors: _Factors, work: _Buffers, s: int, tolerance: float, for_gradient: bool
) -> _Solved:
    """Solve the margin of the station in `work.rows`, and leave its `Terms` there."""
    rows, alpha, log_theta = work.rows, factors.alpha, factors.log_theta
    span, count, interpolated = standardise(rows), 0, False
    sum_k = sum_basis = 0.0
    for j in range(factors.k.shape[1]):
        sum_k += factors.k[s, j]
        sum_basis += factors.basis[s, j]
    if not (factors.valid and sum_k >= 1.0):
        refuse(rows)
        return _Solved(False, False, 0, span, sum_basis)
    if factors.tilted:
        log_w_bound = math.log1p(math.exp(span[0] + span[1] - alpha * log_theta)) / alpha
        scaled, cutoff = (factors.k, factors.basis, factors.log_k), _LOG_LINEAR_BELOW - log_w_bound
        count = _merge_small_weights(scaled, s, cutoff, work.weights, work.slot)
        station = work.weights, count, factors.series
        start = one_term_fit(sum_k, sum_basis, alpha)
        interpolated = tolerance > 0.0 and rows.shape[1] > 2 * CURVE_TERMS
        # The first pass tries the nodes. One call serves both, which halves the compiled code.
        for exact in range(0 if interpolated else 1, 2):
            place_nodes(work.nodes, span[0], span[1])
            at, terms = (rows, work.terms) if exact else (work.nodes, work.node_terms)
            scratch = work.root_curve, terms
            invert_tilted_margin(
                at, span, station, start, alpha, log_theta, scratch, for_gradient, exact == 1
            )
            interpolated = not exact and fit_curves(work.nodes, work.curves) < tolerance
            if interpolated:
                interpolate(work.curves, span[0], span[1], rows)
                break
    else:
        invert_stable_margin(rows, math.log(sum_basis), alpha)
    density(rows, factors.k[s], factors.a, factors.log_a_scale, math.log(alpha))
    return _Solved(True, interpolated, count, span, sum_basis)


@inline
def _pull_factors(
    factors: _Factors, work: _Buffers, s: int, solved: _Solved, d_a: np.ndarray, d_basis: np.ndarray
) -> tuple[float, float]:
    """Station s's gradient in alpha and log theta. Those in log A and log K go to the arrays."""
    rows, alpha, k, slot = work.rows, factors.alpha, factors.k, work.slot
    pull_mixture(rows, k[s], factors.a, d_a, work.through_s)
    if not factors.tilted:
        d_alpha, d_log_u = pull_stable_margin(rows, alpha)
        # With theta = 0 the margin depends on K itself, not on K^(1/alpha).
        for j in range(k.shape[1]):
            through_v = d_log_u * factors.basis[s, j] / solved.sum_basis
            d_basis[s, j] = (work.through_s[j] - through_v) * (1.0 / alpha)
            d_alpha -= work.through_s[j] * factors.log_k[s, j] * (1.0 / alpha)
        return d_alpha, 0.0
    if solved.interpolated:
        pull_to_nodes(rows, solved.span[0], solved.span[1], work.curves, work.nodes)
    at, terms = (work.nodes, work.node_terms) if solved.interpolated else (rows, work.terms)
    d_alpha, d_log_theta = pull_tilted_margin(
        at, terms, solved.weight_count, alpha, factors.log_theta, work.through_v
    )
    for j in range(k.shape[1]):
        through_v = work.through_v[slot[j]] * k[s, j] * work.weights[slot[j], 1]
        d_basis[s, j] = (work.through_s[j] - through_v) * (1.0 / alpha)
        d_alpha -= d_basis[s, j] * factors.log_k[s, j]
    return d_alpha, d_log_theta


@kernel
def terms(
    y: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    theta: float,
    tolerance: float,
) -> Terms:
    """log p(y | A) and log(u S).

    With a positive `tolerance`, a station's margin is interpolated if the estimated error in each
    of its log-densities is below that.
    """
    check_margins(y, (mu, sigma, xi))
    factors, work = _prepare(y, log_basis, log_coefficients, alpha, theta)
    logp, log_rate = np.empty(y.shape), np.empty(y.shape)
    for s in range(y.shape[1]):
        read_station(work.rows, y, (mu, sigma, xi), s)
        _evaluate_station(factors, work, s, tolerance, False)
        write_column(logp, s, work.rows, LOGP)
        write_column(log_rate, s, work.rows, LOG_RATE)
    return Terms(logp, log_rate)


@kernel
def gradient(
    y: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    theta: float,
    tolerance: float,
    logp_weight: np.ndarray,
    log_rate_weight: np.ndarray,
) -> Gradient:
    """`terms`, with the gradient of their sum under the weights (year or 1, station or 1).

    Gaps and values outside the support add nothing to the gradient.
    """
    check_margins(y, (mu, sigma, xi))
    factors, work = _prepare(y, log_basis, log_coefficients, alpha, theta)
    logp, log_rate, d_y = np.empty(y.shape), np.empty(y.shape), np.zeros(y.shape)
    d_margins = np.zeros(mu.shape), np.zeros(sigma.shape), np.zeros(xi.shape)
    d_basis, d_a = np.zeros(log_basis.shape), aligned(*factors.a.shape, 0.0)
    d_alpha = d_log_theta = 0.0
    for s in range(y.shape[1]):
        read_station(work.rows, y, (mu, sigma, xi), s)
        read_column(work.rows, WEIGHT, logp_weight, s, len(y))
        read_column(work.rows, RATE_WEIGHT, log_rate_weight, s, len(y))
        solved = _evaluate_station(factors, work, s, tolerance, True)
        write_column(logp, s, work.rows, LOGP)
        write_column(log_rate, s, work.rows, LOG_RATE)
        if solved.usable:
            slopes = _pull_factors(factors, work, s, solved, d_a, d_basis)
            d_alpha, d_log_theta = d_alpha + slopes[0], d_log_theta + slopes[1]
            pull_gev(work.rows, s, d_y, d_margins)
    d_coefficients = np.empty(log_coefficients.shape)
    for j in range(len(d_a)):
        write_column(d_coefficients, j, d_a, j)
    # At theta = 0 the slope in theta is infinite; it is reported as 0.
    d_theta = d_log_theta / theta if factors.tilted else 0.0
    d_mu, d_sigma, d_xi = d_margins
    return Gradient(
        logp, log_rate, d_y, d_mu, d_sigma, d_xi, d_basis, d_coefficients, d_alpha, d_theta
    )


@kernel
def log_mixture(log_basis: np.ndarray, log_coefficients: np.ndarray, alpha: float) -> np.ndarray:
    """log S = log sum_l A_l K_l^(1/alpha), shape (year, station)."""
    k, _, log_k_scale = scale_rows(log_basis, 1.0 / alpha)
    a, _, log_a_scale = scale_rows(log_coefficients, 1.0)
    (stations, n_basis), years, size = k.shape, len(a), padded(len(k))
    by_basis = aligned(n_basis + 1, size, 0.0)  # its last row is the stations' scales
    for s in range(stations):
        by_basis[n_basis, s] = log_k_scale[s]
        for j in range(n_basis):
            by_basis[j, s] = k[s, j]
    # A year's last vector runs over into the next year, which then overwrites it.
    result = np.empty(years * stations + WIDTH)
    for i in range(years):
        for s in range(0, stations, WIDTH):
            mixed = fill(1e-300)
            for j in range(n_basis):
                mixed += a[i, j] * load(by_basis, j * size + s)
            scale = log_a_scale[i] + load(by_basis, n_basis * size + s)
            store(result, i * stations + s, where(mixed > 0.0, log(mixed), np.nan) + scale)
    return result[: years * stations].reshape(years, stations)


@kernel
def log_t_at_rate(
    log_rate: np.ndarray,
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    theta: float,
) -> np.ndarray:
    """log t (year, station) of the value y with log(-log Pr(Y <= y | A)) = `log_rate`.

    The logarithms of unit exponential variables give draws.
    """
    years, stations = log_rate.shape
    if log_basis.shape[0] != stations or log_coefficients.shape != (years, log_basis.shape[1]):
        raise ValueError("The basis must be (station, basis), the coefficients (year, basis).")
    log_u = log_mixture(log_basis, log_coefficients, alpha)
    for i in range(years):
        for s in range(stations):
            log_u[i, s] = log_rate[i, s] - log_u[i, s]
    return log_exponent(log_u, log_basis, alpha, theta)


def matrices(*arrays: Any) -> list[np.ndarray]:
    """Array-likes as the kernels take them."""
    return [np.require(np.atleast_2d(array), float, ["C", "W"]) for array in arrays]


def conditional(y: Any, *parameters: Any) -> Terms:
    """The exact `terms` for any array-likes; `parameters` run from mu to theta."""
    *arrays, alpha, theta = parameters
    return terms(*matrices(y, *arrays), float(alpha), float(theta), 0.0)


def solve_margin(log_t: Any, log_basis: Any, alpha: float, theta: float) -> np.ndarray:
    """log u (row, station) with log V(u) = `log_t`: the inverse of `margin.log_exponent`."""
    log_t, log_basis = matrices(log_t, log_basis)
    ones = np.zeros((log_t.shape[0], log_basis.shape[1]))
    log_rate = conditional(-log_t, 0.0, 1.0, 0.0, log_basis, ones, alpha, theta)[1]
    return log_rate - log_mixture(log_basis, ones[:1], float(alpha))
