"""exp and log on vector lanes, good to a few units in the last place."""

import math

from pymc_maxid.kernels.jit import inline
from pymc_maxid.kernels.lanes import (
    Vector,
    bits_add,
    bits_and,
    bits_left,
    bits_right,
    clip,
    polynomial,
    where,
)

_LN2 = math.log(2.0)
_LN2_HEAD = 0.693145751953125  # few enough bits that integer multiples are exact
_LN2_TAIL = 1.4286068203094173e-06
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXPM1_SERIES = tuple(1.0 / math.factorial(k) for k in range(1, 14))
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in range(10))


@inline
def _exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """(2^n, e^r - 1) for x = n log 2 + r. Needs |x| < 708."""
    rounded = x * (1.0 / _LN2) + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HEAD - n * _LN2_TAIL
    return bits_add(bits_left(rounded, 52), _ONE_BITS), r * polynomial(r, _EXPM1_SERIES)


@inline
def exp(x: Vector) -> Vector:
    """e^x; 0 below -708, and the value at 708 above it."""
    scale, rest = _exp_parts(clip(x, -708.0, 708.0))
    return where(x < -708.0, 0.0, scale * rest + scale)


@inline
def expm1(x: Vector) -> Vector:
    """e^x - 1 for |x| < 708."""
    scale, rest = _exp_parts(x)
    return scale * rest + (scale - 1.0)


@inline
def log(x: Vector) -> Vector:
    """Logarithm of positive, normal numbers."""
    shifted = bits_add(x, _ONE_BITS - _ROOT_HALF_BITS)
    exponent = bits_add(bits_right(shifted, 52), 0x4330000000000000) - (2.0**52 + 1023.0)
    mantissa = bits_add(bits_and(shifted, 0x000FFFFFFFFFFFFF), _ROOT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LN2 + s * polynomial(s * s, _ATANH_SERIES)


@inline
def log1p_and_reciprocal(x: Vector) -> tuple[Vector, Vector]:
    """log(1 + x) and 1 / (1 + x) for x > -1."""
    rounded = 1.0 + x
    reciprocal = 1.0 / rounded
    return log(rounded) + (x - (rounded - 1.0)) * reciprocal, reciprocal
