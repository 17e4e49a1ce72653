"""Fitting the coordinates in which a chain moves: the fields' whitening, and the metric.

What is fitted goes into the chain's state as arrays, so that any process can continue it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph import ancestors

from pymc_maxid.blocks.structure import observed_values
from pymc_maxid.sampling.coefficients import Coefficients
from pymc_maxid.sampling.metric import Metric, along_ridges, anchor_directions, diagonal
from pymc_maxid.sampling.target import Target
from pymc_maxid.sampling.variables import Arrays, stacked

_MOST_SCALARS = 40  # a variable with more entries gets no anchors
# The posterior's ridges are longer than their curvature says, since coefficients that stand in
# the way step aside. A few stiff directions cost a long trajectory next to nothing.
_OVERSTRETCH = 2.3


class _Effort(NamedTuple):
    """What is spent at the end of a window."""

    probes: int
    early_ridge_steps: int
    final_ridge_steps: int
    extra_anchors: int


def _effort(model: pm.Model) -> _Effort:
    """Less, the more a gradient costs."""
    years, stations = observed_values(model).shape
    work = years * stations * (len(model.coords.get("basis") or ()) or stations)
    if work < 100_000:
        return _Effort(50, 25, 50, 10)
    return _Effort(50, 12, 40, 10) if work < 3_000_000 else _Effort(20, 5, 30, 4)


def _overstretch(target: Target) -> np.ndarray:
    """For each coordinate. A margin's mean, variance and range get none.

    They form a funnel, in whose neck longer steps diverge.
    """
    model, factors = target.model, np.full(target.size, _OVERSTRETCH)
    fields = [model[name] for name in target.whitenings if name not in target.bases]
    for rv in set(ancestors(fields)).intersection(model.free_RVs).difference(fields):
        factors[target.slices[rv.name]] = 1.0
    return factors


class Adaptation:
    """Fits a target's coordinates. With `coefficients`, it suits them to HMC with those jumps."""

    def __init__(self, target: Target, coefficients: Coefficients | None) -> None:
        self._target, self._coefficients = target, coefficients
        self._effort, self._installed = _effort(target.model), b""
        small = [
            np.arange(at.start, at.stop)
            for name, at in target.slices.items()
            if name not in target.whitenings and at.stop - at.start <= _MOST_SCALARS
        ]
        self._scalars = np.concatenate([np.arange(0), *small])

    def _gradient(self, position: np.ndarray) -> np.ndarray:
        return self._target.logp_and_gradient(position)[1]

    def install(self, state: Arrays) -> None:
        """Set the target up for this chain; another may have used it last."""
        target = self._target
        key = b"".join(
            state[f"information:{n}"].tobytes() + state[f"whitening:{n}"].tobytes()
            for n in target.whitenings
        )
        if key != self._installed:
            for name, whitening in target.whitenings.items():
                level, variance, length_scale = state[f"whitening:{name}"]
                whitening.adapt(level, state[f"information:{name}"], variance, length_scale)
            for name, basis in target.bases.items():
                basis.set_pin(state[f"pin:{name}"])
            self._installed = key

    def relabelled(self, state: Arrays, order: np.ndarray) -> Arrays:
        """The state's coordinates, for the basis functions and their coefficients in this `order`.

        The order is then a uniform auxiliary variable, so following it keeps a chain exact.
        """
        target, index = self._target, np.arange(self._target.size)
        fitted: Arrays = {}
        assert self._coefficients
        for name, basis in target.bases.items():
            keys = f"pin:{name}", f"information:{name}"
            fitted |= zip(
                keys, basis.relabelled(state[keys[0]], state[keys[1]], order), strict=True
            )
        for at in map(target.slices.get, (*target.bases, self._coefficients.name)):
            index[at] = index[at].reshape(-1, len(order))[:, order].ravel()
        self.install(state | fitted)
        return fitted | Metric.of(state).permuted(index)._asdict()

    def _whiten(self, draws: list[Arrays], information: Mapping[str, np.ndarray]) -> Arrays:
        target, fitted = self._target, {}
        scales = stacked([target.field_scales(draw) for draw in draws])
        for name in target.whitenings:
            values = np.array([draw[name] for draw in draws])
            variance, length_scale, unit = np.exp(np.log(scales[name]).mean(axis=0))
            level = values.mean() if values.ndim == 2 else 0.0
            own = information[name] * unit**2
            if basis := target.bases.get(name):
                fitted[f"pin:{name}"], own = basis.fitted(values, scales[name][:, 2], own)
            fitted[f"whitening:{name}"] = np.array([level, variance / unit**2, length_scale])
            fitted[f"information:{name}"] = own
        self.install(fitted)
        return fitted

    def first(self, values: Arrays, information: Mapping[str, np.ndarray]) -> Arrays:
        """Coordinates, and the position in them, for starting `values`."""
        target = self._target
        complete = {n: information.get(n, np.zeros_like(values[n])) for n in target.whitenings}
        for name in target.bases:
            complete[name] = np.column_stack([complete[name], complete[name].min(axis=1)])
        fitted = self._whiten([values], complete)
        position = target.position(values)
        scale, gradient = np.full(position.size, 0.2), self._gradient(position)
        for name in target.whitenings:
            scale[target.slices[name]] = 1.0
        for i in self._scalars:
            moved, step = position.copy(), 1e-7 * (abs(position[i]) + 1e-2)
            moved[i] += step
            curvature = abs(self._gradient(moved)[i] - gradient[i]) / step + gradient[i] ** 2 / 100
            if np.isfinite(curvature) and curvature > 0.0:
                scale[i] = min(curvature**-0.5, 1.0 + abs(position[i]))
        return {**fitted, "position": position, **diagonal(scale)._asdict()}

    def _levels(self, values: Arrays) -> np.ndarray:
        """The changes in position that raise one whole log-basis function each."""
        target, changes = self._target, []
        for name in target.bases:
            free = values[name].shape[1]
            for shift in (*np.eye(free), -np.ones(free)):
                changes.append(target.position(values | {name: values[name] + shift}))
        return np.reshape(changes, (-1, target.size)) - target.position(values)

    def refit(
        self, window: np.ndarray, old_scale: np.ndarray, final: bool, rng: np.random.Generator
    ) -> Arrays:
        """Coordinates for the positions in `window`, and the last position in them."""
        target, effort, coefficients = self._target, self._effort, self._coefficients
        draws = [target.values(position) for position in window]
        probes = [target.information(draws[-1 - i % len(draws)], rng) for i in range(effort.probes)]
        fitted = self._whiten(draws, {n: v.mean(axis=0) for n, v in stacked(probes).items()})
        positions = np.array([target.position(d, target.slack(rng.standard_normal)) for d in draws])
        gradients = np.array([self._gradient(position) for position in positions])

        squares = np.mean(gradients**2, axis=0)
        for at in map(target.slices.get, target.whitenings):
            squares[at] = (len(draws) * squares[at] + 20.0) / (len(draws) + 20.0)
        for at in target.coefficients.values():
            # A coefficient that no station needs seems free, until it meets the steep wall at
            # which it would matter. Its steps stay within its prior's width, or the wall's.
            least = coefficients.wall_curvature(draws[-1]) if coefficients else 1.0
            squares[at] = np.maximum(squares[at], least)
        scale = np.where(squares > 0.0, squares, old_scale**-2.0) ** -0.5

        if coefficients:
            patterns = coefficients.ridges(positions.mean(axis=0), final)
            known = np.concatenate([patterns * scale, self._levels(draws[-1]) / scale])
            anchors = anchor_directions(positions / scale, self._scalars, known, 0)
        else:
            extra = effort.extra_anchors if final else 0
            anchors = anchor_directions(positions / scale, self._scalars, positions[:0], extra)
        metric = diagonal(scale)
        if len(anchors):
            steps = effort.final_ridge_steps if final else effort.early_ridge_steps
            overstretch = _overstretch(target) if coefficients else np.ones(target.size)
            metric = along_ridges(
                self._gradient, positions, gradients, scale, anchors, steps, overstretch, rng
            )
        return {**fitted, "position": positions[-1], **metric._asdict()}
