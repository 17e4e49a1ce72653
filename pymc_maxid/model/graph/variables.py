"""Functions of a model's free variables, on their own scales."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import support_point
from pymc.pytensorf import resolve_shapes
from pytensor.graph import graph_replace

from pymc_maxid.model.graph.read import Reading, read_model
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.python_mode import batched, interpreted, is_plain
from pymc_maxid.system.progress import tracked

type Arrays = dict[str, np.ndarray]

_DRAWS_AT_ONCE = 50


def substituted(graphs: list[Tensor], values: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """The graphs, with each of the variables in `values` that they hold replaced."""
    return graph_replace(graphs, dict(values), strict=False)


def stacked(rows: Sequence[Mapping[str, Any]]) -> Arrays:
    """Mappings with the same keys, as one mapping of arrays with a new leading axis."""
    return {name: np.stack([row[name] for row in rows]) for name in (rows or [{}])[0]}


class Variables:
    """Evaluates parts of a model at given values of its free variables.

    Attributes
    ----------
    inputs : dict
        For each free variable, a symbolic input that stands for its value.
    observed : dict
        For each observed variable, its value, which is what anything downstream of it sees.
    """

    def __init__(self, model: pm.Model | Reading) -> None:
        self.reading = read_model(model)
        self.model = self.reading.model
        self.inputs = {rv: rv.type(name=rv.name) for rv in self.model.free_RVs}
        self.observed = {
            rv: rv.type.filter_variable(self.model.rvs_to_values[rv].astype(rv.dtype))
            for rv in self.model.observed_RVs
        }

    def function(self, outputs: Mapping[str, Tensor], *extra: Tensor) -> Callable[..., Arrays]:
        """`outputs` as a function of a mapping of the free variables by name, then of `extra`."""
        graphs = substituted(list(outputs.values()), self.inputs | self.observed)
        function = interpreted([*self.inputs.values(), *extra], graphs)

        def call(values: Mapping[str, Any], *rest: Any) -> Arrays:
            results = function(*(values[rv.name] for rv in self.inputs), *rest)
            return dict(zip(outputs, results, strict=True))

        return call

    @property
    def derived(self) -> dict[str, Tensor]:
        """What a fit keeps of a draw besides its free variables."""
        unnamed = {name: tensor for name, (tensor, _) in self.reading.recorded.items()}
        return {v.name: v for v in self.model.deterministics} | unnamed

    def with_derived(self, draws: Arrays, progressbar: bool = False) -> Arrays:
        """The `draws` (chain, draw, ...) of the free variables, with the `derived` ones."""
        free = {rv.name: draws[rv.name] for rv in self.inputs}
        return free | self.for_each(self.derived, free, progressbar)

    def for_each(self, outputs: Mapping[str, Tensor], free: Arrays, show: bool = False) -> Arrays:
        """The `outputs` (chain, draw, ...) in each draw of the `free` variables."""
        if not outputs:
            return {}
        inputs, shape = list(self.inputs.values()), next(iter(free.values())).shape[:2]
        graphs = substituted(list(outputs.values()), self.inputs | self.observed)
        draws: list[Any]
        if is_plain(graphs):
            function, firsts = batched(inputs, graphs), range(0, shape[1], _DRAWS_AT_ONCE)
            draws = [slice(first, first + _DRAWS_AT_ONCE) for first in firsts]
        else:
            function, draws = interpreted(inputs, graphs), list(range(shape[1]))
        result: Arrays = {}
        for at in tracked(list(product(range(shape[0]), draws)), "draws", show):
            values = function(*(free[rv.name][at] for rv in self.inputs))
            for name, graph, value in zip(outputs, graphs, values, strict=True):
                if name not in result:
                    own = value.shape[value.ndim - graph.ndim :]
                    result[name] = np.empty(shape + own, value.dtype)
                result[name][at] = value
        return result

    def labelled(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Arrays (chain, draw, ...) by name, with the model's dimensions and coordinates."""
        known = {name: axes for name, (_, axes) in self.reading.recorded.items()}
        known |= self.model.named_vars_to_dims
        variables = {}
        for name, values in arrays.items():
            given = enumerate(known.get(name) or [None] * (values.ndim - 2))
            dims = (dim or f"{name}_dim_{i}" for i, dim in given)
            variables[name] = ("chain", "draw", *dims), values
        draws = xr.Dataset(variables)
        labels = {dim: range(draws.sizes[dim]) for dim in ("chain", "draw") if dim in draws.dims}
        coords = self.model.coords.items()
        return draws.assign_coords(
            labels | {d: np.array(v) for d, v in coords if d in draws.dims and v is not None}
        )

    def transforms(self, variables: Sequence[Tensor]) -> dict[str, Tensor]:
        """The entries of a PyMC point for these free variables."""
        outputs = {}
        for rv in variables:
            transform = self.model.rvs_to_transforms[rv]
            value = transform.forward(rv, *rv.owner.inputs) if transform else rv
            outputs[self.model.rvs_to_values[rv].name] = value
        return outputs

    @cached_property
    def to_point(self) -> Callable[..., Arrays]:
        """The function from the free variables to a PyMC point, which holds their transforms."""
        return self.function(self.transforms(self.model.free_RVs))

    @cached_property
    def _from_point(self) -> Callable[..., list[np.ndarray]]:
        return interpreted(
            self.model.value_vars, self.model.replace_rvs_by_values(self.model.free_RVs)
        )

    def from_point(self, point: Mapping[str, Any]) -> Arrays:
        """The inverse of `to_point`."""
        values = self._from_point(*(point[value.name] for value in self.model.value_vars))
        return {rv.name: value for rv, value in zip(self.model.free_RVs, values, strict=True)}

    def complete(self, given: Mapping[str, Any]) -> Arrays:
        """All free variables by name: those `given`, and the rest at their initial values."""
        known = dict(self.observed)
        for rv in self.model.free_RVs:
            start = given.get(rv.name, self.model.rvs_to_initial_values[rv])
            if start is None or isinstance(start, str):
                value = support_point(rv)
            else:
                value = pt.full_like(rv, pt.as_tensor_variable(start).astype(rv.dtype))
            # A variable enters its own start by its shape only.
            if None in (shape := rv.type.shape):
                sizes = substituted(resolve_shapes([rv.shape]), known)[0]
                shape = [sizes[i] for i in range(rv.ndim)]
            blank = rv.type.filter_variable(pt.zeros(shape, rv.dtype))
            value = substituted([value], {**known, rv: blank})[0]
            known[rv] = rv.type.filter_variable(value)
        values = interpreted([], [known[rv] for rv in self.inputs])()
        return {rv.name: value for rv, value in zip(self.inputs, values, strict=True)}
