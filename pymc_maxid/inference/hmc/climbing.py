"""A start from which trajectories work, for a chain whose target has just changed."""

import numpy as np

from pymc_maxid.inference.hmc.transition import Density

_MOST_STEPS = 200
_STEEP = 3.0  # times the slope at a typical draw, which is the root of the number of coordinates


def climb(density: Density, size: int) -> np.ndarray:
    """The move uphill from 0, under a unit metric, until the slope is not steep.

    Its steps are short, so as not to overshoot.
    """
    y, stride = np.zeros(size), 1.0
    height, uphill = density(y)
    for _ in range(_MOST_STEPS):
        if (steepness := np.linalg.norm(uphill)) < _STEEP * np.sqrt(size):
            break
        offer = y + stride * uphill / steepness
        logp, gradient = density(offer)
        if logp > height:
            y, height, uphill = offer, logp, gradient
        else:
            stride /= 2.0
    return y
