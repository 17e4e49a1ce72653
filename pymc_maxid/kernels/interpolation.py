"""A station's margin between `CURVE_TERMS` nodes, for samplers that allow a small error.

The margin is solved at the nodes as if they were years (see `station`), and polynomials in log t
carry it to the real years. The gradient goes back to the nodes by the transposed map.
"""

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from pymc_maxid.kernels.jit import inline
from pymc_maxid.kernels.lanes import WIDTH, fill, load, polynomial, total
from pymc_maxid.kernels.margin import CURVE_FIT, CURVE_NODES, CURVE_TERMS, fit_curve
from pymc_maxid.kernels.station import (
    D_LOG_U,
    LOG_SLOPE,
    LOG_T,
    LOG_U,
    SEED,
    SLOPE_RATE,
    U_RATE,
    get,
    put,
)

_CARRIED = (LOG_U, LOG_SLOPE, U_RATE, SLOPE_RATE)
_CURVE_FIT_TRANSPOSED = CURVE_FIT.T.copy()
CURVE_ROWS = len(_CARRIED)


@inline
def place_nodes(nodes: np.ndarray, middle: float, radius: float) -> None:
    for i in range(0, CURVE_TERMS, WIDTH):
        put(nodes, LOG_T, i, middle + radius * load(CURVE_NODES, i))


@inline
def fit_curves(nodes: np.ndarray, curves: np.ndarray) -> float:
    """Polynomials through the solved nodes. Returns an estimate of the log-density's error."""
    error = 0.0
    for number in range(CURVE_ROWS):
        own = fit_curve(nodes[_CARRIED[number]], curves[number], CURVE_FIT)
        error += own if number < 2 else 0.0
    return error


@inline
def interpolate(curves: np.ndarray, middle: float, radius: float, rows: np.ndarray) -> None:
    """The margin at the years of `rows`."""
    for number in range(CURVE_ROWS):
        curve = to_fixed_tuple(curves[number], CURVE_TERMS)
        for i in range(0, rows.shape[1], WIDTH):
            x = (get(rows, LOG_T, i) - middle) * (1.0 / radius)
            put(rows, _CARRIED[number], i, polynomial(x, curve))


@inline
def pull_to_nodes(
    rows: np.ndarray, middle: float, radius: float, curves: np.ndarray, nodes: np.ndarray
) -> None:
    """Give the nodes the seeds that stand for those of the years. Uses up `curves` and log u."""
    size = rows.shape[1]
    for i in range(0, size, WIDTH):
        put(rows, LOG_U, i, (get(rows, LOG_T, i) - middle) * (1.0 / radius))
        put(rows, LOG_SLOPE, i, fill(1.0))
    for degree in range(CURVE_TERMS):
        seed = d_log_u = fill(0.0)
        for i in range(0, size, WIDTH):
            power = get(rows, LOG_SLOPE, i)
            seed += power * get(rows, SEED, i)
            d_log_u += power * get(rows, D_LOG_U, i)
            put(rows, LOG_SLOPE, i, power * get(rows, LOG_U, i))
        curves[0, degree], curves[1, degree] = total(seed), total(d_log_u)
    fit_curve(curves[0], nodes[SEED], _CURVE_FIT_TRANSPOSED)
    fit_curve(curves[1], nodes[D_LOG_U], _CURVE_FIT_TRANSPOSED)
