"""The max-id GEV likelihood given the coefficients, with its gradient, in one pass.

With t = -log GEV(y), V(u) = t (see `margin`) and S = sum_l A_l k_l,

    Pr(Y <= y | A) = exp(-u S),
    log p(y | A) = log(u S) - u S - log(u V'(u)) + (1 + xi) log t - log sigma.

The gradient passes through u by the implicit function theorem. Vector lanes run over years.

Every array is C-contiguous float64. `y` is (year, station) with NaN for gaps; `mu`, `sigma`
and `xi` are (year or 1, station or 1); `log_basis` is (station, basis) and need not be
normalised; `log_coefficients` is (year, basis).
"""

import math
from typing import Any

import numpy as np

from pymc_maxid.kernels.gev import z_and_slopes
from pymc_maxid.kernels.interpolation import (
    CURVE_ROWS,
    carry,
    fit_curves,
    place_nodes,
    pull_to_nodes,
)
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, fill, padded, total
from pymc_maxid.kernels.margin import (
    CURVE_TERMS,
    log_exponent,
    one_term_fit,
    power_series,
    scale_rows,
    set_weight,
)
from pymc_maxid.kernels.station import (
    D_SIGMA,
    D_XI,
    D_Y,
    LOG_RATE,
    LOGP,
    MU,
    ROWS,
    SIGMA,
    WEIGHT,
    XI,
    Y,
    density,
    get,
    invert_stable_margin,
    invert_tilted_margin,
    pull_gev,
    pull_mixture,
    pull_stable_margin,
    pull_tilted_margin,
    put,
    refuse,
    standardise,
)

# Where k w stays below this, (1 + k w)^alpha is linear in k to 1e-12: such weights act as one.
_LOG_LINEAR_BELOW = math.log(1e-6)


@inline
def _read_column(rows: np.ndarray, row: int, array: np.ndarray, s: int, years: int) -> None:
    column = s if array.shape[1] > 1 else 0
    if array.shape[0] == 1:
        for i in range(0, years, WIDTH):
            put(rows, row, i, fill(array[0, column]))
    else:
        for i in range(years):
            rows[row, i] = array[i, column]


@inline
def _add_column(array: np.ndarray, s: int, rows: np.ndarray, row: int, sign: float) -> None:
    column = s if array.shape[1] > 1 else 0
    if array.shape[0] == 1:
        lanes = fill(0.0)
        for i in range(0, rows.shape[1], WIDTH):
            lanes += get(rows, row, i)
        array[0, column] += sign * total(lanes)
    else:
        for i in range(array.shape[0]):
            array[i, column] += sign * rows[row, i]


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


