"""The Monte Carlo error of an estimate from several chains, which need not agree.

The draws are cut into blocks: whole chains, then halves of chains, and so on, until there are at
least 16. Each cut gives a jackknife error, and the largest counts. Whole chains show separate
modes, and short blocks steady the error when the chains are few. For independent draws it is a
tenth to a third too large on average.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

# Levels are good enough with an error of so many posterior sd, at this share of the stations.
MAX_ERROR, STATION_SHARE = 0.3, 0.99
_LEAST_BLOCKS = 16


def block_labels(chains: int, draws: int) -> np.ndarray:
    """The shortest block (chain, draw) that each draw lies in, numbered chain after chain."""
    pieces = 1
    while chains * pieces < _LEAST_BLOCKS and 2 * pieces <= draws:
        pieces *= 2
    return pieces * np.arange(chains)[:, None] + np.arange(draws) * pieces // draws


def jackknife_error(
    estimate: Callable[[np.ndarray], np.ndarray | float], labels: np.ndarray
) -> np.ndarray:
    """The error of an `estimate`, which takes a mask over the blocks of these `labels`.

    It is NaN for a single draw, and where an estimate is not finite.
    """
    blocks, errors = np.arange(labels.max() + 1), []
    groups = len(labels) if len(labels) > 1 else 2
    with np.errstate(invalid="ignore"):
        while groups <= len(blocks):
            member = blocks * groups // len(blocks)
            without = np.array([estimate(member != group) for group in range(groups)])
            errors.append(without.std(axis=0) * np.sqrt(groups - 1))
            groups *= 2
    return np.max(errors, axis=0) if errors else np.full(np.shape(estimate(blocks >= 0)), np.nan)


def mean_error(values: np.ndarray) -> np.ndarray:
    """The error of the mean of values (chain, draw, ...), in their units; shape (...)."""
    labels = block_labels(*values.shape[:2])
    counts = np.bincount(labels.ravel())
    flat = values.reshape(labels.size, *values.shape[2:])
    sums = np.add.reduceat(flat, np.cumsum(counts) - counts, axis=0, dtype=float)
    return jackknife_error(lambda kept: sums[kept].sum(axis=0) / counts[kept].sum(), labels)


def relative_error(errors: ArrayLike, sds: ArrayLike, count: int) -> float:
    """The error over the sd that 99% of `count` quantities stay within.

    Those beyond the ones given are fixed, and have no error. An unknown error is infinite.
    """
    ratios = np.nan_to_num(np.divide(errors, sds), nan=np.inf, posinf=np.inf)
    every = np.r_[ratios, np.zeros(count - len(ratios))]
    return float(np.quantile(every, STATION_SHARE, method="inverted_cdf"))
