"""Margins that the dependence cannot bend, and the dependence given them: a cut posterior.

Two exact chains run side by side, and each draw is made from copies of their states.

1. HMC moves the margins under the likelihood of independent stations. A copy is then given the
   uncertainty that shared years leave: by the `Sandwich`, or for other forms by `reweighting`.
2. The dependence moves given the margins' mean. A copy then follows this draw of the margins.

No copy is fed back. One chain whose margins changed at every step would never catch up with them,
and its answer would depend on the sampler (Plummer 2015).
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.geo.geometry import positions
from pymc_maxid.inference.cut.reweighting import reweighting
from pymc_maxid.inference.cut.stages import cut
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.chain import GradientChain
from pymc_maxid.inference.hmc.state import ChainState
from pymc_maxid.inference.laplace import method as laplace
from pymc_maxid.inference.laplace.roles import NotLatentGaussian
from pymc_maxid.reading.model import Reading
from pymc_maxid.reading.variables import Arrays, Variables, stacked

_MARGINS_TUNE = 200  # at most; the first stage is easy whatever the second is
_MOST_MARGINS_THIN = 4  # the block sampler thins by 30, which HMC never needs
_MOST_TRIES = 10  # of fresh year weights for one draw
_DRAWS_PER_STATE = 2  # of the dependence, whose steps cost the most; its copies differ widely
_MARGINS, _CENTRE, _DEPENDENCE = "margins/", "centre/", "dependence/"


def margins_tune(tune: int) -> int:
    """The first stage's warm-up, which comes before the `tune` iterations of the second."""
    return min(tune, _MARGINS_TUNE)


class TwoStageState(NamedTuple):
    """The state of both stages.

    Attributes
    ----------
    centre : dict
        The mean of what the first stage hands to the second, over the end of its warm-up.
    dependence
        The second stage's own state, and None until the margins are tuned.
    """

    iteration: int
    margins: ChainState
    centre: Arrays
    dependence: Any


class MarginsFirstChain:
    """See `chains.Sampler`. `second_stage` makes a sampler that keeps one draw at a time."""

    def __init__(
        self,
        reading: Reading,
        data: xr.Dataset,
        initvals: Mapping[str, Any],
        tune: int,
        thin: int,
        target_accept: float,
        second_stage: Callable[[pm.Model, Mapping[str, Any]], Any],
    ) -> None:
        stages, self._data, self._tune, self._thin = cut(reading), data, tune, thin
        self._variables, self._given = Variables(reading), stages.given
        margins_thin = min(thin, _MOST_MARGINS_THIN)
        own = {name: value for name, value in initvals.items() if name in stages.given}
        rest = {name: value for name, value in initvals.items() if name not in own}
        self._target = target = Target(stages.margins, weighted=True)
        self._margins = GradientChain(
            target, own, "hmc", margins_tune(tune), margins_thin, target_accept, one_by_one=True
        )
        self._handed = target.function(stages.handed)
        has_second = bool(stages.dependence.free_RVs)
        self._dependence = second_stage(stages.dependence, rest) if has_second else None

    @property
    def stages(self) -> tuple[GradientChain, Any]:
        """The samplers of the margins and of the dependence, which is None if nothing is free."""
        return self._margins, self._dependence

    def start(self, rng: np.random.Generator) -> TwoStageState:
        return TwoStageState(0, self._margins.start(rng), {}, None)

    def pack(self, state: TwoStageState) -> Arrays:
        arrays = {_MARGINS + name: x for name, x in state.margins.packed().items()}
        arrays |= {_CENTRE + name: x for name, x in state.centre.items()}
        if self._dependence and state.dependence is not None:
            arrays |= {
                _DEPENDENCE + n: x for n, x in self._dependence.pack(state.dependence).items()
            }
        return arrays | {"iteration": np.array(state.iteration)}

    def unpack(self, arrays: Arrays) -> TwoStageState:
        first, centre, second = (
            {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
            for prefix in (_MARGINS, _CENTRE, _DEPENDENCE)
        )
        dependence = self._dependence.unpack(second) if self._dependence and second else None
        return TwoStageState(
            int(arrays["iteration"]), ChainState.unpacked(first), centre, dependence
        )

    @cached_property
    def _allowance(self) -> Callable[[ChainState, np.random.Generator], Arrays | None]:
        """From a state to its variables with the allowance for shared years; None if that fails."""
        try:
            widen = laplace.allowance(self._target, self._data)
        except (NotLatentGaussian, laplace.Failure):
            return reweighting(self._margins, self._target, positions(self._data))
        return lambda state, rng: widen(self._margins.values(state), rng)

    def _widened(self, state: ChainState, rng: np.random.Generator) -> tuple[Arrays, bool]:
        """A failed try is never kept. If all fail, the chain's own draw is, and is marked."""
        for _ in range(_MOST_TRIES):
            if (values := self._allowance(state, rng)) is not None:
                return values, True
        return self._margins.values(state), False

    def _hold(self, given: Arrays) -> None:
        for name, shared in self._given.items():
            shared.set_value(np.asarray(given[name], shared.dtype))

    def _tune_margins(self, state: TwoStageState, rng: np.random.Generator) -> TwoStageState:
        margins, centre = self._margins.advance(state.margins, rng)[0], state.centre
        if self._dependence:
            # The mean over the second half, in which each call counts by its iterations.
            count = margins.iteration - self._margins.schedule.tune // 2
            given = self._handed(self._margins.values(margins))
            share = min((margins.iteration - state.iteration) / max(count, 1), 1.0)
            centre = {n: x + (1.0 - share) * (centre.get(n, x) - x) for n, x in given.items()}
        return TwoStageState(margins.iteration, margins, centre, None)

    def _with_second_stage(self, state: TwoStageState, rng: np.random.Generator) -> TwoStageState:
        assert self._dependence
        if state.centre:
            # Each draw's support holds the data, but that of their mean need not.
            with suppress(ValueError):
                self._hold(state.centre)
                return state._replace(dependence=self._dependence.start(rng))
        self._hold(centre := self._handed(self._margins.values(state.margins)))
        return state._replace(centre=centre, dependence=self._dependence.start(rng))

    def advance(
        self, state: TwoStageState, rng: np.random.Generator
    ) -> tuple[TwoStageState, Arrays, Arrays]:
        (first_rng, second_rng), second = rng.spawn(2), self._dependence
        warm_up = self._margins.schedule.tune
        if state.iteration < warm_up:
            return self._tune_margins(state, first_rng), {}, {}
        if second is None and state.iteration < warm_up + self._tune:
            return state._replace(iteration=warm_up + self._tune), {}, {}

        held: Arrays = {}
        if second:
            if state.dependence is None:
                state = self._with_second_stage(state, second_rng)
            self._hold(state.centre)
            dependence, kept, held = second.advance(state.dependence, second_rng)
            state = state._replace(dependence=dependence)
            if not kept:
                return state._replace(iteration=warm_up + dependence.iteration), {}, {}
        draws, stats = [], []
        for _ in range(_DRAWS_PER_STATE):
            margins, _, own = self._margins.advance(state.margins, first_rng)
            state = state._replace(iteration=state.iteration + self._thin, margins=margins)
            values, is_widened = self._widened(margins, first_rng)
            row = {name: x[0] for name, x in (held or own).items()} | {"unweighted": not is_widened}
            row["diverging"] = row.get("diverging", False) | own["diverging"][0]
            if second:
                self._hold(self._handed(values))
                followed, row["followed"] = second.follow(state.dependence, second_rng)
                values |= followed
            draws.append(self._variables.record(values))
            stats.append(row)
        return state, stacked(draws), stacked(stats)
