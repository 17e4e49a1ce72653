"""From latent vectors to a model's margins and variables, and back."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.inference.laplace.roles import roles_of
from pymc_maxid.inference.laplace.scalars import Scalars
from pymc_maxid.inference.year_weights import duration_weights
from pymc_maxid.kernels.functions import ELEMENTWISE, SLOPES
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.model.structure import expressions as ex
from pymc_maxid.model.structure.posterior import Posterior

VALUES_AT_ONCE = 30_000  # whose temporaries stay in the processor's cache


class Margin(NamedTuple):
    """A value (draw or 1, year or 1, series or 1), and its slopes by own coordinate.

    Each of the `bends` adds its value times the outer product of its slopes to the Hessian.
    """

    value: np.ndarray
    slopes: dict[int, Any]
    bends: tuple["Margin", ...] = ()


class Scales(NamedTuple):
    """The fields' variances and ranges (field,), and the local effects' scales (effect,)."""

    variances: np.ndarray
    ranges: np.ndarray
    local: np.ndarray


def _chained(value: np.ndarray, parts: list[Margin], factors: Any) -> Margin:
    slopes: dict[int, Any] = {}
    bends: list[Margin] = []
    for part, factor in zip(parts, factors, strict=True):
        for index, slope in part.slopes.items():
            slopes[index] = slopes.get(index, 0.0) + factor * slope
        bends += [Margin(factor * bend.value, bend.slopes) for bend in part.bends]
    return Margin(value, slopes, tuple(bends))


def _applied(op: str, parts: list[Margin], with_bends: bool) -> Margin:
    """Only functions of one argument bend. Products are left to the Gauss-Newton approximation."""
    inputs = [part.value for part in parts]
    value = ELEMENTWISE[op](*inputs)
    if not any(part.slopes for part in parts):
        return Margin(value, {})
    result = _chained(value, parts, SLOPES[op](value, *inputs))
    if len(parts) > 1 or not with_bends:
        return result
    step = 1e-5 * (np.abs(inputs[0]) + 1e-2)
    up, down = (SLOPES[op](ELEMENTWISE[op](x), x)[0] for x in (inputs[0] + step, inputs[0] - step))
    return result._replace(
        bends=(*result.bends, Margin((up - down) / (2.0 * step), parts[0].slopes))
    )


def _logarithm(expression: ex.Expression) -> ex.Expression:
    is_exp = isinstance(expression, ex.Apply) and expression.op == "exp"
    return expression.parts()[0] if is_exp else ex.Apply("log", (expression,))


class LatentModel:
    """A model of the margins alone. `initvals` start its small variables.

    `each` works as `map` does, and may use threads.

    Attributes
    ----------
    stations, components, size : int
        `size` is that of a latent vector.
    maxima : array (year, series)
        A *series* is a station at one duration. A station's `durations` series lie side by side.
    weights : array (series,) or None
        Of each value in the likelihood, where there are several durations.
    processes : list
        Each field's `Process`.
    nu : array (effect,)
        The local effects' degrees of freedom.
    """

    def __init__(
        self,
        variables: Variables,
        data: xr.Dataset,
        initvals: Mapping[str, Any],
        each: Callable[..., Iterator[Any]] = map,
    ) -> None:
        reading, self.each = variables.reading, each
        self.roles = roles = roles_of(reading)
        # The fields' own starts are not needed, and would compile their kernels.
        start = variables.complete({field.name: 0.0 for field in roles.fields} | dict(initvals))
        self.coefficients = Scalars(variables, *roles.coefficients, start)
        self.hyperparameters = Scalars(variables, *roles.hyperparameters, start)
        years, self.stations, self.durations = np.atleast_3d(reading.maxima).shape
        self.maxima, self.weights = reading.maxima.reshape(years, -1), None
        if self.durations > 1:
            self.weights = duration_weights(reading.maxima).repeat(self.durations)
        self.places = positions(data)
        self.extremes = np.array([np.fmin.reduce(self.maxima), np.fmax.reduce(self.maxima)])
        self.processes = [parts_of(reading.model[field.name]).process for field in roles.fields]
        self._index = {name: i for i, name in enumerate(roles.component_names)}
        self.nu = np.array([effect.nu for effect in roles.local_effects])
        self.components = len(self._index)
        self.first_coefficient = self.stations * self.components
        self.size = self.first_coefficient + self.coefficients.size
        mu, sigma, xi = (reading.structure.parameters[name] for name in MARGINS)
        self._margins = mu, _logarithm(sigma), xi
        self.has_log_link = isinstance(mu, ex.Apply) and mu.op == "exp"
        self._at = Posterior(data, reading.structure, xr.Dataset()).at()
        self.changes_with_year = self._at.posterior.changes_with_year

    @cached_property
    def blocks(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Groups of stations, with their series and values, which are cheaper than all at once.

        If the margins are the same in every year, the values' order is free, and most gaps are cut.
        """
        counts = self.by_station(np.isfinite(self.maxima).sum(axis=0)).max(axis=-1)
        size = max(VALUES_AT_ONCE // (len(self.maxima) * self.durations), 1)
        values = self.maxima if self.changes_with_year else np.sort(self.maxima, axis=0)
        series, blocks = self.by_station(np.arange(values.shape[1])), []
        for own in np.array_split(np.argsort(counts), -(-self.stations // size)):
            rows = None if self.changes_with_year else counts[own].max(initial=1)
            blocks.append((own, series[own].ravel(), values[:rows].take(series[own].ravel(), 1)))
        return blocks

    def by_station(self, x: np.ndarray) -> np.ndarray:
        """An array (..., series) as (..., station, duration)."""
        return x.reshape(*x.shape[:-1], x.shape[-1] // self.durations, self.durations)

    def summed(self, x: np.ndarray) -> np.ndarray:
        """The sums (station, ...) of an array (series, ...)."""
        if self.durations == 1:
            return x
        return x.reshape(len(x) // self.durations, self.durations, *x.shape[1:]).sum(axis=1)

    def _as_series(self, margin: Margin) -> Margin:
        """From arrays ([duration,] draw, year, station)."""

        def flat(x: Any) -> Any:
            if not np.ndim(x):
                return x
            whole = np.broadcast_to(x, (self.durations, *x.shape[-3:-1], self.stations))
            return np.moveaxis(whole, 0, -1).reshape(*x.shape[-3:-1], -1)

        slopes = {index: flat(slope) for index, slope in margin.slopes.items()}
        return Margin(flat(margin.value), slopes, tuple(map(self._as_series, margin.bends)))

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views: the components (station, component, draw), the coefficients (size, draw)."""
        shape = self.stations, self.components, x.shape[1]
        return x[: self.first_coefficient].reshape(shape), x[self.first_coefficient :]

    def own(self, x: np.ndarray) -> np.ndarray:
        """Each station's own coordinates (station, own, draw)."""
        components, coefficients = self.split(x)
        repeated = np.broadcast_to(coefficients, (self.stations, *coefficients.shape))
        return np.concatenate([components, repeated], axis=1)

    def gathered(self, own: np.ndarray) -> np.ndarray:
        """The transpose of `own`: from each station's gradient to that of their sum."""
        components = own[:, : self.components].reshape(self.first_coefficient, own.shape[2])
        return np.concatenate([components, own[:, self.components :].sum(axis=0)])

    def in_scale_order(self, values: Arrays) -> np.ndarray:
        """Of the hyperparameters' `values`: the variances, ranges and local scales (..., scale)."""
        names = [f"{e.name} {what}" for what in ("variance", "range") for e in self.roles.fields]
        names += [f"{effect.name} scale" for effect in self.roles.local_effects]
        return np.stack([values[name] for name in names], axis=-1) if names else np.empty((1, 0))

    def scales(self, points: np.ndarray) -> list[Scales]:
        """For each of the hyperparameters' `points` (point, size)."""
        rows = np.abs(self.in_scale_order(self.hyperparameters.values(points)))
        rows, fields = np.broadcast_to(rows, (len(points), rows.shape[1])), len(self.processes)
        return [Scales(*np.split(row, [fields, 2 * fields])) for row in rows]

    def _evaluate(
        self, expression: ex.Expression, components: np.ndarray, values: Arrays, slopes: Arrays
    ) -> Margin:
        """Forward-mode differentiation. With no `slopes`, the result has none either."""
        rest = components, values, slopes
        match expression:
            case ex.Apply(op, arguments):
                parts = [self._evaluate(argument, *rest) for argument in arguments]
                return _applied(op, parts, with_bends=components.shape[1] == 1)
            case ex.Named(part=part):
                return self._evaluate(part, *rest)
            case ex.DurationTerm():
                return Margin(expression.evaluate(self._at, np.zeros(1, int))[0, ..., None], {})
            case ex.Field(name) | ex.Local(name):
                index = self._index[name]
                own = Margin(components[index], {index: 1.0} if slopes else {})
                if isinstance(expression, ex.Local):
                    return own
                mean = self._evaluate(expression.mean, *rest)
                return _chained(own.value + mean.value, [own, mean], (1.0, 1.0))
            case ex.Draws(name) | ex.Covariates(name=name):
                design = np.ones((1, 1, 1))
                if isinstance(expression, ex.Covariates):
                    design = self._at.remembered(name, lambda: expression.design(self._at))

                def effect(x: np.ndarray) -> np.ndarray:
                    rows = np.broadcast_to(x.reshape(len(x), -1), (len(x), design.shape[2]))
                    return np.tensordot(rows, design, (1, 2))

                moving = enumerate(slopes.get(name, ()), self.components)
                return Margin(effect(values[name]), {i: effect(x) for i, x in moving if x.any()})
        return Margin(expression.evaluate(self._at, np.zeros(1, int))[0], {})

    def margins(self, x: np.ndarray, with_slopes: bool = False) -> list[Margin]:
        """mu, log sigma and xi for the latent vectors x. Only a single one gets its bends."""
        components, coefficients = self.split(x)
        if with_slopes:
            values, slopes = self.coefficients.values_and_slopes(coefficients.T)
            slopes = slopes | {"": np.empty(0)}  # not empty, even if there is no coefficient
        else:
            values, slopes = self.coefficients.values(coefficients.T), {}
        by_draw = np.ascontiguousarray(components.transpose(1, 2, 0)[:, :, None])
        margins = [self._evaluate(margin, by_draw, values, slopes) for margin in self._margins]
        return margins if self.durations == 1 else list(map(self._as_series, margins))

    def values(self, x: np.ndarray, hyperparameters: Arrays) -> Arrays:
        """The free variables (draw, ...), given the `hyperparameters.values` of the same draws."""
        components, coefficients = self.split(x)
        known, by_draw = self.coefficients.values(coefficients.T), components.transpose(1, 2, 0)
        values = {name: known[name] for name in self.coefficients.names}
        values |= {name: hyperparameters[name] for name in self.hyperparameters.names}
        for field in self.roles.fields:
            values[field.name] = self._evaluate(field, by_draw[:, :, None], known, {}).value[:, 0]
        for effect in self.roles.local_effects:
            scales = hyperparameters[f"{effect.name} scale"]
            values[effect.name] = by_draw[self._index[effect.name]] / scales[:, None]
        return values

    def vector(self, values: Arrays) -> tuple[np.ndarray, Arrays]:
        """The inverse of `values` for one draw, whose variables have no leading axis."""
        x = np.zeros((self.size, 1))
        components, coefficients = self.split(x)
        coefficients[:, 0] = self.coefficients.point(values)
        hyperparameters = self.hyperparameters.values(self.hyperparameters.point(values)[None])
        for effect in self.roles.local_effects:
            scale = hyperparameters[f"{effect.name} scale"]
            components[:, self._index[effect.name], 0] = scale * values[effect.name]
        # A field's mean may hold another field, so each pass settles one level of nesting.
        for _ in self.roles.fields:
            known = self.values(x, hyperparameters)
            for index, field in enumerate(self.roles.fields):
                components[:, index, 0] += values[field.name] - known[field.name][0]
        return x, hyperparameters
