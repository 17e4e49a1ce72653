"""Sums for compiled models; see `ops.quick_to_compile`."""

import numpy as np

from pymc_maxid.kernels.jit import kernel


@kernel
def row_sums(x: np.ndarray) -> np.ndarray:
    """The sums (row,) of x (row, column)."""
    result = np.zeros(x.shape[0])
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            result[i] += x[i, j]
    return result
