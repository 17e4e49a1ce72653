"""Carrying a draw of one distribution to a draw of a nearby one, under a unit metric.

The functions take a density about the draw, which lies at 0, and return the move.
"""

from collections.abc import Sequence

import numpy as np

from pymc_maxid.inference.hmc.transition import Density, hmc_transition

# A quarter period forgets a whitened coordinate's start at once. A longer trajectory would swing
# past the new centre, and so spread the draws too widely.
QUARTER_PERIOD = np.pi / 2.0
_MOST_STEPS = 16
_MOST_CLIMBING_STEPS = 200
_STEEP = 3.0  # times the slope at a typical draw, which is the root of the number of coordinates


def _about(density: Density, origin: np.ndarray) -> Density:
    return lambda move: density(origin + move)


def settle(
    density: Density,
    start: np.ndarray,
    step_size: float,
    lengths: Sequence[float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """The point after trajectories of these `lengths` from `start`, and how many were accepted."""
    y, accepted = start, 0
    for length in lengths:
        steps = min(int(np.ceil(length / step_size)), _MOST_STEPS)
        step = min(length / steps, step_size)
        move = hmc_transition(_about(density, y), y.size, step, steps, rng)[0]
        y, accepted = y + move, accepted + bool(move.any())
    return y, accepted


def _climb(density: Density, size: int) -> np.ndarray:
    """The move uphill until the slope is not steep. Its steps are short, so as not to overshoot."""
    y, stride = np.zeros(size), 1.0
    height, uphill = density(y)
    for _ in range(_MOST_CLIMBING_STEPS):
        if (steepness := np.linalg.norm(uphill)) < _STEEP * np.sqrt(size):
            break
        offer = y + stride * uphill / steepness
        logp, gradient = density(offer)
        if logp > height:
            y, height, uphill = offer, logp, gradient
        else:
            stride /= 2.0
    return y


def carry(
    density: Density,
    size: int,
    step_size: float,
    lengths: Sequence[float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """As `settle` from 0, even if the new distribution all but rules that point out.

    The slope there is then so steep that most trajectories fail, so the point first climbs.
    """
    y, accepted = settle(density, np.zeros(size), step_size, lengths, rng)
    if 2 * accepted < len(lengths) and (start := _climb(density, size)).any():
        return settle(density, start, step_size, lengths, rng)
    return y, accepted
