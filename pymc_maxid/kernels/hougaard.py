"""Density of the Hougaard distribution H(alpha, alpha, theta), with its derivatives.

It is the positive stable density f times exp(theta^alpha - theta x). Kanter (1975) gives

    x f(x) = b int_0^1 g(u) exp(-g(u)) du,    g(u) = lambda zeta(pi u)^(1 / (1 - alpha)),

with b = alpha / (1 - alpha), lambda = (1 - alpha) (alpha / x)^b and Zolotarev's function
zeta, scaled to zeta(0) = 1. The nodes depend on alpha alone and are shared by all values.
The right tail takes the convergent series in x^(-alpha), the far left Laplace's method.
"""

import math

import numpy as np

from pymc_maxid.kernels.elementary import exp
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, any_of, fill, load, padded, total

_LOG_SERIES_BELOW = math.log(0.6)  # of x^(-alpha)
_SERIES_TERMS = 64
_LOG_LAPLACE_ABOVE = math.log(1e5)  # of alpha * lambda
_NEGLIGIBLE_EXCESS = 45.0  # of g over lambda; g only grows from node to node
_MAX_NODES = 20_000


@inline
def log_zolotarev(v: float, alpha: float) -> float:
    """log zeta(v) for 0 < v < pi."""
    rest = 1.0 - alpha
    return (
        alpha * math.log(math.sin(alpha * v) / (alpha * v))
        + rest * math.log(math.sin(rest * v) / (rest * v))
        - math.log(math.sin(v) / v)
    )


@inline
def _log_zolotarev_slope(v: float, alpha: float) -> float:
    a, b = alpha * v, (1.0 - alpha) * v
    return math.log(math.sin(a) * b / (math.sin(b) * a)) + a / math.tan(a) - b / math.tan(b)


@inline
def _log_lambda_at_one(alpha: float) -> float:
    return math.log1p(-alpha) + alpha / (1.0 - alpha) * math.log(alpha)


@kernel
def _nodes(alpha: float) -> np.ndarray:
    """Rows: log weight, log(g / lambda), and the latter's derivative in alpha.

    The midpoint rule in tau, with u = tanh(s) and s = c asinh(eps sinh(tau)). The integrand
    is even in tau, so the rule converges geometrically. Steps in s grow from 0.001, for the
    spike at u = 0 in the left tail, to what the peak needs at this alpha.
    """
    rest, d_tau = 1.0 - alpha, 0.2
    widest = max(min(0.08, 0.17 * rest), 2e-4)
    c, eps = widest / d_tau, min(0.001 / widest, 1.0)
    last = 4.0 - _LOG_SERIES_BELOW / rest - _log_lambda_at_one(alpha)
    found = np.empty((min(int(12.0 / widest) + 40, _MAX_NODES), 3))
    count = 0
    while count < found.shape[0]:
        tau = (count + 0.5) * d_tau
        if tau < 30.0:
            inner = eps * math.sinh(tau)
            s, ds = c * math.asinh(inner), widest * eps * math.cosh(tau) / math.hypot(1.0, inner)
        else:
            s, ds = c * (tau + math.log(eps)), widest
        u = math.tanh(s)
        rise = log_zolotarev(math.pi * u, alpha) / rest
        found[count, 0], found[count, 1] = math.log(ds * (1.0 - u * u)), rise
        found[count, 2] = (_log_zolotarev_slope(math.pi * u, alpha) + rise) / rest
        count += 1
        if rise > last:
            break
    nodes = np.zeros((3, padded(count)))
    for j in range(nodes.shape[1]):
        nodes[0, j] = -1e300
    for j in range(count):
        for row in range(3):
            nodes[row, j] = found[j, row]
    return nodes


@inline
def _digamma(x: float) -> float:
    result = 0.0
    while x < 12.0:
        result -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return result + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@kernel
def _series(alpha: float) -> np.ndarray:
    """Coefficients of x^(-alpha k), k = 1, 2, ..., in x f(x), and their derivatives in alpha."""
    series = np.empty((2, _SERIES_TERMS))
    for k in range(1, _SERIES_TERMS + 1):
        size = math.exp(math.lgamma(k * alpha + 1.0) - math.lgamma(k + 1.0)) / math.pi
        size *= 1.0 if k % 2 else -1.0
        sine, cosine = math.sin(math.pi * k * alpha), math.cos(math.pi * k * alpha)
        series[0, k - 1] = size * sine
        series[1, k - 1] = size * k * (_digamma(k * alpha + 1.0) * sine + math.pi * cosine)
    return series