@kernel
def evaluate(
    y: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    theta: float,
    tolerance: float,
    weight: np.ndarray,
) -> tuple[Any, ...]:
    """Pointwise log-density, and the gradient of its sum weighted by `weight`.

    `weight` is (year or 1, station or 1); an empty array asks for `log_rate` = log(u S) in
    place of the gradient. Returns `logp` (year, station), `log_rate`, and the gradient for
    each argument from `y` to `theta`. A gap has logp 0. A value outside the support has
    logp -inf and adds nothing to the gradient. With a positive `tolerance`, a station's margin is
    interpolated if the estimated error in each of its log-densities is below that.
    """
    years, stations = y.shape
    n_basis = log_basis.shape[1]
    _check_shapes(y, (mu, sigma, xi), log_basis, log_coefficients)
    size, gradient, tilted = padded(years), weight.size > 0, theta > 0.0
    logp = np.empty((years, stations))
    log_rate, d_y = np.empty((years, 0 if gradient else stations)), np.zeros((years, stations))
    d_mu, d_sigma, d_xi = np.zeros(mu.shape), np.zeros(sigma.shape), np.zeros(xi.shape)
    d_basis, d_coefficients = np.zeros((stations, n_basis)), np.zeros((years, n_basis))
    valid = 0.0 < alpha < 1.0 and 0.0 <= theta < np.inf
    if not valid:
        alpha, theta, tilted = 0.5, 0.0, False
    log_theta, log_alpha = math.log(theta) if tilted else 0.0, math.log(alpha)

    k, log_k, _ = scale_rows(log_basis, 1.0 / alpha)
    basis = scale_rows(log_basis, 1.0)[0]
    by_year, _, log_divisor = scale_rows(log_coefficients, 1.0)
    a, d_a, log_a_scale = np.ones((n_basis, size)), np.zeros((n_basis, size)), np.zeros(size)
    for i in range(years):
        log_a_scale[i] = log_divisor[i]
        for j in range(n_basis):
            a[j, i] = by_year[i, j]
    rows, series = np.ones((ROWS, size)), power_series(alpha)
    for i in range(years, size):
        rows[Y, i] = np.nan
    weights, slot = np.empty((n_basis + 1, 4)), np.zeros(n_basis, np.int64)
    scratch = np.zeros((2, CURVE_TERMS)), np.empty((2 * n_basis, size))
    nodes, curves = np.ones((ROWS, CURVE_TERMS)), np.empty((CURVE_ROWS, CURVE_TERMS))
    at_nodes = scratch[0], np.empty((2 * n_basis, CURVE_TERMS))
    through_s, through_v = np.empty(n_basis), np.empty(n_basis)
    d_alpha = d_log_theta = 0.0

    for s in range(stations):
        for i in range(years):
            rows[Y, i] = y[i, s]
        _read_column(rows, MU, mu, s, years)
        _read_column(rows, SIGMA, sigma, s, years)
        _read_column(rows, XI, xi, s, years)
        if gradient:
            _read_column(rows, WEIGHT, weight, s, years)
        span, count, carried = standardise(rows), 0, False
        sum_k = sum_basis = 0.0
        for j in range(n_basis):
            sum_k += k[s, j]
            sum_basis += basis[s, j]
        usable = valid and sum_k >= 1.0
        if usable and tilted:
            log_w_bound = math.log1p(math.exp(span[0] + span[1] - alpha * log_theta)) / alpha
            cutoff = _LOG_LINEAR_BELOW - log_w_bound
            count = _merge_small_weights((k, basis, log_k), s, cutoff, weights, slot)
            station, start = (weights, count, series), one_term_fit(sum_k, sum_basis, alpha)
            if tolerance > 0.0 and size > 2 * CURVE_TERMS:
                place_nodes(nodes, span[0], span[1])
                invert_tilted_margin(
                    nodes, span, station, start, alpha, log_theta, at_nodes, True, False
                )
                carried = fit_curves(nodes, curves) < tolerance
            if carried:
                carry(curves, span[0], span[1], rows)
            else:
                invert_tilted_margin(
                    rows, span, station, start, alpha, log_theta, scratch, gradient, True
                )
        elif usable:
            invert_stable_margin(rows, math.log(sum_basis), alpha)
        if usable:
            density(rows, k[s], a, log_a_scale, log_alpha)
        else:
            refuse(rows)
        for i in range(years):
            logp[i, s] = rows[LOGP, i]
        if not gradient:
            for i in range(years):
                log_rate[i, s] = rows[LOG_RATE, i]
        if not (gradient and usable):
            continue

        pull_mixture(rows, k[s], a, d_a, through_s)
        if carried:
            pull_to_nodes(rows, span[0], span[1], curves, nodes)
        if tilted:
            solved, terms = (nodes, at_nodes[1]) if carried else (rows, scratch[1])
            slopes = pull_tilted_margin(solved, terms, count, alpha, log_theta, through_v)
            d_log_theta += slopes[1]
        else:
            slopes = pull_stable_margin(rows, alpha)
        d_alpha += slopes[0]
        for j in range(n_basis):
            if tilted:
                d_log_k = through_s[j] - through_v[slot[j]] * k[s, j] * weights[slot[j], 1]
            else:
                d_log_k = through_s[j] - slopes[1] * basis[s, j] / sum_basis
            d_basis[s, j] = d_log_k * (1.0 / alpha)
            # With theta = 0 the margin depends on K itself, not on K^(1/alpha).
            d_alpha -= (d_log_k if tilted else through_s[j]) * log_k[s, j] * (1.0 / alpha)
        pull_gev(rows)
        for i in range(years):
            d_y[i, s] = rows[D_Y, i]
        _add_column(d_mu, s, rows, D_Y, -1.0)
        _add_column(d_sigma, s, rows, D_SIGMA, 1.0)
        _add_column(d_xi, s, rows, D_XI, 1.0)

    for i in range(years):
        for j in range(n_basis):
            d_coefficients[i, j] = d_a[j, i]
    # At theta = 0 the slope in theta is infinite; it is reported as 0.
    d_theta = d_log_theta / theta if tilted else 0.0
    return logp, log_rate, d_y, d_mu, d_sigma, d_xi, d_basis, d_coefficients, d_alpha, d_theta


