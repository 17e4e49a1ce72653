"""Matern correlations of smoothness 1/2 (the exponential), 3/2 and 5/2.

A copula's correlation has a `shape`: its range, its nugget, the two components of its stretch, and
its power. The stretch (a, b) makes the range exp(hypot(a, b)) times as long along the direction
atan2(b, a) / 2, counted from east toward north, as across it; `length_scale` is the geometric mean
of the two. The power p turns the exponential into exp(-lag^p).
"""

import math

import numpy as np

from pymc_maxid.kernels.elementary import exp, log
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, Vector, load, store

SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}
SHAPE = ("length_scale", "nugget", "stretch_east", "stretch_northeast", "power")


def smoothness_of(covariance: str) -> float:
    """The Matern smoothness that a covariance's name stands for."""
    if covariance not in SMOOTHNESS:
        raise ValueError(f"Unknown covariance {covariance!r}. Choose one of {list(SMOOTHNESS)}.")
    return SMOOTHNESS[covariance]


def _matern_terms(r: Vector, decay: Vector, smoothness: float) -> tuple[Vector, Vector]:
    """`matern` from r = lag * sqrt(2 smoothness) and exp(-r), for arrays and lanes alike."""
    if smoothness < 1.0:
        return decay, r * decay
    if smoothness < 2.0:
        return (1.0 + r) * decay, r * r * decay
    third = r * r * (1.0 / 3.0)
    return (1.0 + r + third) * decay, third * (1.0 + r) * decay


_matern_lanes = inline(_matern_terms)


@inline
def matern(lag: Vector, smoothness: float) -> tuple[Vector, Vector]:
    """Correlation at distance / range = `lag`, and its derivative in log range."""
    r = lag * math.sqrt(2.0 * smoothness)
    return _matern_lanes(r, exp(0.0 - r), smoothness)


def correlation(
    distances: np.ndarray, length_scale: float, smoothness: float
) -> tuple[np.ndarray, np.ndarray]:
    """`matern` in NumPy, for an array of distances in the units of `length_scale`."""
    r = distances * (math.sqrt(2.0 * smoothness) / length_scale)
    decay = np.negative(r)
    return _matern_terms(r, np.exp(decay, out=decay), smoothness)


@kernel
def pair_correlations(
    shape: np.ndarray, lags: np.ndarray, smoothness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Correlations (pair,) of distinct measurements, and their slopes (shape, pair).

    `lags` (3, pair) are in km east, north and up.
    """
    length_scale, nugget, a, b, power = shape[0], shape[1], shape[2], shape[3], shape[4]
    size, share, log_range = lags.shape[1], 1.0 - nugget, math.log(length_scale)
    if size % WIDTH:
        raise ValueError("The lags must be padded to a whole number of vectors.")
    value, slopes = np.empty(size), np.empty((shape.size, size))
    # The metric is the exponential of [[-a, -b], [-b, a]]. `bend` is sinhc'(r) / r.
    r = math.hypot(a, b)
    cosh, sinhc = math.cosh(r), math.sinh(r) / r if r > 0.0 else 1.0
    bend = (cosh - sinhc) / (r * r) if r > 1e-3 else 1.0 / 3.0
    for i in range(0, size, WIDTH):
        east, north, up = load(lags, i), load(lags, size + i), load(lags, 2 * size + i)
        round_, plus = east * east + north * north, east * east - north * north
        cross = 2.0 * east * north
        lean = a * plus + b * cross
        squared = cosh * round_ - sinhc * lean + up * up + 1e-200
        log_lag = 0.5 * log(squared) - log_range
        smooth, slope = matern(exp(power * log_lag), smoothness)
        by_log_range, by_power = power * slope, 0.0 - log_lag * slope
        by_squared, common = -0.5 * share * by_log_range / squared, sinhc * round_ - bend * lean
        store(value, i, share * smooth)
        store(slopes, i, by_log_range * (share / length_scale))
        store(slopes, size + i, 0.0 - smooth)
        store(slopes, 2 * size + i, by_squared * (a * common - sinhc * plus))
        store(slopes, 3 * size + i, by_squared * (b * common - sinhc * cross))
        store(slopes, 4 * size + i, share * by_power)
    return value, slopes
