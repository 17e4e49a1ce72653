"""HMC or NUTS with a warm-up made for spatial factor models, as a resumable chain.

At the end of each window of the warm-up (see `schedule`), the coordinates are fitted again. After
it, they only follow the basis functions when those trade places.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from pymc_maxid.inference.density.log_densities import LogDensities
from pymc_maxid.inference.density.starts import Start, no_probability
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.adaptation import Adaptation
from pymc_maxid.inference.hmc.climbing import climb
from pymc_maxid.inference.hmc.jumps import Jumps
from pymc_maxid.inference.hmc.metric import Metric
from pymc_maxid.inference.hmc.nuts import Nuts
from pymc_maxid.inference.hmc.schedule import warm_up
from pymc_maxid.inference.hmc.state import ChainState
from pymc_maxid.inference.hmc.transition import Density, hmc_transition
from pymc_maxid.inference.moves.coefficients import find_coefficients
from pymc_maxid.inference.moves.regional import EXTRA_INFORMATION, find_regional_moves
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Arrays, stacked

_LEAPFROGS = 2  # in one step of HMC, which is the unit of the step size that checkpoints hold
_MOST_STEPS = 32  # bounds the time of a fit whose steps turn out short
_RETRIES = 3  # after the warm-up; an eighth of the step sufficed even at alpha = 0.1
_FIRST_STEP = 0.1  # safe under the rough first coordinates; tuning lengthens it within a few steps
# The trajectories of a nested chain, in a whitened coordinate's standard deviations. One of the
# length T leaves cos(w T) of the start in a direction of the frequency w. Doubling lengths leave
# sin(2 w T) / (2 w T), which is small for slow ridges and stiff directions alike. The short ones
# come first, to shed the energy that the changed target gives the stiff directions.
_NESTED = (0.75, 1.5, 3.0, 6.0)
_NESTED_JUMPS = 2  # before so many of them
_NUMBERS_IN_A_PIECE = 100_000  # of the draws that one call of `advance` makes, within 1 to 5 draws


class GradientChain:
    """See `chains.Sampler` for the protocol. `sampler` is "hmc" or "nuts".

    With `one_by_one`, each call of `advance` keeps at most one draw.
    """

    pack, unpack = staticmethod(ChainState.packed), staticmethod(ChainState.unpacked)

    def __init__(
        self,
        model: pm.Model | Reading | Target,
        sampler: str,
        tune: int,
        thin: int = 1,
        target_accept: float = 0.85,
        one_by_one: bool = False,
    ) -> None:
        self.target = target = model if isinstance(model, Target) else Target(model)
        self.thin, self.target_accept = thin, target_accept
        self.schedule, terms = warm_up(tune), LogDensities(target.reading)
        self._lengths = target.reading.family.trajectory
        self._nuts = Nuts(target.size) if sampler == "nuts" else None
        coefficients = None if self._nuts else find_coefficients(target, terms)
        regional = find_regional_moves(target, terms) if coefficients else None
        self._adaptation = Adaptation(target, coefficients, EXTRA_INFORMATION if regional else 0.0)
        self._jumps = Jumps(target, terms, coefficients, regional, self._adaptation, self.schedule)
        # The verdict on a basis's variance asks whether the draws had regional moves.
        self._marks = {"bumps": True} if regional else {}
        # A swap changes the coordinates, so each draw must be recorded before the next is made.
        longest = 1 if one_by_one or self._jumps.can_swap else 5
        self._piece = int(np.clip(_NUMBERS_IN_A_PIECE // target.size, 1, longest))

    def start(self, rng: np.random.Generator, initvals: Mapping[str, Any]) -> ChainState:
        target, guess = self.target, Start(self.target.reading, initvals)
        coordinates, centre = self._adaptation.first(
            target.complete(guess.values), guess.information
        )
        noise = coordinates.metric.scale * rng.standard_normal(target.size)
        # Chains start apart, so that R-hat means something, unless that leaves the support.
        for position in (centre + share * noise for share in (0.5, 0.1, 0.0)):
            if np.isfinite(target.logp_and_gradient(position)[0]):
                no_window = np.empty((0, target.size))
                return ChainState(0, position, coordinates, _FIRST_STEP, 0, no_window)
        raise no_probability()

    def values(self, state: ChainState) -> Arrays:
        """The free variables in this state, by name."""
        self._adaptation.install(state.coordinates.fields)
        return self.target.values(state.position)

    def nested(self, state: ChainState, rng: np.random.Generator) -> tuple[Arrays, bool, bool]:
        """A short chain toward a changed target: its draw, if it moved, and if it diverged."""
        metric, rounds = state.coordinates.metric, []
        move = climb(self.density(state.position, metric), self.target.size)
        state = state._replace(position=state.position + metric.push(move))
        for number, length in list(enumerate(_NESTED)) * self.thin:
            state = self._jumps.move(state, rng) if number < _NESTED_JUMPS else state
            steps = min(int(np.ceil(length / state.step_size)), _MOST_STEPS)
            state, own = self._trajectory(state, min(length / steps, state.step_size), steps, rng)
            rounds.append((own["accepted"], own["diverging"]))
        moved, diverged = np.any(rounds, axis=0)
        return self.target.values(state.position), moved, diverged

    def advance(
        self, state: ChainState, rng: np.random.Generator
    ) -> tuple[ChainState, Arrays, Arrays]:
        self._adaptation.install(state.coordinates.fields)
        count, tuning = self._piece * self.thin, state.iteration < self.schedule.tune
        if tuning:
            # The step size is tuned between calls, and most often while it is far off.
            most = 1 if state.tuned_steps < 10 else min(self._piece, 2)
            count = min(most, self.schedule.next_boundary(state.iteration) - state.iteration)
        visited, rows = [], []
        for _ in range(count):
            state, row = self._transition(state, rng)
            visited.append(state.position)
            rows.append(row)
        positions, stats = np.array(visited), stacked(rows)
        state = state._replace(iteration=state.iteration + count)
        if tuning:
            return self._adapted(state, positions, stats["acceptance_rate"], rng), {}, stats
        kept = slice(self.thin - 1, None, self.thin)
        diverging = stats["diverging"].reshape(-1, self.thin).any(axis=1)
        stats = {name: values[kept] for name, values in stats.items()} | {"diverging": diverging}
        return state, stacked([self.target.values(x) for x in positions[kept]]), stats

    def density(self, origin: np.ndarray, metric: Metric) -> Density:
        """The target about `origin`, under a unit metric."""
        function = self.target.logp_and_gradient

        def density(y: np.ndarray) -> tuple[float, np.ndarray]:
            with np.errstate(all="ignore"):
                logp, gradient = function(origin + metric.push(y))
                if np.isfinite(logp + gradient.sum()):
                    return float(logp), metric.pull(gradient)
            return -1e100, np.zeros_like(y)

        return density

    def _trajectory(
        self, state: ChainState, step: float, steps: int, rng: np.random.Generator
    ) -> tuple[ChainState, dict[str, Any]]:
        origin, metric = state.position, state.coordinates.metric
        density, is_tuned = self.density(origin, metric), state.iteration >= self.schedule.tune
        move, stats = hmc_transition(
            density, origin.size, step / _LEAPFROGS, steps * _LEAPFROGS, rng, _RETRIES * is_tuned
        )
        return state._replace(position=origin + metric.push(move)), stats

    def _transition(
        self, state: ChainState, rng: np.random.Generator
    ) -> tuple[ChainState, dict[str, Any]]:
        if self._nuts:
            origin, metric = state.position, state.coordinates.metric
            density, is_tuning = self.density(origin, metric), state.iteration < self.schedule.tune
            move, stats = self._nuts.transition(density, state.step_size, is_tuning, rng)
            return state._replace(position=origin + metric.push(move)), stats
        length = rng.uniform(*self._lengths)
        steps = int(np.clip(np.rint(length / state.step_size), 4, _MOST_STEPS))
        state, stats = self._trajectory(self._jumps.move(state, rng), state.step_size, steps, rng)
        return state, stats | self._marks

    def _adapted(
        self, state: ChainState, positions: np.ndarray, rates: np.ndarray, rng: np.random.Generator
    ) -> ChainState:
        for rate in rates:
            # Robbins and Monro's rule: the gain falls slowly enough to forget a bad start.
            gain = 1.2 / (1.0 + state.tuned_steps / 3.0) ** 0.85
            step_size = float(state.step_size * np.exp(gain * (rate - self.target_accept)))
            state = state._replace(step_size=step_size, tuned_steps=state.tuned_steps + 1)
        if not self.schedule.in_window(state.iteration - 1):
            return state
        window = np.concatenate([state.window, positions])
        if state.iteration not in self.schedule.window_ends:
            return state._replace(window=window)
        # The chain is still settling into its coordinates in the first sixth of a window.
        final, settled = self.schedule.is_final(state.iteration), window[len(window) // 6 :]
        coordinates, position = self._adaptation.refit(settled, state.coordinates, final, rng)
        # The last coordinates are much like those before, and so is the step that suits them.
        tuned_steps = 8 if final else 0
        return ChainState(
            state.iteration, position, coordinates, state.step_size, tuned_steps, window[:0]
        )
