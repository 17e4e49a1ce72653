"""The margin of the max-id process at one station, and its inverse.

With k_l = K_l^(1/alpha), the margin's exponent is

    V(u) = sum_l [(theta + k_l u)^alpha - theta^alpha] = theta^alpha E(w),
    E(w) = sum_l [(1 + k_l w)^alpha - 1],    w = u / theta.

The weights k are scaled so that the largest is 1, which only rescales u.
"""

import math

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from pymc_maxid.kernels.elementary import exp, expm1, log, log1p_and_reciprocal
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import (
    WIDTH,
    Vector,
    any_of,
    clip,
    fill,
    load,
    magnitude,
    padded,
    polynomial,
    store,
    where,
)

# Past |log w| = 600, log E is a straight line in log w, and w would soon overflow.
LOG_W_LIMIT = 600.0
_TERMS = 14
_NODES = (1.0 + np.polynomial.chebyshev.chebpts1(_TERMS)) / 2.0
_INTERPOLATE = np.linalg.inv(np.vander(_NODES - 0.5, increasing=True))
_LOG1P_SERIES = tuple(
    np.polynomial.polynomial.polyfit(_NODES - 0.5, np.log1p(_NODES) / _NODES, 8).tolist()
)
CURVE_TERMS = 16
CURVE_NODES = np.polynomial.chebyshev.chebpts1(CURVE_TERMS)
CURVE_FIT = np.linalg.inv(np.vander(CURVE_NODES, increasing=True)).T.copy()

# A station's table of weights, how many rows of it are in use, and `power_series`.
type Station = tuple[np.ndarray, int, tuple[float, ...]]


