"""The No-U-Turn sampler under a unit metric and a step size that the caller holds.

A trajectory doubles, forward or backward, until it turns back on itself (Hoffman & Gelman 2014).
The draw is one of its points, chosen in proportion to exp(-energy) with a bias toward the newer
half (Betancourt 2017, appendix A). The libraries' samplers cannot be used here: they keep their
tuning to themselves, so a chain could not be saved and continued.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_maxid.inference.hmc.transition import DIVERGENCE, Density, Phase, leap, phase


class _Stretch(NamedTuple):
    """A stretch of trajectory, with its ends in the order in which they were reached."""

    first: Phase
    last: Phase
    chosen: Phase
    log_weight: float
    momentum_sum: np.ndarray

    def reversed(self) -> "_Stretch":
        return self._replace(first=self.last, last=self.first)


def _leaf(point: Phase) -> _Stretch:
    return _Stretch(point, point, point, -point.energy, point.momentum)


def _turns(old: _Stretch, new: _Stretch) -> bool:
    """Whether two adjoining stretches turn back: as a whole, or either with one point more."""
    spans = (
        (old.first, new.last, old.momentum_sum + new.momentum_sum),
        (old.first, new.first, old.momentum_sum + new.first.momentum),
        (old.last, new.last, old.last.momentum + new.momentum_sum),
    )
    return any(total @ a.momentum <= 0.0 or total @ b.momentum <= 0.0 for a, b, total in spans)


class _Trajectory:
    """One transition from `start`. Stretches of under `least_depth` doublings may turn freely."""

    def __init__(
        self, density: Density, start: Phase, least_depth: int, rng: np.random.Generator
    ) -> None:
        self._density, self._start, self._least_depth, self._rng = density, start, least_depth, rng
        self._steps, self._acceptance, self._diverging = 0, 0.0, False

    def _leapfrog(self, point: Phase, step: float) -> _Stretch | None:
        point = leap(self._density, point, step)
        self._steps += 1
        if not (error := point.energy - self._start.energy) < DIVERGENCE:
            self._diverging = True
            return None
        self._acceptance += np.exp(-max(error, 0.0))
        return _leaf(point)

    def _joined(self, old: _Stretch, new: _Stretch, favour_new: bool) -> _Stretch:
        total = np.logaddexp(old.log_weight, new.log_weight)
        against = (old.log_weight if favour_new else total) - new.log_weight
        chosen = new.chosen if self._rng.standard_exponential() > against else old.chosen
        return _Stretch(old.first, new.last, chosen, total, old.momentum_sum + new.momentum_sum)

    def _grown(self, point: Phase, step: float, depth: int) -> _Stretch | None:
        """The next 2^depth points; None if they diverge or turn back."""
        if depth == 0:
            return self._leapfrog(point, step)
        old = self._grown(point, step, depth - 1)
        new = old and self._grown(old.last, step, depth - 1)
        if not old or not new or (depth >= self._least_depth and _turns(old, new)):
            return None
        return self._joined(old, new, favour_new=False)

    def run(self, step_size: float, most_depth: int) -> tuple[Phase, dict[str, Any]]:
        """The draw and its statistics."""
        tree, step, depth, ended = _leaf(self._start), step_size, 0, False
        while depth < most_depth and not ended:
            if self._rng.random() < 0.5:
                tree, step = tree.reversed(), -step
            if not (new := self._grown(tree.last, step, depth)):
                ended = True
                break
            depth += 1
            ended = depth >= self._least_depth and _turns(tree, new)
            tree = self._joined(tree, new, favour_new=True)
        return tree.chosen, {
            "lp": tree.chosen.logp,
            "energy": tree.chosen.energy,
            "diverging": self._diverging,
            "n_steps": self._steps,
            "tree_depth": depth,
            "reached_max_treedepth": not ended,
            "step_size": step_size,
            "acceptance_rate": self._acceptance / self._steps,
        }


def run_nuts(
    density: Density, size: int, draws: int, step_size: float, depths: tuple[int, int], seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draws (draw, size) from the origin on, and their statistics under ArviZ's names.

    `density` gives the log-density and its gradient; where they are not finite, the trajectory
    counts as divergent. `depths` are the least and the most doublings.
    """
    rng, origin = np.random.default_rng(seed), np.zeros(size)
    point, positions, stats = phase(origin, origin, *density(origin)), [], []
    for _ in range(draws):
        start = phase(point.position, rng.standard_normal(size), point.logp, point.gradient)
        point, own = _Trajectory(density, start, depths[0], rng).run(step_size, depths[1])
        positions.append(point.position)
        stats.append(own)
    return np.array(positions), {name: np.array([s[name] for s in stats]) for name in stats[0]}
