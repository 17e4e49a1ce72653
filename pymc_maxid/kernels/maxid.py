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
from numba.np.unsafe.ndarray import to_fixed_tuple

from pymc_maxid.kernels.elementary import exp, log
from pymc_maxid.kernels.gev import log_t_lanes, z_and_slopes
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import (
    WIDTH,
    Vector,
    add_to,
    any_of,
    fill,
    load,
    magnitude,
    padded,
    polynomial,
    store,
    total,
    where,
)
from pymc_maxid.kernels.margin import (
    CURVE_TERMS,
    LOG_W_LIMIT,
    Station,
    fit_root_curve,
    log1p_unit,
    log_exponent,
    one_term_fit,
    power_series,
    power_term,
    powers,
    refine,
    rough_root,
    scale_rows,
    set_weight,
    straight_part,
)

# Where k w stays below this, (1 + k w)^alpha is linear in k to 1e-12: such weights act as one.
_LOG_LINEAR_BELOW = math.log(1e-6)
# From this near the root in log w, one Newton step gives the value to 1e-10. The gradient is
# taken before that step, and is good to about 1e-6.
_CLOSE_ENOUGH = 2e-5
_MAX_LOG_RATE = 700.0
# Rows of the buffer that holds one station's years.
_Y, _MU, _SIGMA, _XI, _WEIGHT, _LOG_T, _D_Z, _D_XI, _LOGP, _LOG_RATE = range(10)


@inline
def _read_column(buffer: np.ndarray, row: int, array: np.ndarray, s: int, years: int) -> None:
    column = s if array.shape[1] > 1 else 0
    if array.shape[0] == 1:
        value = fill(array[0, column])
        for i in range(0, years, WIDTH):
            store(buffer, row * buffer.shape[1] + i, value)
    else:
        for i in range(years):
            buffer[row, i] = array[i, column]


