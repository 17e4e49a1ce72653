"""SciPy's compiled routines for kernels, linked by name so that kernels stay cacheable."""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from pymc_maxid.kernels.jit import kernel


def _link(module: str, name: str, signature: Any) -> Any:
    symbol = f"pymc_maxid_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(module, name))
    return types.ExternalFunction(symbol, signature)


_FACTOR_SIGNATURE = types.void(*[types.uintp] * 5)
_potrf = _link("scipy.linalg.cython_lapack", "dpotrf", _FACTOR_SIGNATURE)
_potri = _link("scipy.linalg.cython_lapack", "dpotri", _FACTOR_SIGNATURE)
# The normal quantile of exp(x). The second argument is Cython's own dispatch flag.
ndtri_exp = _link(
    "scipy.special.cython_special", "ndtri_exp", types.double(types.double, types.intc)
)


@kernel
def invert_in_place(matrix: np.ndarray) -> float:
    """Invert a symmetric matrix; returns its log-determinant, NaN if not positive definite."""
    n = matrix.shape[0]
    if n == 0:
        return 0.0
    words = np.array([ord("L"), n, 0], np.int32)
    triangle, order, status = words[0:].ctypes.data, words[1:].ctypes.data, words[2:].ctypes.data
    _potrf(triangle, order, matrix.ctypes.data, order, status)
    if words[2] != 0:
        return np.nan
    log_determinant = 0.0
    for i in range(n):
        log_determinant += 2.0 * np.log(matrix[i, i])
    _potri(triangle, order, matrix.ctypes.data, order, status)
    for i in range(n):
        for j in range(i):
            matrix[i, j] = matrix[j, i]
    return log_determinant if words[2] == 0 else np.nan
