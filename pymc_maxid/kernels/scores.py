"""Normal scores z = Phi^-1(exp(-t)), from log t and back, at the speed of a table."""

import math

import numpy as np
from numba import types
from scipy.interpolate import CubicHermiteSpline

from pymc_maxid.kernels.gev import from_normal, to_normal
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.linking import from_cython

# The table covers probabilities from 1e-175 to 1 - 2e-9, with an error below 1e-9.
_FIRST, _LAST, _STEP = -20.0, 6.0, 1.0 / 64.0
_LIMIT = 300.0  # of |log t|; beyond it the margins give a value no probability anyway
_FARTHEST = 12.0  # of |z| on the way back; one score in 1e32 lies beyond it
_ROOT_TWO_PI = math.sqrt(2.0 * math.pi)
# The normal quantile of exp(x). The second argument is Cython's own dispatch flag.
_ndtri_exp = from_cython(
    "scipy.special.cython_special", "ndtri_exp", types.double(types.double, types.intc)
)


def _tables() -> list[np.ndarray]:
    """For z and for log t, a cubic (interval, 4) for each interval, highest power first."""

    def slope(log_t: np.ndarray, z: np.ndarray) -> np.ndarray:
        return -_ROOT_TWO_PI * np.exp(log_t - np.exp(log_t) + 0.5 * z * z)

    log_t = np.arange(_FIRST, _LAST + 2.0 * _STEP, _STEP)
    z = np.arange(-_FARTHEST, _FARTHEST + 2.0 * _STEP, _STEP)
    forth = CubicHermiteSpline(log_t, to_normal(log_t), slope(log_t, to_normal(log_t)))
    back = CubicHermiteSpline(z, from_normal(z), 1.0 / slope(from_normal(z), z))
    return [np.ascontiguousarray(spline.c.T) for spline in (forth, back)]


_CUBICS, _CUBICS_BACK = _tables()


@kernel
def normal_scores(log_t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z and dz / d log t, both (year, station). Where log t is NaN, both are 0."""
    scores, slopes = np.zeros(log_t.shape), np.zeros(log_t.shape)
    for i in range(log_t.shape[0]):
        for s in range(log_t.shape[1]):
            x = log_t[i, s]
            if _FIRST < x < _LAST:
                cell = np.uint32((x - _FIRST) * (1.0 / _STEP))
                h, c = x - (_FIRST + _STEP * cell), _CUBICS[cell]
                scores[i, s] = ((c[0] * h + c[1]) * h + c[2]) * h + c[3]
                slopes[i, s] = (3.0 * c[0] * h + 2.0 * c[1]) * h + c[2]
            elif not math.isnan(x):
                x = min(max(x, -_LIMIT), _LIMIT)
                z = scores[i, s] = _ndtri_exp(-math.exp(x), np.intc(0))
                # Far down the lower tail the exact form cancels, and t is about z^2 / 2.
                exact = -_ROOT_TWO_PI * math.exp(x - math.exp(x) + 0.5 * z * z)
                slopes[i, s] = exact if x < 15.0 else 0.5 * z
    return scores, slopes


@inline
def simulated_log_t(score: float) -> float:
    """`gev.from_normal` of a standard normal draw."""
    x = min(max(score, -_FARTHEST), _FARTHEST) + _FARTHEST
    cell = np.uint32(x * (1.0 / _STEP))
    h, c = x - _STEP * cell, _CUBICS_BACK[cell]
    return ((c[0] * h + c[1]) * h + c[2]) * h + c[3]