@inline
def _check_shapes(
    y: np.ndarray, margins: tuple[np.ndarray, ...], basis: np.ndarray, coefficients: np.ndarray
) -> None:
    years, stations = y.shape
    if basis.shape[0] != stations or coefficients.shape != (years, basis.shape[1]):
        raise ValueError(
            "For values (year, station), the basis must be (station, basis) and the "
            "coefficients (year, basis)."
        )
    for margin in margins:
        if margin.shape[0] not in (1, years) or margin.shape[1] not in (1, stations):
            raise ValueError("mu, sigma and xi must broadcast to (year, station).")


@kernel
def log_mixture(log_basis: np.ndarray, log_coefficients: np.ndarray, alpha: float) -> np.ndarray:
    """log S = log sum_l A_l K_l^(1/alpha), shape (year, station)."""
    k, _, log_k_scale = scale_rows(log_basis, 1.0 / alpha)
    a, _, log_a_scale = scale_rows(log_coefficients, 1.0)
    result = np.empty((a.shape[0], k.shape[0]))
    for i in range(a.shape[0]):
        for s in range(k.shape[0]):
            mixed = 1e-300
            for j in range(k.shape[1]):
                mixed += a[i, j] * k[s, j]
            result[i, s] = math.log(mixed) + log_a_scale[i] + log_k_scale[s]
    return result


@kernel
def quantile(
    log_rate: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    theta: float,
) -> np.ndarray:
    """The y (year, station) with log(-log Pr(Y <= y | A)) = `log_rate`.

    The logarithms of unit exponential variables give draws.
    """
    _check_shapes(log_rate, (mu, sigma, xi), log_basis, log_coefficients)
    log_u = log_rate - log_mixture(log_basis, log_coefficients, alpha)
    log_t = log_exponent(log_u, log_basis, alpha, theta)
    z = z_and_slopes(log_t.ravel(), np.broadcast_to(xi, log_t.shape).copy().ravel())[0]
    return mu + sigma * z.reshape(log_t.shape)


def _matrices(*arrays: Any) -> list[np.ndarray]:
    return [np.require(np.atleast_2d(array), float, ["C", "W"]) for array in arrays]


def conditional(y: Any, *parameters: Any) -> tuple[np.ndarray, np.ndarray]:
    """log p(y | A) and log(-log Pr(Y <= y | A)), each (year, station), for any array-likes.

    `parameters` are mu, sigma, xi, log_basis, log_coefficients, alpha and theta.
    """
    *arrays, alpha, theta = parameters
    return evaluate(*_matrices(y, *arrays), float(alpha), float(theta), 0.0, np.empty((0, 0)))[:2]


def conditional_quantile(log_rate: Any, *parameters: Any) -> np.ndarray:
    """`quantile` for any array-likes; `parameters` are as in `conditional`."""
    *arrays, alpha, theta = parameters
    return quantile(*_matrices(log_rate, *arrays), float(alpha), float(theta))


def solve_margin(log_t: Any, log_basis: Any, alpha: float, theta: float) -> np.ndarray:
    """log u (row, station) with log V(u) = `log_t`: the inverse of `margin.log_exponent`."""
    log_t, log_basis = _matrices(log_t, log_basis)
    ones = np.zeros((log_t.shape[0], log_basis.shape[1]))
    log_rate = conditional(-log_t, 0.0, 1.0, 0.0, log_basis, ones, alpha, theta)[1]
    return log_rate - log_mixture(log_basis, ones[:1], float(alpha))
