"""Hamiltonian Monte Carlo with long trajectories, under a unit metric.

NUTS stops when the many well-whitened coordinates turn back, long before the factors have moved,
and picks a point part of the way along. Here the length is given and the chain goes to the far
end. Windows of states at both ends (Neal 1994) average out the noise in the energy.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

type Density = Callable[[np.ndarray], tuple[float, np.ndarray]]

GRADIENTS_PER_STEP = 2
DIVERGENCE = 1000.0  # nats
# Of the two-stage integrator (Blanes, Casas & Sanz-Serna 2014). For a Gaussian, the energy's
# leading error vanishes at (3 - sqrt 5) / 4; a little more suits longer steps.
_OUTER_KICK = 0.22
_WINDOW_SHARE = 1 / 6  # long enough to average the energy, and short enough to end far away
_JITTER = 0.2  # of the step, so that no coordinate's period matches the trajectory


class _Point(NamedTuple):
    position: np.ndarray
    momentum: np.ndarray
    logp: float
    gradient: np.ndarray

    @property
    def energy(self) -> float:
        with np.errstate(over="ignore"):
            return 0.5 * float(self.momentum @ self.momentum) - self.logp


def _integrate(density: Density, point: _Point, step: float, count: int) -> Iterator[_Point]:
    """The next `count` points, or those before a divergence."""
    energy = point.energy
    for _ in range(count):
        momentum = point.momentum + _OUTER_KICK * step * point.gradient
        position = point.position + 0.5 * step * momentum
        momentum += (1.0 - 2.0 * _OUTER_KICK) * step * density(position)[1]
        position += 0.5 * step * momentum
        logp, gradient = density(position)
        momentum += _OUTER_KICK * step * gradient
        point, before = _Point(position, momentum, logp, gradient), energy
        # One step's error is the same in both directions, so stopping keeps the balance.
        if not abs((energy := point.energy) - before) < DIVERGENCE:
            return
        yield point


class _Window:
    """Holds one of the points added, chosen in proportion to exp(-energy)."""

    def __init__(self, rng: np.random.Generator, fallback: _Point) -> None:
        self._rng, self.point, self.log_weight = rng, fallback, -np.inf

    def add(self, point: _Point) -> None:
        self.log_weight = np.logaddexp(self.log_weight, -point.energy)
        if self._rng.standard_exponential() > self.log_weight + point.energy:
            self.point = point


def hmc_transition(
    density: Density, size: int, step_size: float, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, Any]]:
    """One draw from the origin, after `steps` steps, and its statistics under ArviZ's names."""
    origin = np.zeros(size)
    start = _Point(origin, rng.standard_normal(size), *density(origin))
    step, width = step_size * rng.uniform(1 - _JITTER, 1 + _JITTER), 1 + int(steps * _WINDOW_SHARE)
    behind, near, far = int(rng.integers(width)), _Window(rng, start), _Window(rng, start)
    near.add(start)
    energies = []
    for point in _integrate(density, start, -step, behind):
        near.add(point)
        energies.append(point.energy)
    for index, point in enumerate(_integrate(density, start, step, steps - behind), behind + 1):
        energies.append(point.energy)
        if index < width:
            near.add(point)
        elif index > steps - width:
            far.add(point)
    accepted = rng.standard_exponential() > near.log_weight - far.log_weight
    point = (far if accepted else near).point
    return point.position, {
        "lp": point.logp,
        "energy": point.energy,
        "diverging": len(energies) < steps,
        "n_steps": GRADIENTS_PER_STEP * len(energies),
        "step_size": step_size,
        "acceptance_rate": np.exp(np.minimum(start.energy - np.array(energies), 0.0)).sum() / steps,
        "accepted": accepted,
    }