@kernel
def scale_rows(log_values: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """exp(power * log_values) over each row's largest entry.

    Returns the scaled values (row, column), their logarithms, and each row's log divisor.
    """
    rows, columns = log_values.shape
    size = rows * columns
    logs, values = np.zeros(padded(size)), np.empty(padded(size))
    log_divisor = np.empty(rows)
    for i in range(rows):
        largest = -1e300
        for j in range(columns):
            largest = max(largest, log_values[i, j])
        log_divisor[i] = largest * power
        for j in range(columns):
            logs[i * columns + j] = max((log_values[i, j] - largest) * power, -1e300)
    for i in range(0, size, WIDTH):
        store(values, i, exp(load(logs, i)))
    return values[:size].reshape(rows, columns), logs[:size].reshape(rows, columns), log_divisor


@kernel
def power_series(alpha: float) -> tuple[float, ...]:
    """Polynomial in x - 1/2 for ((1 + x)^alpha - 1) / x on [0, 1], good to about 1e-12."""
    series = np.zeros(_TERMS)
    for j in range(_TERMS):
        sample = math.expm1(alpha * math.log1p(_NODES[j])) / _NODES[j]
        for i in range(_TERMS):
            series[i] += _INTERPOLATE[i, j] * sample
    return to_fixed_tuple(series, _TERMS)


@inline
def set_weight(weights: np.ndarray, j: int, k: float, k_alpha: float, log_k: float) -> None:
    """Fill row j of the (weight, 4) table that `power_term` reads."""
    weights[j, 0], weights[j, 1] = k, 1.0 / max(k, 1e-300)
    weights[j, 2], weights[j, 3] = k_alpha, log_k


@inline
def powers(log_w: Vector, alpha: float) -> tuple[Vector, Vector, Vector]:
    """w, 1 / w and w^alpha."""
    w = exp(log_w)
    return w, 1.0 / w, exp(alpha * log_w)


@inline
def power_term(
    weights: np.ndarray, j: int, w: tuple[Vector, Vector, Vector], series: tuple[float, ...]
) -> tuple[Vector, Vector, Vector]:
    """(1 + q)^alpha - 1 for q = k_j w, with x = min(q, 1 / q) and the mask q > 1.

    For q > 1 the power is k^alpha w^alpha (1 + 1 / q)^alpha. So one polynomial on [0, 1]
    serves every q, and the innermost loop takes no logarithm or exponential.
    """
    q = weights[j, 0] * w[0]
    large = q > 1.0
    x = where(large, weights[j, 1] * w[1], q)
    term, q_alpha = x * polynomial(x - 0.5, series), weights[j, 2] * w[2]
    return where(large, q_alpha * term + (q_alpha - 1.0), term), x, large


@inline
def log1p_unit(x: Vector) -> Vector:
    """log(1 + x) on [0, 1], to the 1e-7 that gradients need."""
    return x * polynomial(x - 0.5, _LOG1P_SERIES)


@inline
def straight_part(log_e: Vector, alpha: float) -> tuple[Vector, Vector]:
    """log E brought within the limit on log w, and how far log w lies beyond that."""
    inner = clip(log_e, -LOG_W_LIMIT, LOG_W_LIMIT * alpha)
    return inner, (log_e - inner) * where(log_e > inner, 1.0 / alpha, 1.0)


@inline
def refine(
    log_w: Vector, log_e: Vector, station: Station, alpha: float, last_step: float
) -> Vector:
    """Bracketed Halley steps toward log E(w) = log_e, until one is shorter than `last_step`."""
    weights, count, series = station
    low, high = fill(-700.0), fill(700.0)
    log_w = clip(log_w, low, high)
    for _ in range(60):
        w = powers(log_w, alpha)
        e = first = second = fill(0.0)
        for j in range(count):
            term, x, large = power_term(weights, j, w, series)
            share = where(large, 1.0, x) / (1.0 + x)
            moment = term * share + share
            e += term
            first += moment
            second += moment * share
        gap = log_e - log(e)
        newton = gap * e / (alpha * first)
        bend = 1.0 - (1.0 - alpha) * second / first - alpha * first / e
        step = newton / clip(1.0 + 0.5 * bend * newton, 0.5, 2.0)
        target = log_w + step
        if not any_of(magnitude(step) > last_step):
            return target
        low, high = where(gap > 0.0, log_w, low), where(gap < 0.0, log_w, high)
        stray = magnitude(target - clip(target, low, high)) > last_step
        log_w = where(stray, 0.5 * (low + high), target)
    return log_w


@inline
def rough_root(log_e: Vector, start: tuple[float, float], alpha: float) -> Vector:
    """log w by the `one_term_fit` in `start`."""
    guess = log1p_and_reciprocal(exp(log_e) * (1.0 / start[0]))[0] * (1.0 / alpha)
    return log(expm1(clip(guess, 1e-300, 650.0))) - start[1]


@inline
def fit_curve(values: np.ndarray, coefficients: np.ndarray, fit: np.ndarray) -> float:
    """Set `coefficients` to `values` @ `fit`, which for `CURVE_FIT` interpolates them.

    Returns an estimate of the polynomial's error.
    """
    for i in range(0, CURVE_TERMS, WIDTH):
        lanes = fill(0.0)
        for j in range(CURVE_TERMS):
            lanes += values[j] * load(fit, j * CURVE_TERMS + i)
        store(coefficients, i, lanes)
    # In the Chebyshev basis the last coefficients are these over 2^(degree - 1).
    return (abs(coefficients[-1]) + 2.0 * abs(coefficients[-2])) / 2.0 ** (CURVE_TERMS - 2)


@inline
def fit_root_curve(
    middle: float,
    radius: float,
    station: Station,
    alpha: float,
    start: tuple[float, float],
    curve: np.ndarray,
) -> float:
    """Interpolate log w over log E = middle +- radius, as a start for all of a station's years.

    The polynomial goes to `curve[0]`. Returns an estimate of its error.
    """
    for i in range(0, CURVE_TERMS, WIDTH):
        log_e = middle + radius * load(CURVE_NODES, i)
        store(
            curve,
            CURVE_TERMS + i,
            refine(rough_root(log_e, start, alpha), log_e, station, alpha, 0.3),
        )
    return fit_curve(curve[1], curve[0], CURVE_FIT)


@inline
def one_term_fit(sum_k: float, sum_k_alpha: float, alpha: float) -> tuple[float, float]:
    """(m, log kappa) such that m [(1 + kappa w)^alpha - 1] is E(w) in both tails."""
    log_kappa = max(min(math.log(sum_k / sum_k_alpha) / (1.0 - alpha), 0.0), -30.0)
    return sum_k * math.exp(-log_kappa), log_kappa


@kernel
def log_exponent(
    log_u: np.ndarray, log_basis: np.ndarray, alpha: float, theta: float
) -> np.ndarray:
    """log V(u), shape (row, station), for log u (row, station) and log K (station, basis).

    K need not sum to one. The margin of the process Z is exp(-V(z^(-1/alpha))).
    """
    rows, stations = log_u.shape
    result = np.empty((rows, stations))
    k, log_k, log_scale = scale_rows(log_basis, 1.0 / alpha)
    basis = scale_rows(log_basis, 1.0)[0]
    if theta == 0.0:
        log_sums = np.empty(stations)
        for s in range(stations):
            log_sums[s] = math.log(basis[s].sum())
        for i in range(rows):
            for s in range(stations):
                result[i, s] = alpha * (log_u[i, s] + log_scale[s]) + log_sums[s]
        return result
    buffer, weights = np.zeros(padded(rows)), np.empty((k.shape[1], 4))
    series, log_theta = power_series(alpha), math.log(theta)
    for s in range(stations):
        for j in range(k.shape[1]):
            set_weight(weights, j, k[s, j], basis[s, j], log_k[s, j])
        for i in range(rows):
            buffer[i] = log_u[i, s] + log_scale[s] - log_theta
        for i in range(0, rows, WIDTH):
            log_w = load(buffer, i)
            inner = clip(log_w, -LOG_W_LIMIT, LOG_W_LIMIT)
            w, e = powers(inner, alpha), fill(0.0)
            for j in range(k.shape[1]):
                e += power_term(weights, j, w, series)[0]
            beyond = (log_w - inner) * where(log_w > 0.0, alpha, 1.0)
            store(buffer, i, log(e) + beyond + alpha * log_theta)
        for i in range(rows):
            result[i, s] = buffer[i]
    return result
