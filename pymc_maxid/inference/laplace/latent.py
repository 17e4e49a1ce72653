"""From latent vectors to a model's margins and variables, and back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.inference.laplace.blocks import VALUES_AT_ONCE, Block, without_gaps
from pymc_maxid.inference.laplace.derivatives import Margin, applied
from pymc_maxid.inference.laplace.roles import roles_of
from pymc_maxid.inference.laplace.scalars import Scalars
from pymc_maxid.inference.year_weights import duration_weights
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.model.structure import expressions as ex
from pymc_maxid.model.structure.posterior import Posterior

_VALUES_PER_CALL = 4 * VALUES_AT_ONCE  # over all its draws; each call walks the expressions

type Work = Callable[[Block, list[Margin]], Sequence[np.ndarray]]


class Scales(NamedTuple):
    """The fields' variances and ranges (field,), and the local effects' scales (effect,)."""

    variances: np.ndarray
    ranges: np.ndarray
    local: np.ndarray


class _Inputs(NamedTuple):
    """What the margins are made of: a block, and some draws.

    `components` are (component, draw, station). `values` (draw, ...) are the coefficients' tensors,
    and `slopes` their derivatives by own coordinate, with those that are 0 left out.
    """

    block: Block
    components: np.ndarray
    values: Arrays
    slopes: dict[str, dict[int, np.ndarray]]
    draws: slice = slice(None)


def _logarithm(expression: ex.Expression) -> ex.Expression:
    is_exp = isinstance(expression, ex.Apply) and expression.op == "exp"
    return expression.parts()[0] if is_exp else ex.Apply("log", (expression,))


class LatentModel:
    """A model of the margins alone. `initvals` start its small variables.

    `each` works as `map` does, and may use threads.

    Attributes
    ----------
    stations, components, size, own_size : int
        `size` is that of a latent vector, and `own_size` that of a station's own coordinates.
    whole, blocks
        The data as one `Block`, and as several without most of their gaps.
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
        weights = None
        if self.durations > 1:
            weights = duration_weights(reading.maxima)
            self.weights = weights.repeat(self.durations)
        values = self.from_series(self.maxima[None])
        self.whole = Block(np.arange(self.stations), np.arange(years)[:, None], values, weights)
        self.blocks = without_gaps(self.whole)
        self.places = positions(data)
        self.processes = [parts_of(reading.model[field.name]).process for field in roles.fields]
        self._index = {name: i for i, name in enumerate(roles.component_names)}
        self.nu = np.array([effect.nu for effect in roles.local_effects])
        self.components = len(self._index)
        self.first_coefficient = self.stations * self.components
        self.size = self.first_coefficient + self.coefficients.size
        self.own_size = self.components + self.coefficients.size
        mu, sigma, xi = (reading.structure.parameters[name] for name in MARGINS)
        self._margins = mu, _logarithm(sigma), xi
        self.has_log_link = isinstance(mu, ex.Apply) and mu.op == "exp"
        self._at = Posterior(data, reading.structure, xr.Dataset()).at()
        self.changes_with_year = self._at.posterior.changes_with_year

    def by_station(self, x: np.ndarray) -> np.ndarray:
        """An array (..., series) as (..., station, duration)."""
        return x.reshape(*x.shape[:-1], x.shape[-1] // self.durations, self.durations)

    def from_series(self, x: np.ndarray) -> np.ndarray:
        """An array (draw, year, series) as (draw, duration, year, station)."""
        return np.moveaxis(self.by_station(x), -1, 1)

    def as_series(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `from_series`."""
        whole = np.broadcast_to(x, (len(x), self.durations, x.shape[2], self.stations))
        return np.moveaxis(whole, 1, -1).reshape(len(x), x.shape[2], -1)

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

    def _evaluate(self, expression: ex.Expression, given: _Inputs) -> Margin:
        match expression:
            case ex.Apply(op, arguments):
                return applied(op, [self._evaluate(argument, given) for argument in arguments])
            case ex.Named(part=part):
                return self._evaluate(part, given)
            case ex.Field(name) | ex.Local(name):
                index = self._index[name]
                own = Margin(given.components[index, given.draws, None, None], {index: 1.0})
                if isinstance(expression, ex.Local):
                    return own
                return applied("add", [own, self._evaluate(expression.mean, given)])
            case ex.Draws(name) | ex.Covariates(name=name):
                design = None
                if isinstance(expression, ex.Covariates):
                    every = self._at.remembered(name, lambda: expression.design(self._at))
                    design = given.block.cut(np.moveaxis(every, -1, 0))

                def effect(x: np.ndarray) -> np.ndarray:
                    x = x[given.draws]
                    if design is None:
                        return x.reshape(len(x), 1, 1, 1)
                    rows = np.broadcast_to(x.reshape(len(x), -1), (len(x), len(design)))
                    return np.tensordot(rows, design, 1)[:, None]

                slopes = {index: effect(x) for index, x in given.slopes.get(name, {}).items()}
                return Margin(effect(given.values[name]), slopes)
        return Margin(given.block.cut(expression.evaluate(self._at, np.zeros(1, int))))

    def _inputs(self, x: np.ndarray, with_slopes: bool) -> _Inputs:
        """Of the `whole` block. This evaluates PyTensor's functions, so threads must not."""
        components, coefficients = self.split(x)
        if with_slopes:
            values, every = self.coefficients.values_and_slopes(coefficients.T)
        else:
            values, every = self.coefficients.values(coefficients.T), {}
        slopes = {
            name: {index: x for index, x in enumerate(rows, self.components) if x.any()}
            for name, rows in every.items()
        }
        return _Inputs(self.whole, components.transpose(1, 2, 0), values, slopes)

    def margins(self, x: np.ndarray) -> list[Margin]:
        """mu, log sigma and xi in the `whole` block, for the latent vectors x."""
        given = self._inputs(x, with_slopes=True)
        return [self._evaluate(margin, given) for margin in self._margins]

    def over_blocks(
        self, work: Work, x: np.ndarray, with_slopes: bool, blocks: Sequence[Block] = ()
    ) -> list[np.ndarray]:
        """Call `work` on each block and its `margins`, for a few of the draws x at a time.

        It gives arrays (..., draw, station), which are joined as (station, ..., draw).
        """
        whole, blocks = self._inputs(x, with_slopes), blocks or self.blocks

        def over_draws(block: Block) -> list[np.ndarray]:
            components = self.split(x)[0][block.stations].transpose(1, 2, 0).copy()
            size, parts = -(-_VALUES_PER_CALL // block.values.size), []
            for first in range(0, x.shape[1], size):
                given = _Inputs(
                    block, components, whole.values, whole.slopes, slice(first, first + size)
                )
                parts.append(work(block, [self._evaluate(m, given) for m in self._margins]))
            return [np.moveaxis(np.concatenate(p, -2), -1, 0) for p in zip(*parts, strict=True)]

        results: list[np.ndarray] = []
        for block, parts in zip(blocks, self.each(over_draws, blocks), strict=True):
            results = results or [
                np.empty((self.stations, *p.shape[1:-1], x.shape[1])) for p in parts
            ]
            for result, part in zip(results, parts, strict=True):
                result[block.stations] = part
        return results

    def values(self, x: np.ndarray, hyperparameters: Arrays) -> Arrays:
        """The free variables (draw, ...), given the `hyperparameters.values` of the same draws."""
        given = self._inputs(x, with_slopes=False)
        known, by_draw = given.values, given.components
        values = {name: known[name] for name in self.coefficients.names}
        values |= {name: hyperparameters[name] for name in self.hyperparameters.names}
        for field in self.roles.fields:
            values[field.name] = self._evaluate(field, given).value[:, 0, 0]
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
