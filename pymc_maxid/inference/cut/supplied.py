"""A cut posterior whose margins are drawn beforehand, as Laplace's method can."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pymc_maxid.inference.cut.second_stage import DRAWS_PER_STATE, MakeSampler, SecondStage
from pymc_maxid.inference.cut.stages import cut
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Arrays, Variables, stacked

_CENTRE_DRAWS = 50  # the mean of so many lies within a seventh of a standard deviation


def share_of(margins: Arrays, chain: int, draws: int) -> Arrays:
    """A chain's own draws of the `margins` (draw, ...).

    Chains begin at 0, 1/2, 1/4, 3/4 and so on of the way, so that they overlap as late as they can,
    however many there are.
    """
    start = int(f"{chain:b}"[::-1], 2) / 2 ** chain.bit_length()
    places = np.arange(max(draws + DRAWS_PER_STATE, _CENTRE_DRAWS))
    return {n: x.take(int(start * len(x)) + places, 0, mode="wrap") for n, x in margins.items()}


class SuppliedState(NamedTuple):
    """`centre` and `dependence` are as in `TwoStageState`."""

    iteration: int
    centre: Arrays
    dependence: Any


class SuppliedMarginsChain:
    """See `chains.Sampler`. The dependence must have a free variable.

    Attributes
    ----------
    margins : dict
        The running chain's `share_of` the margins' draws, which the caller sets.
    """

    def __init__(
        self, reading: Reading, initvals: Mapping[str, Any], tune: int, thin: int, make: MakeSampler
    ) -> None:
        stages, self._tune, self._thin = cut(reading), tune, thin
        self._variables, self.dependence = Variables(reading), SecondStage(stages, initvals, make)
        self._handed = Variables(stages.margins).function(stages.handed)
        self.margins: Arrays = {}

    def _draw(self, number: int) -> Arrays:
        return {name: x[number] for name, x in self.margins.items()}

    def start(self, rng: np.random.Generator) -> SuppliedState:
        given = [self._handed(self._draw(number)) for number in range(_CENTRE_DRAWS)]
        mean = {name: x.mean(axis=0) for name, x in stacked(given).items()}
        return SuppliedState(0, *self.dependence.start([mean, given[0]], rng))

    def pack(self, state: SuppliedState) -> Arrays:
        return self.dependence.pack(*state[1:]) | {"iteration": np.array(state.iteration)}

    def unpack(self, arrays: Arrays) -> SuppliedState:
        return SuppliedState(int(arrays["iteration"]), *self.dependence.unpack(arrays))

    def advance(
        self, state: SuppliedState, rng: np.random.Generator
    ) -> tuple[SuppliedState, Arrays, Arrays]:
        moved, held = self.dependence.advance(state.dependence, state.centre, rng)
        if held is None:
            return SuppliedState(moved.iteration, state.centre, moved), {}, {}
        first, draws, stats = (state.iteration - self._tune) // self._thin, [], []
        for values in map(self._draw, range(first, first + DRAWS_PER_STATE)):
            own, row = self.dependence.nested(moved, self._handed(values), held, rng)
            draws.append(self._variables.record(values | own))
            stats.append(row)
        iteration = state.iteration + DRAWS_PER_STATE * self._thin
        return SuppliedState(iteration, state.centre, moved), stacked(draws), stacked(stats)
