"""The second stage of a cut posterior: the dependence, given each draw of the margins.

One exact chain moves given the margins' mean. For each draw of the margins, a short *nested chain*
starts from its state. None is fed back: one chain whose margins changed at every step would never
catch up with them, and its answer would depend on the sampler (Plummer 2015).
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm

from pymc_maxid.inference.cut.stages import cut
from pymc_maxid.inference.draws import STAT, UNWIDENED, prefixed, under
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.model.graph.variables import Arrays, Variables, stacked

DRAWS_PER_STATE = 2  # nested chains forget their start, so they can share one
CENTRE_DRAWS = 50  # the mean of so many lies within a seventh of a standard deviation
_CENTRE, _DEPENDENCE = "centre/", "dependence/"


class NestedState(NamedTuple):
    """The exact chain's state, and the mean of the margins that it is given."""

    exact: Any
    centre: Arrays

    @property
    def iteration(self) -> int:
        return self.exact.iteration


class NestedChain:
    """See `chains.Sampler`. `make` gives a sampler that keeps one draw at a time."""

    def __init__(self, model: pm.Model, make: Callable[[pm.Model], Any]) -> None:
        self._stages = stages = cut(read_model(model))
        self.sampler = make(stages.dependence)
        self._outputs = Variables(stages.margins).function(stages.outputs)
        self._margins: Iterator[Arrays] = iter(())

    def given(self, margins: Arrays) -> Self:
        """This chain, for these draws (draw, ...) of the margins and their statistics."""
        chain = copy.copy(self)
        rows = zip(*margins.values(), strict=True)
        chain._margins = (dict(zip(margins, row, strict=True)) for row in rows)
        return chain

    def _hold(self, outputs: Arrays) -> None:
        for name, shared in self._stages.placeholders.items():
            shared.set_value(np.asarray(outputs[name], shared.dtype))

    def start(self, rng: np.random.Generator, initvals: Mapping[str, Any]) -> NestedState:
        outputs = [self._outputs(draw) for draw in islice(self._margins, CENTRE_DRAWS)]
        centre = {name: x.mean(axis=0) for name, x in stacked(outputs).items()}
        try:
            self._hold(centre)
            return NestedState(self.sampler.start(rng, initvals), centre)
        except ValueError:  # each draw's support holds the data, but that of their mean need not
            self._hold(outputs[0])
            return NestedState(self.sampler.start(rng, initvals), outputs[0])

    def advance(
        self, state: NestedState, rng: np.random.Generator
    ) -> tuple[NestedState, Arrays, Arrays]:
        self._hold(state.centre)
        exact, kept, own = self.sampler.advance(state.exact, rng)
        unwidened = {UNWIDENED + name: x[0] for name, x in kept.items()}
        draws, stats = [], []
        for margins in islice(self._margins, DRAWS_PER_STATE if kept else 0):
            self._hold(self._outputs(margins))
            values, moved, diverged = self.sampler.nested(exact, rng)
            of_margins, of_exact = under(STAT, margins), {name: x[0] for name, x in own.items()}
            diverged |= any(part.get("diverging", False) for part in (of_margins, of_exact))
            variables = {name: x for name, x in margins.items() if not name.startswith(STAT)}
            draws.append(variables | values | unwidened)
            stats.append(of_margins | of_exact | {"followed": moved, "diverging": diverged})
        return state._replace(exact=exact), stacked(draws), stacked(stats)

    def pack(self, state: NestedState) -> Arrays:
        own = prefixed(_DEPENDENCE, self.sampler.pack(state.exact))
        return own | prefixed(_CENTRE, state.centre) | {"iteration": np.array(state.iteration)}

    def unpack(self, arrays: Arrays) -> NestedState:
        return NestedState(self.sampler.unpack(under(_DEPENDENCE, arrays)), under(_CENTRE, arrays))
