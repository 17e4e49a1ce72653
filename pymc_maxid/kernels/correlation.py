"""Matern correlations of smoothness 1/2 (the exponential), 3/2 and 5/2."""

import math

import numpy as np

from pymc_maxid.kernels.elementary import exp
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, Vector, load, padded, store

SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}


def smoothness_of(covariance: str) -> float:
    """The Matern smoothness that a covariance's name stands for."""
    if covariance not in SMOOTHNESS:
        raise ValueError(f"Unknown covariance {covariance!r}. Choose one of {list(SMOOTHNESS)}.")
    return SMOOTHNESS[covariance]


@inline
def matern(lag: Vector, smoothness: float) -> tuple[Vector, Vector]:
    """Correlation at distance / range = `lag`, and its derivative in log range."""
    r = lag * math.sqrt(2.0 * smoothness)
    decay = exp(0.0 - r)
    if smoothness < 1.0:
        return decay, r * decay
    if smoothness < 2.0:
        return (1.0 + r) * decay, r * r * decay
    third = r * r * (1.0 / 3.0)
    return (1.0 + r + third) * decay, third * (1.0 + r) * decay


@kernel
def correlation(
    distances: np.ndarray, length_scale: float, smoothness: float
) -> tuple[np.ndarray, np.ndarray]:
    """`matern` for a matrix of distances, in the units of `length_scale`."""
    size, flat = distances.size, distances.ravel()
    value, slope = np.zeros(padded(size)), np.empty(padded(size))
    for i in range(size):
        value[i] = flat[i]
    for i in range(0, size, WIDTH):
        lanes = matern(load(value, i) * (1.0 / length_scale), smoothness)
        store(value, i, lanes[0])
        store(slope, i, lanes[1])
    return value[:size].reshape(distances.shape), slope[:size].reshape(distances.shape)
