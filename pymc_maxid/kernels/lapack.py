"""Dense Cholesky algebra that lets other threads run, which SciPy's own wrappers do not.

These are SciPy's routines, by its Cython interface. Matrices are in Fortran's order.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address


def _routine(module: str, name: str) -> Callable[..., None]:
    """It takes letters, Python numbers and arrays, and passes each by its address."""
    address = get_cython_function_address(f"scipy.linalg.{module}", name)

    def call(*arguments: Any) -> None:
        held = [np.array(x, np.intc) if isinstance(x, int) else np.asarray(x) for x in arguments]
        assert all(x.flags.f_contiguous for x in held)
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(held))(address)
        function(*(x.ctypes.data for x in held))

    return call


_potrf, _potri = _routine("cython_lapack", "dpotrf"), _routine("cython_lapack", "dpotri")
_trsm = _routine("cython_blas", "dtrsm")


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Overwrite a symmetric matrix. The result's lower triangle is its factor L."""
    factor, status = np.asfortranarray(matrix.T, float), np.zeros(1, np.intc)
    _potrf(b"L", len(factor), factor, len(factor), status)
    if status[0]:
        raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
    return factor


def inverse(factor: np.ndarray) -> np.ndarray:
    """Of L L'."""
    lower = factor.copy("F")
    _potri(b"L", len(lower), lower, len(lower), np.zeros(1, np.intc))
    return np.where(np.tri(len(lower), dtype=bool).T, lower.T, lower)


def solve_triangle(factor: np.ndarray, columns: np.ndarray, transposed: bool) -> None:
    """Overwrite `columns` (row, column), in C's order, with L or L' inverted times them."""
    (size, count), how = columns.shape, b"N" if transposed else b"T"
    _trsm(b"R", b"L", how, b"N", count, size, 1.0, factor, size, columns.T, count)
