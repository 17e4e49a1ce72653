"""Dense Cholesky algebra that lets other threads run, which SciPy's own wrappers do not.

These are SciPy's routines, by its Cython interface. Matrices are in Fortran's order. Only
`invert_in_place` is a kernel, so that Laplace's method, which uses the rest, compiles nothing.
"""

import ctypes
from functools import cache, lru_cache
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types

from pymc_maxid.kernels.jit import kernel
from pymc_maxid.kernels.linking import from_cython

# Fortran takes every argument by its address.
_potrf = from_cython("scipy.linalg.cython_lapack", "dpotrf", types.void(*[types.uintp] * 5))
_potri = from_cython("scipy.linalg.cython_lapack", "dpotri", types.void(*[types.uintp] * 5))
_trsv = from_cython("scipy.linalg.cython_blas", "dtrsv", types.void(*[types.uintp] * 8))
_trsm = from_cython("scipy.linalg.cython_blas", "dtrsm", types.void(*[types.uintp] * 11))


@cache
def _function(symbol: str, count: int) -> Any:
    address = llvmlite.binding.address_of_symbol(symbol)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _address(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        assert x.flags.f_contiguous
        return x.ctypes.data
    if isinstance(x, bytes):
        return x
    return ctypes.byref(ctypes.c_int(x) if isinstance(x, int) else ctypes.c_double(x))


def _call(routine: types.ExternalFunction, *arguments: Any) -> None:
    """Call a routine from Python, on letters, numbers and arrays."""
    _function(routine.symbol, len(arguments))(*map(_address, arguments))


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Overwrite a symmetric matrix. The result's lower triangle is its factor L."""
    factor, status = np.asfortranarray(matrix.T, float), np.zeros(1, np.intc)
    _call(_potrf, b"L", len(factor), factor, len(factor) or 1, status)
    if status[0]:
        raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
    return factor


@lru_cache(maxsize=8)
def _upper(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool).T


def inverse(factor: np.ndarray) -> np.ndarray:
    """Of L L'."""
    lower = factor.copy("F")
    _call(_potri, b"L", len(lower), lower, len(lower) or 1, np.zeros(1, np.intc))
    return np.where(_upper(len(lower)), lower.T, lower)


def solve_triangle(factor: np.ndarray, columns: np.ndarray, transposed: bool) -> None:
    """Overwrite `columns` (row, column), in C's order, with L or L' inverted times them."""
    size, count = columns.shape
    if not columns.size:
        return
    if count == 1:  # the general routine would first copy the whole factor
        _call(_trsv, b"L", b"T" if transposed else b"N", b"N", size, factor, size, columns.T, 1)
    else:
        how = b"N" if transposed else b"T"
        _call(_trsm, b"R", b"L", how, b"N", count, size, 1.0, factor, size, columns.T, count)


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
