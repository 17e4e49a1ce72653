"""Fitting the coordinates in which a chain moves: the fields' whitening, and the metric."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pytensor.graph import ancestors

from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.metric import along_ridges, anchor_directions, diagonal
from pymc_maxid.inference.hmc.state import Coordinates, FieldCoordinates
from pymc_maxid.inference.moves.coefficients import CoefficientJumps
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Arrays, stacked

type Fields = dict[str, FieldCoordinates]

_MOST_SCALARS = 40  # a variable with more entries gets no anchors
# Under white noise, ridges are longer than their curvature says, since coefficients that stand in
# the way jump aside. A few stiff directions cost a long trajectory next to nothing.
_OVERSTRETCH = 2.3
_DIFFERENCE = 1e-5  # for second derivatives, in a coefficient whose prior is about 1 wide


class _Effort(NamedTuple):
    """What is spent at the end of a window."""

    probes: int
    early_ridge_steps: int
    final_ridge_steps: int


def _effort(reading: Reading) -> _Effort:
    """Less, the more a gradient costs, so that fitting stays a small part of the warm-up."""
    # A copula's neighbours cost about as much as 60 basis functions.
    columns = (reading.n_basis or 1) + (0 if reading.family.noise.white else 60)
    work = reading.maxima.size * columns
    # A learnt basis has many short chains, and each must find its own ridges.
    large = 2_000_000 if reading.learnt_field is None else 300_000
    return _Effort(50, 12, 40) if work < large else _Effort(20, 5, 30)


def _overstretch(target: Target) -> np.ndarray:
    """For each coordinate. A margin's mean, variance and range make a funnel, and so get none."""
    model, factors = target.model, np.full(target.size, _OVERSTRETCH)
    fields = [model[name] for name in target.whitenings if name not in target.bases]
    for rv in set(ancestors(fields)).intersection(model.free_RVs).difference(fields):
        factors[target.slices[rv.name]] = 1.0
    return factors