@inline
def _add_column(array: np.ndarray, s: int, buffer: np.ndarray, row: int, years: int) -> None:
    column = s if array.shape[1] > 1 else 0
    if array.shape[0] == 1:
        lanes = fill(0.0)
        for i in range(0, years, WIDTH):
            lanes += load(buffer, row * buffer.shape[1] + i)
        array[0, column] += total(lanes)
    else:
        for i in range(years):
            array[i, column] += buffer[row, i]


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
def _moments(
    log_w: Vector, station: Station, alpha: float, terms: np.ndarray, gradient: bool
) -> tuple[Vector, ...]:
    """The sums over weights that the density and its gradient need.

    With p = (1 + q)^alpha, r = q / (1 + q) and g = log(1 + q), the sums are of p - 1, p r,
    p r (1 - r), 1 - p (1 - r), p g and p r g. `terms` receives p r and p r (1 - r).
    """
    weights, count, series = station
    w = powers(log_w, alpha)
    e = sum_pr = sum_prs = sum_excess = sum_pg = sum_prg = fill(0.0)
    for j in range(count):
        term, x, large = power_term(weights, j, w, series)
        greater, p = 1.0 / (1.0 + x), term + 1.0
        lesser = x * greater
        pr, rest = p * where(large, greater, lesser), where(large, lesser, greater)
        e += term
        sum_pr += pr
        sum_prs += pr * rest
        if gradient:
            store(terms, 2 * j * WIDTH, pr)
            store(terms, (2 * j + 1) * WIDTH, pr * rest)
            logarithm = log1p_unit(x) + where(large, weights[j, 3] + log_w, 0.0)
            # Two forms of one quantity; each cancels where the other does not.
            sum_excess += where(large, 1.0 - p * rest, pr - term)
            sum_pg += p * logarithm
            sum_prg += pr * logarithm
    return e, sum_pr, sum_prs, sum_excess, sum_pg, sum_prg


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
    weight: np.ndarray,
) -> tuple[Any, ...]:
    """Pointwise log-density, and the gradient of its sum weighted by `weight`.

    `weight` is (year or 1, station or 1); an empty array asks for `log_rate` = log(u S) in
    place of the gradient. Returns `logp` (year, station), `log_rate`, and the gradient for
    each argument from `y` to `theta`. A gap has logp 0. A value outside the support has
    logp -inf and adds nothing to the gradient.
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
    buffer = np.ones((10, size))
    buffer[_Y] = np.nan
    weights, slot = np.empty((n_basis + 1, 4)), np.zeros(n_basis, np.int64)
    terms, series = np.empty(2 * n_basis * WIDTH), power_series(alpha)
    through_s, through_v = np.empty(n_basis * WIDTH), np.empty(n_basis * WIDTH)
    curve = np.zeros((2, CURVE_TERMS))
    d_alpha_lanes = d_log_theta = fill(0.0)
    d_alpha = 0.0

    for s in range(stations):
        _read_column(buffer, _MU, mu, s, years)
        _read_column(buffer, _SIGMA, sigma, s, years)
        _read_column(buffer, _XI, xi, s, years)
        if gradient:
            _read_column(buffer, _WEIGHT, weight, s, years)
        for i in range(years):
            buffer[_Y, i] = y[i, s]
        for i in range(0, size, WIDTH):
            scale = load(buffer, _SIGMA * size + i)
            z = (load(buffer, i) - load(buffer, _MU * size + i)) / scale
            log_t, slope_z, slope_xi = log_t_lanes(z, load(buffer, _XI * size + i))
            store(buffer, _LOG_T * size + i, where(scale > 0.0, log_t, np.nan))
            store(buffer, _D_Z * size + i, slope_z)
            store(buffer, _D_XI * size + i, slope_xi)

        sum_k = sum_basis = 0.0
        for j in range(n_basis):
            sum_k += k[s, j]
            sum_basis += basis[s, j]
            store(through_s, j * WIDTH, fill(0.0))
            store(through_v, j * WIDTH, fill(0.0))
        usable = valid and sum_k >= 1.0
        log_sum_basis, count, start = math.log(sum_basis), 0, (1.0, 0.0)
        middle, radius, curve_error = 0.0, 1.0, np.inf
        if tilted and usable:
            least = largest = 0.0  # the range of log t; gaps are computed at 0
            for i in range(years):
                if abs(buffer[_LOG_T, i]) < np.inf:
                    least, largest = min(least, buffer[_LOG_T, i]), max(largest, buffer[_LOG_T, i])
            log_w_bound = math.log1p(math.exp(largest - alpha * log_theta)) / alpha
            cutoff = _LOG_LINEAR_BELOW - log_w_bound
            count = _merge_small_weights((k, basis, log_k), s, cutoff, weights, slot)
            start = one_term_fit(sum_k, sum_basis, alpha)
            middle, radius = (least + largest) / 2 - alpha * log_theta, (largest - least) / 2 + 0.01
            if years > CURVE_TERMS and abs(middle) + radius < LOG_W_LIMIT * alpha:
                curve_error = fit_root_curve(
                    middle, radius, (weights, count, series), alpha, start, curve
                )
        station, root_curve = (weights, count, series), to_fixed_tuple(curve[0], CURVE_TERMS)
        station_weight = fill(0.0)

        for i in range(0, size, WIDTH):
            observed, raw_log_t = load(buffer, i), load(buffer, _LOG_T * size + i)
            inside = magnitude(raw_log_t) < (np.inf if usable else 0.0)
            outside_logp = where(observed == observed, -np.inf, 0.0)
            if not any_of(inside):
                store(buffer, _LOGP * size + i, outside_logp)
                store(buffer, _LOG_RATE * size + i, raw_log_t)
                for row in (_Y, _MU, _SIGMA, _XI):
                    store(buffer, row * size + i, fill(0.0))
                continue
            log_t = where(inside, raw_log_t, 0.0)
            shape, scale = load(buffer, _XI * size + i), load(buffer, _SIGMA * size + i)
            mixed = fill(1e-300)
            for j in range(n_basis):
                mixed += k[s, j] * load(a, j * size + i)

            if tilted:
                log_e = log_t - alpha * log_theta
                inner, beyond = straight_part(log_e, alpha)
                if curve_error < 1.0:
                    log_w = polynomial((inner - middle) * (1.0 / radius), root_curve)
                else:
                    log_w = rough_root(inner, start, alpha)
                for attempt in range(2):
                    if attempt or curve_error > _CLOSE_ENOUGH:
                        log_w = refine(log_w, inner, station, alpha, 0.03)
                    e, pr, prs, excess, pg, prg = _moments(log_w, station, alpha, terms, gradient)
                    over_pr = 1.0 / pr
                    step = (exp(inner) - e) * over_pr * (1.0 / alpha)
                    if not any_of(magnitude(step) > _CLOSE_ENOUGH):
                        break
                bend = (1.0 - alpha) * prs * over_pr
                log_u = log_w + step + beyond + log_theta
                # log(u V'(u))
                log_slope = log(pr) + step * (alpha + bend) + (log_t - inner) + log_alpha
            else:
                log_u = (log_t - log_sum_basis) * (1.0 / alpha)
                log_slope = log_t + log_alpha
                inner = beyond = log_e = over_pr = bend = excess = pg = prg = log_u
            rate = log_u + log(mixed) + load(log_a_scale, i)
            unit_exponential = exp(rate)
            value = rate - unit_exponential - log_slope + (1.0 + shape) * log_t - log(scale)
            store(buffer, _LOG_RATE * size + i, where(inside, rate, raw_log_t))
            inside = where(inside, rate, np.inf) < _MAX_LOG_RATE
            store(buffer, _LOGP * size + i, where(inside, value, outside_logp))
            if not gradient:
                continue

            seed = where(inside, load(buffer, _WEIGHT * size + i), 0.0)
            d_rate = where(inside, 1.0 - unit_exponential, 0.0)
            d_mixed = seed * d_rate / mixed
            for j in range(n_basis):
                part = d_mixed * k[s, j] * load(a, j * size + i)
                add_to(d_a, j * size + i, part)
                add_to(through_s, j * WIDTH, part)
            if tilted:
                d_log_w = d_rate - alpha - bend
                d_log_e = d_log_w * (1.0 - excess * over_pr) * (1.0 / alpha)
                right = where(beyond > 0.0, beyond, 0.0)
                fading = exp(where(beyond > 0.0, inner - log_e, 0.0))
                d_log_theta += seed * fading * (bend + d_log_w * excess * over_pr)
                d_alpha_lanes -= seed * (
                    log_theta * (1.0 + d_log_e)
                    + (1.0 + d_log_w * pg * over_pr) * (1.0 / alpha)
                    + prg * over_pr
                    + right * (1.0 + d_log_e)
                )
                along, across = seed * (alpha + d_log_w) * over_pr, seed * (1.0 - alpha) * over_pr
                for j in range(count):
                    part = along * load(terms, 2 * j * WIDTH)
                    add_to(through_v, j * WIDTH, part + across * load(terms, (2 * j + 1) * WIDTH))
            else:
                d_log_e = d_rate * (1.0 / alpha) - 1.0
                d_alpha_lanes -= seed * (d_rate * log_u + 1.0) * (1.0 / alpha)
                station_weight += seed * d_rate
            d_log_t = seed * (d_log_e + 1.0 + shape)
            d_value = where(inside, d_log_t * load(buffer, _D_Z * size + i) / scale, 0.0)
            centred = observed - load(buffer, _MU * size + i)
            d_shape = d_log_t * load(buffer, _D_XI * size + i) + seed * log_t
            # The inputs' rows are free now, and take their gradients.
            store(buffer, i, d_value)
            store(buffer, _MU * size + i, 0.0 - d_value)
            store(
                buffer,
                _SIGMA * size + i,
                where(inside, (0.0 - seed - d_value * centred) / scale, 0.0),
            )
            store(buffer, _XI * size + i, where(inside, d_shape, 0.0))

        for i in range(years):
            logp[i, s] = buffer[_LOGP, i]
        if gradient and usable:
            for i in range(years):
                d_y[i, s] = buffer[_Y, i]
            _add_column(d_mu, s, buffer, _MU, years)
            _add_column(d_sigma, s, buffer, _SIGMA, years)
            _add_column(d_xi, s, buffer, _XI, years)
            stable_part = total(station_weight) / sum_basis
            for j in range(n_basis):
                if tilted:
                    through_margin = total(load(through_v, slot[j] * WIDTH))
                    through_margin *= k[s, j] / weights[slot[j], 0]
                else:
                    through_margin = stable_part * basis[s, j]
                d_log_k = total(load(through_s, j * WIDTH)) - through_margin
                d_basis[s, j] = d_log_k / alpha
                # With theta = 0 the margin depends on K itself, not on K^(1/alpha).
                d_alpha -= (d_log_k if tilted else d_log_k + through_margin) * log_k[s, j] / alpha
        elif not gradient:
            for i in range(years):
                log_rate[i, s] = buffer[_LOG_RATE, i]
        for i in range(years, size):
            buffer[_Y, i] = np.nan

    for i in range(years):
        for j in range(n_basis):
            d_coefficients[i, j] = d_a[j, i]
    d_alpha += total(d_alpha_lanes)
    # At theta = 0 the slope in theta is infinite; it is reported as 0.
    d_theta = total(d_log_theta) / theta if tilted else 0.0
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
    return evaluate(*_matrices(y, *arrays), float(alpha), float(theta), np.empty((0, 0)))[:2]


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
