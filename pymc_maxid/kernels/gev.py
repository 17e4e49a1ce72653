"""The GEV distribution, through t = -log GEV(y) and the standardised z = (y - mu) / sigma."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from pymc_maxid.kernels.elementary import log, log1p_and_reciprocal
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import Vector, magnitude, polynomial, where

MARGINS = ("mu", "sigma", "xi")
_SERIES_BELOW = 0.01
_GUMBEL_BELOW = 1e-100  # a smaller xi changes no digit, and its products could underflow
_LOG1P_OVER_A = tuple((-1.0) ** k / (k + 1) for k in range(9))
_SHAPE_SLOPE = tuple((-1.0) ** k * (k + 1) / (k + 2) for k in range(9))


@inline
def log_t_lanes(z: Vector, xi: Vector) -> tuple[Vector, Vector, Vector]:
    """log t and its derivatives in z and xi. log t is +inf below the support, -inf above."""
    a = where(xi == 0.0, 0.0, xi * z)
    inside = where(magnitude(z) < np.inf, a, -1.0) > -1.0
    beyond = where(z > 0.0, -np.inf, where(z <= 0.0, np.inf, np.nan))
    a = where(inside, a, 0.0)
    logarithm, reciprocal = log1p_and_reciprocal(a)
    small = magnitude(a) < _SERIES_BELOW
    over_xi = 1.0 / where(small, 1.0, xi)
    value = where(small, z * polynomial(a, _LOG1P_OVER_A), logarithm * over_xi)
    d_xi = where(small, z * z * polynomial(a, _SHAPE_SLOPE), (value - z * reciprocal) * over_xi)
    return (
        where(inside, 0.0 - value, beyond),
        where(inside, 0.0 - reciprocal, 0.0),
        where(inside, d_xi, 0.0),
    )


@inline
def log_jacobian(log_t: Vector, sigma: Vector, xi: Vector) -> Vector:
    """log |dt / dy|. The GEV's log-density is this minus t."""
    return (1.0 + xi) * log_t - log(sigma)


@inline
def pull_log_t(
    seed: Vector, d_log_t: Vector, z: Vector, parts: tuple[Vector, ...], sigma: Vector, xi: Vector
) -> tuple[Vector, Vector, Vector]:
    """The gradient in y, sigma and xi of `seed` * `log_jacobian` + `d_log_t` * log t.

    `parts` are the results of `log_t_lanes`. The gradient in mu is minus that in y.
    """
    counts, over_sigma = magnitude(seed) + magnitude(d_log_t) > 0.0, 1.0 / sigma
    d_log_t = d_log_t + seed * (1.0 + xi)
    d_y = d_log_t * parts[1] * over_sigma
    return (
        where(counts, d_y, 0.0),
        where(counts, 0.0 - seed * over_sigma - d_y * z, 0.0),
        where(counts, d_log_t * parts[2] + seed * parts[0], 0.0),
    )


@kernel
def z_and_slopes(log_t: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The z at which `log_t_lanes` gives `log_t`, and its derivatives in log t and xi."""
    z, d_log_t, d_xi = np.empty(xi.size), np.empty(xi.size), np.empty(xi.size)
    for i in range(xi.size):
        a = 0.0 if xi[i] == 0.0 else -xi[i] * log_t[i]
        growth = math.expm1(a)
        z[i] = -log_t[i] if abs(a) < 1e-17 else growth / xi[i]
        d_log_t[i] = -1.0 - growth
        if abs(a) < 1e-3:
            d_xi[i] = log_t[i] ** 2 * (1 / 2 + a * (1 / 3 + a * (1 / 8 + a / 30)))
        else:
            d_xi[i] = (log_t[i] * d_log_t[i] - z[i]) / xi[i]
    return z, d_log_t, d_xi


def _over_xi(bent: np.ndarray, xi: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """`bent` / xi, and its `limit` where xi is 0."""
    is_gumbel = np.abs(xi) < _GUMBEL_BELOW
    return np.where(is_gumbel, limit, bent / xi) if is_gumbel.any() else bent / xi


def to_log_t(y: ArrayLike, mu: ArrayLike, sigma: ArrayLike, xi: ArrayLike) -> np.ndarray:
    """log(-log GEV(y)); its negative is y on the Gumbel scale. Broadcasts; NaN stays NaN.

    It is +inf below the support and -inf above it.
    """
    xi = np.asarray(xi, float)
    with np.errstate(all="ignore"):
        z = np.subtract(y, mu, dtype=float) / sigma
        return -_over_xi(np.log1p(np.maximum(xi * z, -1.0)), xi, z)


def from_log_t(log_t: ArrayLike, mu: ArrayLike, sigma: ArrayLike, xi: ArrayLike) -> np.ndarray:
    """The y at which log(-log GEV(y)) is `log_t`. Broadcasts."""
    gumbel, xi = -np.asarray(log_t, float), np.asarray(xi, float)
    with np.errstate(all="ignore"):
        return np.add(mu, np.multiply(sigma, _over_xi(np.expm1(xi * gumbel), xi, gumbel)))


def log_density(log_t: np.ndarray, sigma: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Of the y that has this `to_log_t`. Broadcasts; it is -inf outside the support, 0 for NaN."""
    with np.errstate(all="ignore"):
        inside = (1.0 + xi) * log_t - np.log(sigma) - np.exp(log_t)
    return np.where(np.isfinite(log_t), inside, np.where(np.isnan(log_t), 0.0, -np.inf))


def to_normal(log_t: np.ndarray) -> np.ndarray:
    """The standard normal score with the same probability."""
    with np.errstate(over="ignore"):
        return ndtri_exp(-np.exp(log_t))


def from_normal(score: np.ndarray) -> np.ndarray:
    """The inverse of `to_normal`."""
    with np.errstate(divide="ignore"):
        return np.log(-log_ndtr(score))


def period_log_t(period: ArrayLike) -> np.ndarray:
    """log t of the level that is exceeded once in `period` years on average."""
    return np.log(-np.log1p(-1.0 / np.asarray(period, float)))
