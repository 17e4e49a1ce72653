"""Hamiltonian Monte Carlo with long trajectories, under a unit metric.

NUTS stops when the many well-whitened coordinates turn back, long before the factors have moved,
and picks a point part of the way along. Here the length is given and the chain goes to the far
end. Windows of states at both ends (Neal 1994) average out the noise in the energy.

A trajectory that diverges may be tried again with half the step. That is delayed rejection, and
exact: the move stands only if the longer steps would have diverged from its end too.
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


class _Start(NamedTuple):
    """A point from which a trajectory runs so many steps `behind`, and the rest ahead."""

    point: _Point
    behind: int

    def others(self, density: Density, step: float, steps: int) -> Iterator[tuple[int, _Point]]:
        """The other points, by their places from 0 to `steps`. A divergence leaves some out."""
        for back, point in enumerate(_integrate(density, self.point, -step, self.behind), 1):
            yield self.behind - back, point
        ahead = _integrate(density, self.point, step, steps - self.behind)
        yield from enumerate(ahead, self.behind + 1)

    def diverges(self, density: Density, step: float, steps: int) -> bool:
        return sum(1 for _ in self.others(density, step, steps)) < steps


class _Window:
    """Holds one of the starts added, chosen in proportion to exp(-energy)."""

    def __init__(self, rng: np.random.Generator, fallback: _Start) -> None:
        self._rng, self.held, self.log_weight = rng, fallback, -np.inf

    def add(self, start: _Start) -> None:
        self.log_weight = np.logaddexp(self.log_weight, -start.point.energy)
        if self._rng.standard_exponential() > self.log_weight + start.point.energy:
            self.held = start


def _window_width(steps: int) -> int:
    return 1 + int(steps * _WINDOW_SHARE)


def _windowed_draw(
    density: Density, start: _Start, step: float, steps: int, rng: np.random.Generator
) -> tuple[_Start, bool, np.ndarray]:
    """The draw, as the start of the same trajectory; if it is the far end's; and the energies."""
    near, far, energies = _Window(rng, start), _Window(rng, start), []
    width = _window_width(steps)
    near.add(start)
    for place, point in start.others(density, step, steps):
        energies.append(point.energy)
        if place < width:
            near.add(_Start(point, place))
        elif place > steps - width:
            far.add(_Start(point._replace(momentum=-point.momentum), steps - place))
    accepted = rng.standard_exponential() > near.log_weight - far.log_weight
    return (far if accepted else near).held, accepted, np.array(energies)


def hmc_transition(
    density: Density,
    size: int,
    step_size: float,
    steps: int,
    rng: np.random.Generator,
    retries: int = 0,
) -> tuple[np.ndarray, dict[str, Any]]:
    """One draw from the origin, after `steps` steps, and its statistics under ArviZ's names.

    The statistics are those of the last try, of at most 1 + `retries`.
    """
    origin = np.zeros(size)
    point = _Point(origin, rng.standard_normal(size), *density(origin))
    jitter = rng.uniform(1 - _JITTER, 1 + _JITTER)
    start, sizes = _Start(point, int(rng.integers(_window_width(steps)))), []
    for halvings in range(1 + retries):
        sizes.append(step_size / 2**halvings)
        drawn, accepted, energies = _windowed_draw(density, start, jitter * sizes[-1], steps, rng)
        if len(energies) == steps:
            break
    diverging = (drawn.diverges(density, jitter * longer, steps) for longer in sizes[:-1])
    if drawn is not start and not all(diverging):
        drawn, accepted = start, False
    return drawn.point.position, {
        "lp": drawn.point.logp,
        "energy": drawn.point.energy,
        "diverging": len(energies) < steps,
        "n_steps": GRADIENTS_PER_STEP * len(energies),
        "step_size": sizes[-1],
        "acceptance_rate": np.exp(np.minimum(point.energy - energies, 0.0)).sum() / steps,
        "accepted": accepted,
    }
