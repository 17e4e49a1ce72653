"""The second stage of a cut posterior: the dependence, given each draw of the margins.

One exact chain moves given the margins' mean. For each draw of the margins, a short *nested chain*
starts from its state. None is fed back: one chain whose margins changed at every step would never
catch up with them, and its answer would depend on the sampler (Plummer 2015).
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm

from pymc_maxid.inference.cut.stages import Stages
from pymc_maxid.model.graph.variables import Arrays

type MakeSampler = Callable[[pm.Model, Mapping[str, Any]], Any]

DRAWS_PER_STATE = 2  # nested chains forget their start, so they can share one
_CENTRE, _DEPENDENCE = "centre/", "dependence/"


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays whose names have this prefix, without it."""
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


class SecondStage:
    """`make` gives a sampler that keeps one draw at a time.

    Attributes
    ----------
    sampler
        None if the dependence has nothing free.
    """

    def __init__(self, stages: Stages, initvals: Mapping[str, Any], make: MakeSampler) -> None:
        own = {name: value for name, value in initvals.items() if name not in stages.given}
        self._given = stages.given
        self.sampler: Any = make(stages.dependence, own) if stages.dependence.free_RVs else None

    def _hold(self, given: Arrays) -> None:
        for name, shared in self._given.items():
            shared.set_value(np.asarray(given[name], shared.dtype))

    def start(self, centres: Iterable[Arrays], rng: np.random.Generator) -> tuple[Arrays, Any]:
        """The first of the `centres` that will do, and the chain's first state.

        Each draw's support holds the data, but that of their mean need not.
        """
        for centre in filter(None, centres):
            self._hold(centre)
            try:
                return centre, self.sampler.start(rng)
            except ValueError as error:
                failure = error
        raise failure

    def advance(
        self, state: Any, centre: Arrays, rng: np.random.Generator
    ) -> tuple[Any, Arrays | None]:
        """The exact chain's next state, and its statistics; None for those while it tunes."""
        self._hold(centre)
        state, kept, stats = self.sampler.advance(state, rng)
        return state, {name: x[0] for name, x in stats.items()} if kept else None

    def nested(
        self, state: Any, given: Arrays, stats: Arrays, rng: np.random.Generator
    ) -> tuple[Arrays, dict[str, Any]]:
        """A draw for what the margins have `given`, and the `stats` with its chain's added."""
        self._hold(given)
        values, moved, diverged = self.sampler.nested(state, rng)
        diverged = bool(diverged or stats.get("diverging", False))
        return values, stats | {"followed": moved, "diverging": diverged}

    def pack(self, centre: Arrays, state: Any) -> Arrays:
        own = {} if state is None else self.sampler.pack(state)
        arrays = {_CENTRE + name: x for name, x in centre.items()}
        return arrays | {_DEPENDENCE + name: x for name, x in own.items()}

    def unpack(self, arrays: Arrays) -> tuple[Arrays, Any]:
        own = under(_DEPENDENCE, arrays)
        return under(_CENTRE, arrays), self.sampler.unpack(own) if own else None
