"""Hamiltonian Monte Carlo with long trajectories, under a unit metric.

NUTS stops when the many well-whitened coordinates turn back, long before the factors have moved,
and picks a point part of the way along. Here the length is given and the chain goes to the far end.

A trajectory that diverges may be tried again with half the step. That is delayed rejection, and
exact: the move stands only if the longer steps would have diverged from its end too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

type Density = Callable[[np.ndarray], tuple[float, np.ndarray]]

DIVERGENCE = 1000.0  # nats
_JITTER = 0.2  # of the step, so that no coordinate's period matches the trajectory


class Phase(NamedTuple):
    position: np.ndarray
    momentum: np.ndarray
    logp: float
    gradient: np.ndarray
    energy: float


def phase(position: np.ndarray, momentum: np.ndarray, logp: float, gradient: np.ndarray) -> Phase:
    with np.errstate(over="ignore"):
        energy = 0.5 * float(momentum @ momentum) - logp
    return Phase(position, momentum, logp, gradient, energy)


def leap(density: Density, point: Phase, step: float) -> Phase:
    """One leapfrog step."""
    momentum = point.momentum + 0.5 * step * point.gradient
    position = point.position + step * momentum
    logp, gradient = density(position)
    return phase(position, momentum + 0.5 * step * gradient, logp, gradient)


def _leapfrog(
    density: Density, point: Phase, step: float, steps: int
) -> tuple[Phase | None, np.ndarray]:
    """The end, or None after a divergence, and the energy after each step up to there."""
    energies = [point.energy]
    for _ in range(steps):
        point = leap(density, point, step)
        # One step's error is the same in both directions, so stopping keeps the balance.
        if not abs(point.energy - energies[-1]) < DIVERGENCE:
            return None, np.array(energies[1:])
        energies.append(point.energy)
    return point, np.array(energies[1:])


def _diverges_backward(density: Density, end: Phase, step: float, steps: int) -> bool:
    return _leapfrog(density, end, -step, steps)[0] is None


def hmc_transition(
    density: Density,
    size: int,
    step_size: float,
    steps: int,
    rng: np.random.Generator,
    retries: int = 0,
) -> tuple[np.ndarray, dict[str, Any]]:
    """One draw from the origin, after `steps` leapfrog steps, and its statistics for ArviZ.

    The statistics are those of the last try, of at most 1 + `retries`.
    """
    origin = np.zeros(size)
    start = drawn = phase(origin, rng.standard_normal(size), *density(origin))
    jitter, sizes = rng.uniform(1 - _JITTER, 1 + _JITTER), []
    for halvings in range(1 + retries):
        sizes.append(step_size / 2**halvings)
        end, energies = _leapfrog(density, start, jitter * sizes[-1], steps)
        if end is not None:
            break
    if (
        end is not None
        and rng.standard_exponential() > end.energy - start.energy
        and all(_diverges_backward(density, end, jitter * step, steps) for step in sizes[:-1])
    ):
        drawn = end
    return drawn.position, {
        "lp": drawn.logp,
        "energy": drawn.energy,
        "diverging": end is None,
        "n_steps": len(energies),
        "step_size": sizes[-1],
        "acceptance_rate": np.exp(np.minimum(start.energy - energies, 0.0)).sum() / steps,
        "accepted": drawn is end,
    }
