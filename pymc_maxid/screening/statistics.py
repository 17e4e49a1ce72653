"""Robust statistics of records with gaps. Each works down the first axis and skips NaN."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

# The median absolute deviation of a normal sample, over this, estimates its standard deviation as
# well as the usual estimate does from 37% as many values.
_MAD_PER_SD, MAD_EFFICIENCY = float(ndtri(0.75)), 0.37


def count(values: np.ndarray) -> np.ndarray:
    return np.sum(~np.isnan(values), axis=0)


def mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=0) / np.where((n := count(values)) > 0, n, np.nan)


def quantile(values: np.ndarray, shares: ArrayLike) -> np.ndarray:
    """As `numpy.nanquantile`, which loops over the columns and warns of empty ones."""
    if not len(values):
        return np.full(np.shape(shares) + values.shape[1:], np.nan)
    ordered = np.sort(values, axis=0)
    place = np.multiply.outer(np.atleast_1d(shares), np.maximum(count(values) - 1, 0))
    below, above = (
        np.take_along_axis(ordered, rounded(place).astype(int), axis=0)
        for rounded in (np.floor, np.ceil)
    )
    found = below + (above - below) * (place % 1)
    return found if np.ndim(shares) else found[0]


def median(values: np.ndarray) -> np.ndarray:
    return quantile(values, 0.5)


def robust_sd(deviations: np.ndarray) -> np.ndarray:
    """The standard deviation about zero, from the median absolute deviation."""
    return median(np.abs(deviations)) / _MAD_PER_SD


def plotting_positions(values: np.ndarray, offset: float = 0.5) -> np.ndarray:
    """(rank - offset) / (n + 1 - 2 offset) of each value in its record. Ties share their mean."""
    # One stable sort ranks ties by their order, and one of the reversed record the other way.
    # SciPy's `rankdata` would do, but screening does without the slow import of scipy.stats.
    forward, backward = (
        np.argsort(np.argsort(v, axis=0, kind="stable"), axis=0) for v in (values, values[::-1])
    )
    ranks = np.where(np.isnan(values), np.nan, (forward + backward[::-1]) / 2 + 1)
    return (ranks - offset) / (count(values) + 1 - 2 * offset)


def normal_scores(values: np.ndarray, offset: float = 0.5) -> np.ndarray:
    """The normal quantiles of the `plotting_positions`."""
    return ndtri(plotting_positions(values, offset))


class LMoments(NamedTuple):
    """The second L-moment, and the third and fourth over it. NaN for under four values."""

    scale: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray


def l_moments(values: np.ndarray) -> LMoments:
    """The unbiased estimates of Hosking (1990, JRSS B 52), for each record of (year, station)."""
    ordered = np.sort(values - median(values), axis=0)
    n, rank = np.where(count(values) >= 4, count(values), np.nan), np.arange(len(values))[:, None]
    weighted = [ordered]
    for order in range(3):
        weighted.append(weighted[-1] * (rank - order) / (n - 1 - order))
    b0, b1, b2, b3 = map(mean, weighted)
    scale = np.where(2 * b1 - b0 > 0, 2 * b1 - b0, np.nan)
    third, fourth = 6 * b2 - 6 * b1 + b0, 20 * b3 - 30 * b2 + 12 * b1 - b0
    return LMoments(scale, third / scale, fourth / scale)


def gev_shape(l_skewness: np.ndarray | float) -> np.ndarray:
    """The xi of the GEV with this L-skewness (Hosking, Wallis & Wood 1985, Technometrics 27)."""
    c = 2.0 / (3.0 + np.asarray(l_skewness)) - np.log(2.0) / np.log(3.0)
    return -7.8590 * c - 2.9554 * c * c