@inline
def _right_tail(log_x: float, alpha: float, series: np.ndarray) -> tuple[float, float, float]:
    s = math.exp(-alpha * log_x)
    value = by_order = by_alpha = 0.0
    for k in range(min(_SERIES_TERMS, 2 + int(40.0 / (alpha * log_x))), 0, -1):
        value = value * s + series[0, k - 1]
        by_order = by_order * s + k * series[0, k - 1]
        by_alpha = by_alpha * s + series[1, k - 1]
    order = by_order / value
    return math.log(value) - alpha * log_x, -alpha * order, by_alpha / value - log_x * order


@inline
def _integral(log_x: float, alpha: float, nodes: np.ndarray) -> tuple[float, float, float]:
    rest = 1.0 - alpha
    b = alpha / rest
    log_lambda = _log_lambda_at_one(alpha) - b * log_x
    if log_lambda > 700.0:
        return -np.inf, 0.0, 0.0
    lam = math.exp(log_lambda)
    if log_lambda + math.log(alpha) > _LOG_LAPLACE_ABOVE:
        value = 0.5 * (log_lambda - math.log(2.0 * math.pi * alpha)) - lam
        d_log_lambda, d_alpha = 0.5 - lam, -0.5 / alpha
    else:
        peak = log_lambda - lam if lam > 1.0 else 0.0
        size = nodes.shape[1]
        mass = by_log_lambda = by_alpha = fill(0.0)
        for j in range(0, size, WIDTH):
            log_g = load(nodes, size + j) + log_lambda
            g = exp(log_g)
            if not any_of(g < lam + _NEGLIGIBLE_EXCESS):
                break
            term = exp(load(nodes, j) + (log_g - peak) - g)
            slope = term * (1.0 - g)
            mass += term
            by_log_lambda += slope
            by_alpha += slope * load(nodes, 2 * size + j)
        integral = max(total(mass), 1e-300)
        value = math.log(integral) + peak
        d_log_lambda, d_alpha = total(by_log_lambda) / integral, total(by_alpha) / integral
    d_alpha += 1.0 / (alpha * rest) + d_log_lambda * (math.log(alpha) - log_x) / (rest * rest)
    return value + math.log(b), -b * d_log_lambda, d_alpha


@kernel
def logpdf_and_slopes(
    log_x: np.ndarray, alpha: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Log-density at x, and its derivatives in log x, alpha and theta; all equally long vectors.

    It is -inf for invalid parameters. At theta = 0 the slope in theta leaves out its infinite
    part. Runs of equal alpha share their nodes.
    """
    n = log_x.size
    value, d_log_x, d_alpha, d_theta = np.full(n, -np.inf), np.zeros(n), np.zeros(n), np.zeros(n)
    prepared, nodes, series = -1.0, np.empty((3, 0)), np.empty((2, 0))
    for i in range(n):
        a, tilt, point = alpha[i], theta[i], log_x[i]
        if not (0.0 < a < 1.0 and 0.0 <= tilt < np.inf and math.isfinite(point)):
            continue
        if a != prepared:
            prepared, nodes, series = a, _nodes(a), _series(a)
        if -a * point < _LOG_SERIES_BELOW:
            stable, d_log_x[i], d_alpha[i] = _right_tail(point, a, series)
        else:
            stable, d_log_x[i], d_alpha[i] = _integral(point, a, nodes)
        value[i] = stable - point
        d_log_x[i] -= 1.0
        if tilt > 0.0:
            log_tilt = math.log(tilt)
            power, damping = math.exp(a * log_tilt), math.exp(log_tilt + point)
            value[i] += power - damping
            d_log_x[i] -= damping
            d_alpha[i] += power * log_tilt
            d_theta[i] = (a * power - damping) / tilt
    return value, d_log_x, d_alpha, d_theta


def logpdf(log_x: np.ndarray, alpha: float, theta: float) -> np.ndarray:
    """Log-density at x = exp(`log_x`), of any shape, for one alpha and theta."""
    flat = np.array(log_x, float).ravel()
    parameters = np.full(flat.size, float(alpha)), np.full(flat.size, float(theta))
    return logpdf_and_slopes(flat, *parameters)[0].reshape(np.shape(log_x))
