"""Margins that the dependence cannot bend, and the dependence given them: a cut posterior.

Two exact chains run side by side, and each draw is made from copies of their states.

1. HMC moves the margins under the likelihood of independent stations. A copy settles under fresh
   `year_weights`, while the fields' variances and ranges stay. Those would otherwise take the
   weights' noise for signal.
2. The dependence moves given the margins' mean. A copy then follows this draw of the margins.

No copy is fed back. One chain whose margins changed at every step would never catch up with them,
and its answer would depend on the sampler (Plummer 2015).
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph import ancestors

from pymc_maxid.distributions.field import parts_of
from pymc_maxid.inference.cut import year_weights
from pymc_maxid.inference.cut.stages import cut
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.chain import GradientChain
from pymc_maxid.inference.hmc.settling import QUARTER_PERIOD, settle, shift
from pymc_maxid.inference.hmc.state import ChainState
from pymc_maxid.reading.model import Reading
from pymc_maxid.reading.variables import Arrays, Variables, stacked

_MARGINS_TUNE = 200  # at most; the first stage is easy whatever the second is
_MOST_MARGINS_THIN = 4  # the block sampler thins by 30, which HMC never needs
_SETTLING = (QUARTER_PERIOD, QUARTER_PERIOD)
# Below this xi the tail ends near the data, and a step of the tuned size can pass that end.
_BOUNDED_XI, _BOUNDED_STEP = -0.05, 0.6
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
        initvals: Mapping[str, Any],
        tune: int,
        thin: int,
        target_accept: float,
        second_stage: Callable[[pm.Model, Mapping[str, Any]], Any],
    ) -> None:
        stages, self._maxima, self._tune, self._thin = cut(reading), reading.maxima, tune, thin
        self._variables, self._given = Variables(reading), stages.given
        margins_thin = min(thin, _MOST_MARGINS_THIN)
        own = {name: value for name, value in initvals.items() if name in stages.given}
        rest = {name: value for name, value in initvals.items() if name not in own}
        self._target = target = Target(stages.margins, weighted=True)
        self._margins = GradientChain(
            target, own, "hmc", margins_tune(tune), margins_thin, target_accept, one_by_one=True
        )
        self._handed = target.function(stages.handed)
        self._shape = target.function({"xi": reading.inputs["xi"]})
        has_second = bool(stages.dependence.free_RVs)
        self._dependence = second_stage(stages.dependence, rest) if has_second else None
        self._variance = year_weights.weight_variance(reading.maxima)
        parts = [parts_of(stages.margins[name]) for name in target.whitenings]
        scales = set(ancestors([s for p in parts for s in (p.variance, p.length_scale)]))
        held = [target.slices[rv.name] for rv in stages.margins.free_RVs if rv in scales]
        self._held = np.concatenate([np.arange(0), *(np.arange(at.start, at.stop) for at in held)])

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

    def _settled(self, state: ChainState, rng: np.random.Generator) -> tuple[Arrays, bool]:
        """The margins' variables, moved to suit fresh weights, and whether they got there."""
        target, position, metric = self._target, state.position, state.coordinates.metric
        if self._variance < 1e-3:
            return target.values(position), True
        # Moves at right angles to these directions leave the held coordinates as they are.
        pulls = [metric.pull(np.eye(1, target.size, i)[0]) for i in self._held]
        across = np.linalg.qr(np.reshape(pulls, (-1, target.size)).T)[0]
        whole = self._margins.density(position, metric)

        def along(y: np.ndarray) -> np.ndarray:
            return y - across @ (y @ across)

        def density(y: np.ndarray) -> tuple[float, np.ndarray]:
            logp, gradient = whole(along(y))
            return logp, along(gradient)

        slope = density(np.zeros(target.size))[1]
        with target.weighted_by(year_weights.draw_weights(self._maxima, self._variance, rng)):
            y, arrived = shift(density, slope)
            y = settle(density, y, state.step_size, _SETTLING, rng)[0]
        return target.values(position + metric.push(along(y))), arrived

    def _hold(self, given: Arrays) -> None:
        for name, shared in self._given.items():
            shared.set_value(np.asarray(given[name], shared.dtype))

    def _tune_margins(self, state: TwoStageState, rng: np.random.Generator) -> TwoStageState:
        margins, centre = self._margins.advance(state.margins, rng)[0], state.centre
        is_tuned = margins.iteration == self._margins.schedule.tune
        if is_tuned and self._shape(self._margins.values(margins))["xi"].min() < _BOUNDED_XI:
            margins = margins._replace(step_size=_BOUNDED_STEP * margins.step_size)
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
            values, arrived = self._settled(margins, first_rng)
            row = {name: x[0] for name, x in (held or own).items()} | {"unsettled": not arrived}
            row["diverging"] = row.get("diverging", False) | own["diverging"][0]
            if second:
                self._hold(self._handed(values))
                followed, row["followed"] = second.follow(state.dependence, second_rng)
                values |= followed
            draws.append(self._variables.record(values))
            stats.append(row)
        return state, stacked(draws), stacked(stats)
