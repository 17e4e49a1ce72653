"""NUTS with a warm-up made for spatial factor models, as a resumable chain."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_maxid.sampling.metric import Metric, diagonal
from pymc_maxid.sampling.starts import Start
from pymc_maxid.sampling.target import Target
from pymc_maxid.sampling.trajectories import run_nuts
from pymc_maxid.sampling.variables import Arrays



_WINDOW_ENDS = (0.04, 0.1, 0.2, 0.35, 0.55, 0.85)  # shares of the warm-up
_KEPT_IN_WINDOW = 80


class Nuts:
    """See `chains.Sampler` for the protocol."""

    def __init__(self, model: pm.Model, tune: int, target_accept: float = 0.8) -> None:
        self.target, self.tune, self.target_accept = Target(model), tune, target_accept
        ends = sorted({int(share * tune) for share in _WINDOW_ENDS})
        self._window_ends = [end for end in ends if end >= 10]
        self._installed = b""
        self.piece = int(np.clip(200_000 // self.target.size, 1, 5))

    def start(self, rng: np.random.Generator) -> Arrays:
        guess = Start(self.target.model)
        values = self.target.complete(guess.values)
        state = {"iteration": np.array(0), "step_size": np.array(0.1), "since": np.array(0)}
        information = {
            name: guess.information.get(name, np.zeros_like(values[name]))
            for name in self.target.whitenings
        }
        self._rewhiten(state, [values], information)
        position = self.target.position(values)
        scale = self._first_scale(position)
        noise = scale * rng.standard_normal(position.size)
        for share in (0.5, 0.1, 0.0):
            if np.isfinite(self.target.logp_and_gradient(position + share * noise)[0]):
                return {**state, "position": position + share * noise, **diagonal(scale)._asdict()}
        raise ValueError(
            "The model gives the data no probability at its starting values. Check that the "
            "priors allow xi = 0, or give the variables an initval inside the support."
        )

    def _first_scale(self, position: np.ndarray) -> np.ndarray:
        """From the curvature for the few scalars; fields are white already."""
        scale, gradient = np.ones(position.size), self.target.logp_and_gradient(position)[1]
        for name, where in self.target.slices.items():
            if name in self.target.whitenings:
                continue
            if where.stop - where.start > 50:
                scale[where] = 0.2
                continue
            for i in range(where.start, where.stop):
                moved, step = position.copy(), 1e-7 * (abs(position[i]) + 1e-2)
                moved[i] += step
                curvature = abs(self.target.logp_and_gradient(moved)[1][i] - gradient[i]) / step
                if np.isfinite(curvature) and curvature > 0.0:
                    scale[i] = min((curvature + gradient[i] ** 2 / 100.0) ** -0.5, 1.0 + abs(position[i]))
        return scale

    def _rewhiten(self, state: Arrays, draws: list[Arrays], information: Arrays) -> None:
        scales = [self.target.field_scales(draw) for draw in draws]
        for name in self.target.whitenings:
            level = np.mean([draw[name] for draw in draws]) if draws[0][name].ndim == 1 else 0.0
            typical = np.exp(np.log([scale[name] for scale in scales]).mean(axis=0))
            state[f"whitening:{name}"] = np.r_[level, typical]
            state[f"information:{name}"] = information[name]
        self._install(state)

    def _install(self, state: Arrays) -> None:
        key = b"".join(state[f"information:{n}"].tobytes() for n in self.target.whitenings)
        if key != self._installed:
            for name, whitening in self.target.whitenings.items():
                level, variance, length_scale = state[f"whitening:{name}"]
                whitening.adapt(level, state[f"information:{name}"], variance, length_scale)
            self._installed = key

    def advance(self, state: Arrays, rng: np.random.Generator) -> tuple[Arrays, Arrays, Arrays]:
        state, iteration = dict(state), int(state["iteration"])
        self._install(state)
        tuning = iteration < self.tune
        count = self.piece
        if tuning:
            boundary = next(end for end in (*self._window_ends, self.tune) if end > iteration)
            count = min(1 if state["since"] < 8 else count, boundary - iteration)
        positions, stats = self._transitions(state, count, rng)
        state["position"], state["iteration"] = positions[-1], np.array(iteration + count)
        if tuning:
            self._adapt(state, positions, stats, rng)
            return state, {}, stats
        draws = [self.target.record(self.target.values(position)) for position in positions]
        return state, {name: np.stack([d[name] for d in draws]) for name in draws[0]}, stats

    def _transitions(
        self, state: Arrays, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Arrays]:
        origin, metric = state["position"], Metric(*(state[name] for name in Metric._fields))
        function = self.target.logp_and_gradient

        def density(y: np.ndarray) -> tuple[float, np.ndarray]:
            logp, gradient = function(origin + metric.push(y))
            if not np.isfinite(logp + gradient.sum()):
                return -1e100, np.zeros_like(y)
            return float(logp), metric.pull(gradient)

        early = state["iteration"] < 0.35 * self.tune
        moves, stats = run_nuts(
            density, origin.size, count, float(state["step_size"]), 6 if early else 8, int(rng.integers(2**63))
        )
        return np.array([origin + metric.push(move) for move in moves]), stats

    def _adapt(
        self, state: Arrays, positions: np.ndarray, stats: Arrays, rng: np.random.Generator
    ) -> None:
        for rate in stats["acceptance_rate"]:
            gain = 1.5 / (1.0 + state["since"] / 4.0) ** 0.8
            state["step_size"] = state["step_size"] * np.exp(gain * (rate - self.target_accept))
            state["since"] = state["since"] + 1
        if not self._window_ends or state["iteration"] > self._window_ends[-1]:
            return
        window = np.concatenate([state.get("window", positions[:0]), positions])
        state["window"] = window
        if state["iteration"] in self._window_ends:
            self._end_window(state, state.pop("window")[len(window) // 5 :], rng)

    def _end_window(self, state: Arrays, window: np.ndarray, rng: np.random.Generator) -> None:
        draws = [self.target.values(position) for position in window]
        probes = [self.target.information(draws[i % len(draws)], rng) for i in range(max(len(draws), 40))]
        information = {n: np.mean([p[n] for p in probes], axis=0) for n in self.target.whitenings}
        self._rewhiten(state, draws, information)
        positions = np.array([self.target.position(draw) for draw in draws])
        gradients = np.array([self.target.logp_and_gradient(p)[1] for p in positions])
        state["position"], state["since"] = positions[-1], np.array(0)
        state.update(self.estimate(state, positions, gradients, rng)._asdict())

    def estimate(self, state: Arrays, positions: np.ndarray, gradients: np.ndarray, rng: Any) -> Metric:
        n = len(positions)
        scale = np.minimum(np.mean(gradients**2, axis=0) ** -0.5, 1e300)
        for name in self.target.whitenings:
            where = self.target.slices[name]
            scale[where] = ((n * scale[where] ** -2.0 + 20.0) / (n + 20.0)) ** -0.5
        return diagonal(scale)