class Adaptation:
    """Fits a target's coordinates. With `coefficients`, it suits them to HMC with those jumps.

    `extra` is added to the likelihood's information on each value of a learnt basis.
    """

    def __init__(
        self, target: Target, coefficients: CoefficientJumps | None, extra: float = 0.0
    ) -> None:
        self._target, self._coefficients, self._extra = target, coefficients, extra
        self._effort = _effort(target.reading)
        self._installed: Fields | None = None
        small = [
            np.arange(at.start, at.stop)
            for name, at in target.slices.items()
            if name not in target.whitenings and at.stop - at.start <= _MOST_SCALARS
        ]
        self._scalars = np.concatenate([np.arange(0), *small])
        has_walls = coefficients and target.reading.family.noise.white
        self._overstretch = _overstretch(target) if has_walls else np.ones(target.size)

    def _gradient(self, position: np.ndarray) -> np.ndarray:
        return self._target.logp_and_gradient(position)[1]

    def install(self, fields: Fields) -> None:
        """Set the target up for this chain; another may have used it last."""
        if fields is not self._installed:
            for name, whitening in self._target.whitenings.items():
                own = fields[name]
                whitening.adapt(own.level, own.information, own.variance, own.length_scale)
                if name in self._target.bases:
                    self._target.bases[name].set_pin(own.pin)
            self._installed = fields

    def relabelled(self, coordinates: Coordinates, order: np.ndarray) -> Coordinates:
        """The coordinates for the basis functions and their coefficients in this `order`.

        The order is then a uniform auxiliary variable, so following it keeps a chain exact.
        """
        target, index, fields = self._target, np.arange(self._target.size), dict(coordinates.fields)
        assert self._coefficients
        for name, basis in target.bases.items():
            own, at = fields[name], target.slices[name]
            pin, information = basis.relabelled(own.pin, own.information, order)
            fields[name] = own._replace(pin=pin, information=information)
            index[at] = index[at].reshape(-1, len(order))[:, order].ravel()
        places = self._coefficients.places
        index[places] = places[:, order]
        self.install(fields)
        return Coordinates(fields, coordinates.metric.permuted(index))

    def _whiten(self, draws: list[Arrays], information: Mapping[str, np.ndarray]) -> Fields:
        target, fields = self._target, {}
        scales = stacked([target.field_scales(draw) for draw in draws])
        for name in target.whitenings:
            values = np.array([draw[name] for draw in draws])
            variance, length_scale, unit = np.exp(np.log(scales[name]).mean(axis=0))
            level = values.mean() if values.ndim == 2 else 0.0
            pin, own = None, information[name] * unit**2
            if basis := target.bases.get(name):
                pin, own = basis.fitted(values, scales[name][:, 2], own + self._extra)
            fields[name] = FieldCoordinates(level, own, variance / unit**2, length_scale, pin)
        self.install(fields)
        return fields

    def first(
        self, values: Arrays, information: Mapping[str, np.ndarray]
    ) -> tuple[Coordinates, np.ndarray]:
        """Coordinates, and the position in them, for starting `values`."""
        target = self._target
        complete = {n: information.get(n, np.zeros_like(values[n])) for n in target.whitenings}
        for name in target.bases:
            complete[name] = np.column_stack([complete[name], complete[name].min(axis=1)])
        fitted = self._whiten([values], complete)
        position = target.position(values)
        # A whitened field is 1 wide. For the rest, too short a step costs less than too long a one.
        scale, gradient = np.full(position.size, 0.2), self._gradient(position)
        for name in target.whitenings:
            scale[target.slices[name]] = 1.0
        for i in self._scalars:
            moved, step = position.copy(), 1e-7 * (abs(position[i]) + 1e-2)
            moved[i] += step
            # On a steep slope, the last term holds a step to a change of 10 nats.
            curvature = abs(self._gradient(moved)[i] - gradient[i]) / step + gradient[i] ** 2 / 100
            if np.isfinite(curvature) and curvature > 0.0:
                scale[i] = min(curvature**-0.5, 1.0 + abs(position[i]))
        return Coordinates(fitted, diagonal(scale)), position

    def _heights(self, values: Arrays) -> np.ndarray:
        """The changes in position (function, size) that raise one whole log-basis function each."""
        target = self._target
        raised = [
            target.position(values | {name: values[name] + rise})
            for name, basis in target.bases.items()
            for rise in basis.rises
        ]
        return np.reshape(raised, (-1, target.size)) - target.position(values)

    def _curvatures(self, position: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Minus the log-density's second derivative in each coefficient, as (year, basis).

        Years are independent given the other variables, so one difference serves them all.
        """
        assert self._coefficients
        columns = []
        for places in self._coefficients.places.T:
            moved = position.copy()
            moved[places] += _DIFFERENCE
            columns.append((gradient - self._gradient(moved))[places] / _DIFFERENCE)
        return np.nan_to_num(np.column_stack(columns), posinf=0.0, neginf=0.0)

    def refit(
        self, window: np.ndarray, old: Coordinates, final: bool, rng: np.random.Generator
    ) -> tuple[Coordinates, np.ndarray]:
        """Coordinates for the positions in `window`, and the last position in them."""
        target, effort = self._target, self._effort
        draws = [target.values(position) for position in window]
        count = effort.probes if target.whitenings else 0
        probes = [target.information(draws[-1 - i % len(draws)], rng) for i in range(count)]
        fitted = self._whiten(draws, {n: v.mean(axis=0) for n, v in stacked(probes).items()})
        positions = np.array([target.position(d, target.slack(rng.standard_normal)) for d in draws])
        gradients = np.array([self._gradient(position) for position in positions])

        squares = np.mean(gradients**2, axis=0)
        if self._coefficients and not target.reading.family.noise.white:
            # The curvature has the same mean as the squared gradient, and beside a copula it
            # scatters far less. Scales that come out too long by chance shorten every step.
            curvatures = list(map(self._curvatures, positions, gradients))
            squares[self._coefficients.places] = np.mean(curvatures, axis=0)
        # A whitened field's scale is about 1, which counts as much as 20 draws do.
        for at in map(target.slices.get, target.whitenings):
            squares[at] = (len(draws) * squares[at] + 20.0) / (len(draws) + 20.0)
        for at in target.coefficients.values():
            # On the Gumbel scale, a coefficient's prior is about 1 wide, and data only narrow it.
            squares[at] = np.maximum(squares[at], 1.0)
        scale = np.where(squares > 0.0, squares, old.metric.scale**-2.0) ** -0.5

        metric = diagonal(scale)
        learnt = self._coefficients and target.bases
        heights = self._heights(draws[-1]) / scale if learnt else positions[:0]
        if len(anchors := anchor_directions(self._scalars, heights)):
            steps = effort.final_ridge_steps if final else effort.early_ridge_steps
            metric = along_ridges(
                self._gradient, positions, gradients, scale, anchors, steps, self._overstretch, rng
            )
        return Coordinates(fitted, metric), positions[-1]
