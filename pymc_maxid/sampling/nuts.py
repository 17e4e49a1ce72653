"""NUTS with a warm-up made for spatial factor models, as a resumable chain.

With a log-GP basis, the warm-up raises the likelihood's power from a small value to 1, so that
factors form gradually. At the end of each of its windows, the fields' whitening and the metric
are fitted again. After it, the chain's kernel is fixed and targets the posterior itself.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_maxid.blocks.structure import observed_values, read_structure
from pymc_maxid.distributions.hougaard import GumbelScale
from pymc_maxid.sampling.metric import Metric, along_ridges, anchor_directions, diagonal
from pymc_maxid.sampling.starts import Start, no_probability
from pymc_maxid.sampling.target import Target
from pymc_maxid.sampling.trajectories import run_nuts
from pymc_maxid.sampling.variables import Arrays, stacked

# Shares of the warm-up.
_ANNEALING_ENDS = 0.6
_WINDOW_ENDS = (0.03, 0.08, 0.16, 0.26, 0.37, 0.48, 0.6, 0.72, 0.88)
_FIRST_POWER = 0.2
_TRAJECTORY_LENGTH = 6.5  # in posterior standard deviations of a whitened coordinate
_MOST_SCALARS = 40  # a variable with more entries gets no anchors


class _Effort(NamedTuple):
    """What is spent on fitting the whitening and the metric at the end of a window."""

    probes: int
    early_ridge_steps: int
    final_ridge_steps: int
    extra_anchors: int


def _effort(model: pm.Model) -> _Effort:
    """Less, the more a gradient costs."""
    years, stations = observed_values(model).shape
    work = years * stations * (len(model.coords.get("basis") or ()) or stations)
    if work < 100_000:
        return _Effort(50, 60, 100, 10)
    return _Effort(50, 16, 60, 10) if work < 3_000_000 else _Effort(20, 5, 30, 4)


class Nuts:
    """See `chains.Sampler` for the protocol."""

    def __init__(
        self,
        model: pm.Model,
        initvals: Mapping[str, Any],
        tune: int,
        thin: int = 1,
        target_accept: float = 0.85,
    ) -> None:
        self.target, self.initvals = Target(model), initvals
        self.tune, self.thin, self.target_accept = tune, thin, target_accept
        basis = read_structure(model)[0]["parameters"].get("basis", {})
        self._has_factors = basis.get("kind") == "log-gp-basis"
        # Annealing would melt an arrangement that the user chose to start from.
        self._first_power = _FIRST_POWER if self._has_factors and not initvals else 1.0
        self._window_ends: list[int] = []
        for end in (int(share * tune) for share in _WINDOW_ENDS):
            if end >= max(self._window_ends, default=0) + 12:
                self._window_ends.append(end)
        self._piece = int(np.clip(100_000 // self.target.size, 1, 5))
        self._effort = _effort(model)
        self._whitened_for = b""
        small = [
            np.arange(at.start, at.stop)
            for name, at in self.target.slices.items()
            if name not in self.target.whitenings and at.stop - at.start <= _MOST_SCALARS
        ]
        self._coefficients = [
            self.target.slices[rv.name]
            for rv in model.free_RVs
            if isinstance(model.rvs_to_transforms[rv], GumbelScale)
        ]
        self._scalars = np.concatenate([np.arange(0), *small])

    def _power(self, iteration: int) -> float:
        remaining = 1.0 - iteration / (_ANNEALING_ENDS * self.tune) if self.tune else 0.0
        return self._first_power ** max(remaining, 0.0)

    def _gradient(self, position: np.ndarray) -> np.ndarray:
        return self.target.logp_and_gradient(position)[1]

    def start(self, rng: np.random.Generator) -> Arrays:
        guess = Start(self.target.model, self.initvals)
        values = self.target.complete(guess.values)
        state = {"iteration": np.array(0), "step_size": np.array(0.1), "since": np.array(0)}
        information = {
            name: guess.information.get(name, np.zeros_like(values[name]))
            for name in self.target.whitenings
        }
        self._fit_whitening(state, [values], information)
        position = self.target.position(values)
        scale = self._first_scale(position)
        noise = scale * rng.standard_normal(position.size)
        for share in (0.5, 0.1, 0.0):
            if np.isfinite(self.target.logp_and_gradient(position + share * noise)[0]):
                return {**state, "position": position + share * noise, **diagonal(scale)._asdict()}
        raise no_probability()

    def _first_scale(self, position: np.ndarray) -> np.ndarray:
        """From the curvature for the few scalars; fields are white already."""
        scale, gradient = np.full(position.size, 0.2), self._gradient(position)
        for name in self.target.whitenings:
            scale[self.target.slices[name]] = 1.0
        for i in self._scalars:
            moved, step = position.copy(), 1e-7 * (abs(position[i]) + 1e-2)
            moved[i] += step
            curvature = abs(self._gradient(moved)[i] - gradient[i]) / step + gradient[i] ** 2 / 100
            if np.isfinite(curvature) and curvature > 0.0:
                scale[i] = min(curvature**-0.5, 1.0 + abs(position[i]))
        return scale

    def _fit_whitening(self, state: Arrays, draws: list[Arrays], information: Arrays) -> None:
        scales = stacked([self.target.field_scales(draw) for draw in draws])
        for name in self.target.whitenings:
            level = np.mean([draw[name] for draw in draws]) if draws[0][name].ndim == 1 else 0.0
            variance, length_scale, unit = np.exp(np.log(scales[name]).mean(axis=0))
            state[f"whitening:{name}"] = np.array([level, variance / unit**2, length_scale])
            power = self._power(int(state["iteration"]))
            state[f"information:{name}"] = information[name] * unit**2 * power
        self._install(state)

    def _install(self, state: Arrays) -> None:
        """Set the target up for this chain; another may have used it last."""
        self.target.likelihood_power.set_value(np.array(self._power(int(state["iteration"]))))
        key = b"".join(
            state[f"information:{n}"].tobytes() + state[f"whitening:{n}"].tobytes()
            for n in self.target.whitenings
        )
        if key != self._whitened_for:
            for name, whitening in self.target.whitenings.items():
                level, variance, length_scale = state[f"whitening:{name}"]
                whitening.adapt(level, state[f"information:{name}"], variance, length_scale)
            self._whitened_for = key

    def advance(self, state: Arrays, rng: np.random.Generator) -> tuple[Arrays, Arrays, Arrays]:
        state, iteration = dict(state), int(state["iteration"])
        self._install(state)
        count = self._piece * self.thin
        if iteration < self.tune:
            boundary = next(end for end in (*self._window_ends, self.tune) if end > iteration)
            count = min(1 if state["since"] < 10 else min(self._piece, 2), boundary - iteration)
        positions, stats = self._transitions(state, count, rng)
        state["position"], state["iteration"] = positions[-1], np.array(iteration + count)
        if iteration < self.tune:
            self._adapt(state, positions, stats["acceptance_rate"], rng)
            return state, {}, stats
        if self._has_factors:
            del stats["reached_max_treedepth"]  # the depth is fixed, so this would only alarm
        kept = slice(self.thin - 1, None, self.thin)
        diverging = stats["diverging"].reshape(-1, self.thin).any(axis=1)
        stats = {name: values[kept] for name, values in stats.items()} | {"diverging": diverging}
        draws = [self.target.record(self.target.values(position)) for position in positions[kept]]
        return state, stacked(draws), stats

    def _transitions(
        self, state: Arrays, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Arrays]:
        origin, metric = state["position"], Metric(*(state[name] for name in Metric._fields))
        function = self.target.logp_and_gradient

        def density(y: np.ndarray) -> tuple[float, np.ndarray]:
            with np.errstate(all="ignore"):
                logp, gradient = function(origin + metric.push(y))
                if np.isfinite(logp + gradient.sum()):
                    return float(logp), metric.pull(gradient)
            return -1e100, np.zeros_like(y)

        step_size, seed = float(state["step_size"]), int(rng.integers(2**63))
        tuning = state["iteration"] < self.tune
        depths = 0, 6 if tuning else 8
        if self._has_factors:
            # The many well-whitened coordinates turn back long before the factors have moved.
            depth = int(np.clip(np.rint(np.log2(_TRAJECTORY_LENGTH / step_size)), 3, 7 - tuning))
            depths = depth, depth
        moves, stats = run_nuts(density, origin.size, count, step_size, depths, seed)
        return np.array([origin + metric.push(move) for move in moves]), stats

    def _adapt(
        self, state: Arrays, positions: np.ndarray, rates: np.ndarray, rng: np.random.Generator
    ) -> None:
        for rate in rates:
            gain = 1.2 / (1.0 + state["since"] / 3.0) ** 0.85
            state["step_size"] = np.array(
                state["step_size"] * np.exp(gain * (rate - self.target_accept))
            )
            state["since"] = np.array(state["since"] + 1)
        if state["iteration"] > max(self._window_ends, default=0):
            return
        state["window"] = np.concatenate([state.get("window", positions[:0]), positions])
        if state["iteration"] in self._window_ends:
            window = state.pop("window")
            self._end_window(state, window[len(window) // 6 :], rng)

    def _end_window(self, state: Arrays, window: np.ndarray, rng: np.random.Generator) -> None:
        draws = [self.target.values(position) for position in window]
        probes = [
            self.target.information(draws[-1 - i % len(draws)], rng)
            for i in range(self._effort.probes)
        ]
        self._fit_whitening(state, draws, {n: v.mean(axis=0) for n, v in stacked(probes).items()})
        positions = np.array([self.target.position(draw) for draw in draws])
        gradients = np.array([self._gradient(position) for position in positions])

        squares = np.mean(gradients**2, axis=0)
        for name in self.target.whitenings:
            at = self.target.slices[name]
            squares[at] = (len(draws) * squares[at] + 20.0) / (len(draws) + 20.0)
        for at in self._coefficients:
            # A coefficient that no station needs seems free, until it meets the steep wall at
            # which it would matter. Its steps stay within its prior's width.
            squares[at] = np.maximum(squares[at], 1.0)
        scale = np.where(squares > 0.0, squares, state["scale"] ** -2.0) ** -0.5

        final = state["iteration"] >= self._window_ends[-2:][0]
        anchors = anchor_directions(
            positions / scale, self._scalars, self._effort.extra_anchors if final else 0
        )
        steps = self._effort.final_ridge_steps if final else self._effort.early_ridge_steps
        metric = diagonal(scale)
        if len(anchors):
            metric = along_ridges(self._gradient, positions, gradients, scale, anchors, steps, rng)
        state.update(metric._asdict(), position=positions[-1], since=np.array(0))
