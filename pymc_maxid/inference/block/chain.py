"""The block sampler as a resumable chain."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.util import RandomGeneratorState

from pymc_maxid.inference.block.scheme import block_steps
from pymc_maxid.inference.block.steps import Walk
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.starts import Start, no_probability
from pymc_maxid.model.graph.variables import Arrays, stacked

_VALUE = "value:"
_SWEEPS = 50  # between saved states, rounded to whole thinning intervals


def _tuning_fields(state: Any, path: str) -> Iterator[tuple[str, Any, str]]:
    """(key, owner, attribute) for each number or array within a step's sampling state."""
    for field in dataclasses.fields(state):
        value = getattr(state, field.name)
        if field.metadata.get("frozen") or isinstance(value, RandomGeneratorState):
            continue
        if dataclasses.is_dataclass(value):
            yield from _tuning_fields(value, f"{path}.{field.name}")
        elif np.asarray(value).dtype.kind in "biuf":
            yield f"{path}.{field.name}", state, field.name


class BlockState(NamedTuple):
    """The free variables by name, and the steps' tuning under the keys of `_tuning_fields`."""

    iteration: int
    values: Arrays
    tuning: Arrays


class BlockChain:
    """See `chains.Sampler`. With `one_by_one`, each call of `advance` keeps at most one draw."""

    def __init__(self, model: pm.Model, tune: int, thin: int, one_by_one: bool = False) -> None:
        self.tune, self.thin = tune, thin
        self._piece = 1 if one_by_one else max(_SWEEPS // thin, 1)
        self.steps = block_steps(model)
        walks = [step for step in self.steps if isinstance(step, Walk)]
        self.terms = walks[0].terms if walks else LogDensities(model)
        self._untuned = self._tuning()

    def _tuning(self) -> Arrays:
        states = [(step.sampling_state, f"step{i}") for i, step in enumerate(self.steps)]
        fields = (field for state in states for field in _tuning_fields(*state))
        return {key: np.array(getattr(owner, name)) for key, owner, name in fields}

    def start(self, rng: np.random.Generator, initvals: Mapping[str, Any]) -> BlockState:
        values = self.terms.complete(Start(self.terms.reading, initvals).values)
        state = State(self.terms, values)
        if not all(np.isfinite(state.log_conditional(name)) for name in values):
            raise no_probability()
        return BlockState(0, values, self._untuned)

    def pack(self, state: BlockState) -> Arrays:
        values = {_VALUE + name: value for name, value in state.values.items()}
        return {"iteration": np.array(state.iteration), **state.tuning, **values}

    def unpack(self, arrays: Arrays) -> BlockState:
        values = {rv.name: arrays[_VALUE + rv.name] for rv in self.terms.inputs}
        tuning = {key: value for key, value in arrays.items() if key.startswith("step")}
        return BlockState(int(arrays["iteration"]), values, tuning)

    def nested(self, state: BlockState, rng: np.random.Generator) -> tuple[Arrays, bool, bool]:
        """As `GradientChain.nested`."""
        state, _, stats = self.advance(state, rng)
        return state.values, True, bool(np.any(stats.get("diverging", False)))

    def _restore(self, saved: Arrays, rng: np.random.Generator) -> None:
        for i, (step, own_rng) in enumerate(
            zip(self.steps, rng.spawn(len(self.steps)), strict=True)
        ):
            step.setup_chain(own_rng, self.tune, 0)
            state = step.sampling_state
            for key, owner, name in _tuning_fields(state, f"step{i}"):
                is_array = isinstance(getattr(owner, name), np.ndarray)
                setattr(owner, name, saved[key] if is_array else saved[key].tolist())
            step.sampling_state = state

    def _sweep(self, state: State) -> tuple[State, dict[str, Any]]:
        stats: dict[str, Any] = {}
        for step in self.steps:
            if isinstance(step, Walk):
                state, own = step.sweep(state)
            else:
                point, (own, *_) = step.step(self.terms.to_point(state.values))
                state = State(self.terms, self.terms.from_point(point))
                own = {name: own[name] for name in ("diverging",) if name in own}
            stats |= own
        return state, stats

    def advance(
        self, state: BlockState, rng: np.random.Generator
    ) -> tuple[BlockState, Arrays, Arrays]:
        self._restore(state.tuning, rng)
        first, current = state.iteration, State(self.terms, state.values)
        draws, stats = [], []
        if first < self.tune:
            sweeps = min(_SWEEPS, self.tune - first)
            for _ in range(sweeps):
                current, _ = self._sweep(current)
        else:
            for step in self.steps:
                step.stop_tuning()
            for _ in range(self._piece):
                between = []
                for _ in range(self.thin):
                    current, latest = self._sweep(current)
                    between.append(latest)
                draws.append(current.values)
                summary = {"diverging": np.any}
                stats.append({n: summary.get(n, np.mean)(v) for n, v in stacked(between).items()})
            sweeps = len(draws) * self.thin
        moved = BlockState(first + sweeps, current.values, self._tuning())
        return moved, stacked(draws), stacked(stats)
