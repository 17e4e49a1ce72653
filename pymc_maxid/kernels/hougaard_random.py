"""Draws from H(alpha, alpha, theta), in a time that is bounded over theta.

Tilting Kanter's representation by exp(-theta x), with phi = theta^alpha, gives

    X = alpha theta^(alpha - 1) zeta(v) R^(1 - 1 / alpha),
    p(v, R) proportional to zeta(v) exp(-phi zeta(v) psi(R)),
    psi(R) = (1 - alpha) R + alpha R^(1 - 1 / alpha).

Both zeta and psi are at least 1, so zeta psi >= zeta + psi - 1 and a product of two
one-dimensional envelopes bounds p at every phi.
"""

import math

import numpy as np

from pymc_maxid.kernels.hougaard import log_zolotarev
from pymc_maxid.kernels.jit import inline, kernel

_PLAIN_REJECTION_BELOW = 2.0  # of phi; e^phi tries on average
_NORMAL_ABOVE = 1e10  # the skewness is about phi^(-1/2), and the envelopes lose their digits


@inline
def _log_stable(rng: np.random.Generator, alpha: float) -> float:
    v = math.pi * (1.0 - rng.random())
    spread = (1.0 - alpha) * math.log((1.0 - alpha) / rng.standard_exponential())
    return math.log(alpha) + (log_zolotarev(v, alpha) + spread) / alpha


@inline
def _psi_excess(offset: float, alpha: float) -> float:
    """psi(1 + offset) - 1, which is convex and steeper on the left."""
    return (1.0 - alpha) * offset + alpha * math.expm1((1.0 - 1.0 / alpha) * math.log1p(offset))


@inline
def _log_ratio_to_mean(rng: np.random.Generator, alpha: float, phi: float) -> float:
    reach = math.sqrt(alpha / ((1.0 - alpha) * phi))
    while phi * _psi_excess(reach, alpha) < 1.0:
        reach *= 1.5
    curvature = (phi - 1.0) * alpha * (1.0 - alpha)  # log zeta >= alpha (1 - alpha) v^2 / 2
    while True:
        if curvature > 0.2:
            v = abs(rng.standard_normal()) / math.sqrt(curvature)
            log_envelope = -0.5 * curvature * v * v
        else:
            v, log_envelope = math.pi * rng.random(), 0.0
        # In units of `reach`, R - 1 is flat on [-1, 1] and falls off as exp(-|x|) beyond.
        x = rng.random() * (1.0 + 1.0 / math.e)
        if x > 1.0:
            x = 1.0 + rng.standard_exponential()
            log_envelope -= x
        offset = reach * x if rng.random() < 0.5 else -reach * x
        if not 0.0 < v < math.pi or offset <= -1.0:
            continue
        log_zeta = log_zolotarev(v, alpha)
        excess = math.expm1(log_zeta) + math.exp(log_zeta) * _psi_excess(offset, alpha)
        if log_zeta - phi * excess - log_envelope > -rng.standard_exponential():
            return log_zeta + (1.0 - 1.0 / alpha) * math.log1p(offset)


@kernel
def draw_log(rng: np.random.Generator, alpha: float, theta: float) -> float:
    """The logarithm of one draw."""
    if not (0.0 < alpha < 1.0 and 0.0 <= theta < np.inf):
        raise ValueError("The Hougaard distribution needs 0 < alpha < 1 and a finite theta >= 0.")
    if theta == 0.0:
        return _log_stable(rng, alpha)
    phi, log_theta = theta**alpha, math.log(theta)
    while phi < _PLAIN_REJECTION_BELOW:
        log_x = _log_stable(rng, alpha)
        if math.exp(log_x + log_theta) < rng.standard_exponential():
            return log_x
    log_mean = math.log(alpha * phi) - log_theta
    if phi > _NORMAL_ABOVE:
        return log_mean + math.sqrt((1.0 - alpha) / (alpha * phi)) * rng.standard_normal()
    return log_mean + _log_ratio_to_mean(rng, alpha, phi)


@kernel
def draw_logs(rng: np.random.Generator, alpha: float, theta: float, count: int) -> np.ndarray:
    """The logarithms of `count` independent draws."""
    result = np.empty(count)
    for i in range(count):
        result[i] = draw_log(rng, alpha, theta)
    return result
