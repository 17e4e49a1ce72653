"""Margins that the dependence cannot bend, and the dependence given them: a cut posterior.

HMC moves the margins under the likelihood of independent stations. A copy of each state is given
the uncertainty that shared years leave: by the `Sandwich`, or for other forms by `reweighting`. The
`SecondStage` is then drawn given that copy.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.inference.cut.reweighting import reweighting
from pymc_maxid.inference.cut.second_stage import DRAWS_PER_STATE, MakeSampler, SecondStage, under
from pymc_maxid.inference.cut.stages import cut
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.gradient_chain import GradientChain
from pymc_maxid.inference.hmc.state import ChainState
from pymc_maxid.inference.laplace import method as laplace
from pymc_maxid.inference.laplace.roles import NotLatentGaussian
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Arrays, Variables, stacked

_MARGINS_TUNE = 200  # at most; the first stage is easy whatever the second is
_MOST_MARGINS_THIN = 4  # the block sampler thins by 30, which HMC never needs
_MOST_TRIES = 10  # of fresh year weights for one draw
_MARGINS = "margins/"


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
    """See `chains.Sampler`."""

    def __init__(
        self,
        reading: Reading,
        data: xr.Dataset,
        initvals: Mapping[str, Any],
        tune: int,
        thin: int,
        target_accept: float,
        make: MakeSampler,
    ) -> None:
        stages, self._data, self._tune, self._thin = cut(reading), data, tune, thin
        self._variables, self.dependence = Variables(reading), SecondStage(stages, initvals, make)
        margins_thin = min(thin, _MOST_MARGINS_THIN)
        own = {name: value for name, value in initvals.items() if name in stages.given}
        self._target = target = Target(stages.margins, weighted=True)
        self.margins = GradientChain(
            target, own, "hmc", margins_tune(tune), margins_thin, target_accept, one_by_one=True
        )
        self._handed = target.function(stages.handed)

    def start(self, rng: np.random.Generator) -> TwoStageState:
        return TwoStageState(0, self.margins.start(rng), {}, None)

    def pack(self, state: TwoStageState) -> Arrays:
        arrays = {_MARGINS + name: x for name, x in state.margins.packed().items()}
        arrays |= self.dependence.pack(state.centre, state.dependence)
        return arrays | {"iteration": np.array(state.iteration)}

    def unpack(self, arrays: Arrays) -> TwoStageState:
        margins = ChainState.unpacked(under(_MARGINS, arrays))
        return TwoStageState(int(arrays["iteration"]), margins, *self.dependence.unpack(arrays))

    @cached_property
    def _allowance(self) -> Callable[[ChainState, np.random.Generator], Arrays | None]:
        """From a state to its variables with the allowance for shared years; None if that fails."""
        try:
            widen = laplace.allowance(self._target, self._data)
        except (NotLatentGaussian, laplace.Failure):
            return reweighting(self.margins, self._target, positions(self._data))
        return lambda state, rng: widen(self.margins.values(state), rng)

    def _widened(self, state: ChainState, rng: np.random.Generator) -> tuple[Arrays, bool]:
        """A failed try is never kept. If all fail, the chain's own draw is, and is marked."""
        for _ in range(_MOST_TRIES):
            if (values := self._allowance(state, rng)) is not None:
                return values, True
        return self.margins.values(state), False

    def _tune_margins(self, state: TwoStageState, rng: np.random.Generator) -> TwoStageState:
        margins, centre = self.margins.advance(state.margins, rng)[0], state.centre
        if self.dependence.sampler:
            # The mean over the second half, in which each call counts by its iterations.
            count = margins.iteration - self.margins.schedule.tune // 2
            given = self._handed(self.margins.values(margins))
            share = min((margins.iteration - state.iteration) / max(count, 1), 1.0)
            centre = {n: x + (1.0 - share) * (centre.get(n, x) - x) for n, x in given.items()}
        return TwoStageState(margins.iteration, margins, centre, None)

    def advance(
        self, state: TwoStageState, rng: np.random.Generator
    ) -> tuple[TwoStageState, Arrays, Arrays]:
        (first_rng, second_rng), second = rng.spawn(2), self.dependence
        warm_up = self.margins.schedule.tune
        if state.iteration < warm_up:
            return self._tune_margins(state, first_rng), {}, {}
        if second.sampler is None and state.iteration < warm_up + self._tune:
            return state._replace(iteration=warm_up + self._tune), {}, {}

        held: Arrays | None = {}
        if second.sampler:
            centre, dependence = state.centre, state.dependence
            if dependence is None:
                latest = self._handed(self.margins.values(state.margins))
                centre, dependence = second.start([centre, latest], second_rng)
            dependence, held = second.advance(dependence, centre, second_rng)
            state = state._replace(centre=centre, dependence=dependence)
            if held is None:
                return state._replace(iteration=warm_up + dependence.iteration), {}, {}
        draws, stats = [], []
        for _ in range(DRAWS_PER_STATE):
            margins, _, own = self.margins.advance(state.margins, first_rng)
            state = state._replace(iteration=state.iteration + self._thin, margins=margins)
            values, is_widened = self._widened(margins, first_rng)
            row: dict[str, Any] = dict(held or {name: x[0] for name, x in own.items()})
            row["unweighted"] = not is_widened
            row["diverging"] = row.get("diverging", False) | own["diverging"][0]
            if second.sampler:
                drawn, row = second.nested(state.dependence, self._handed(values), row, second_rng)
                values |= drawn
            draws.append(self._variables.record(values))
            stats.append(row)
        return state, stacked(draws), stacked(stats)
