"""From the graph of a parameter to its `Expression`.

Whatever the expressions cannot follow is recorded draw by draw, and known at the stations only.
"""

import numpy as np
import pymc as pm
from pymc.pytensorf import extract_obs_data
from pytensor.tensor.elemwise import DimShuffle

from pymc_maxid.distributions.gaussian_field import is_field, parts_of
from pymc_maxid.distributions.graphs import fixed_value, only_repeats, scalar_op
from pymc_maxid.kernels.functions import ELEMENTWISE
from pymc_maxid.model.bases import BASES
from pymc_maxid.model.blocks.covariates import COVARIATES
from pymc_maxid.model.blocks.duration_terms import DURATION_TERM
from pymc_maxid.model.blocks.local import LOCAL_EFFECTS
from pymc_maxid.model.structure.expressions import (
    Apply,
    Axes,
    Basis,
    Constant,
    Covariates,
    Draws,
    DurationTerm,
    Expression,
    Field,
    Local,
    Named,
    Weights,
)
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Block, block_of

_BASIS_AXES = ("station", "basis")


def _axes_of(tensor: Tensor, axes: Axes) -> Axes:
    """What the tensor's own dimensions run along, once it is broadcast against `axes`."""
    own = zip(axes[len(axes) - tensor.ndim :], tensor.broadcastable, strict=True)
    return tuple(None if flat else axis for axis, flat in own)


def _follows(own: Axes, natural: Axes) -> bool:
    """Whether a block is used along the axes that it was made for."""
    expected = natural[len(natural) - len(own) :]
    return all(axis in (None, wanted) for axis, wanted in zip(own, expected, strict=True))


class GraphReader:
    """Reads the parameters of one model.

    Attributes
    ----------
    recorded : dict
        By name, the tensors that a fit must keep besides the model's free variables and
        deterministics, with their axes.
    sources : list
        Each expression that stands for a block or a field, with the tensor that it came from.
    """

    def __init__(self, model: pm.Model) -> None:
        self._model, self._kept = model, {*model.free_RVs, *model.deterministics}
        self._label = ""
        self.recorded: dict[str, tuple[Tensor, Axes]] = {}
        self.sources: list[tuple[Expression, Tensor]] = []

    def parameter(self, name: str, tensor: Tensor, axes: Axes, likelihood: str) -> Expression:
        """The expression for one of the parameters of the variable called `likelihood`."""
        self._label = f"{likelihood}_{name}"
        expression = self._read(tensor, axes)
        if "" in expression.tied_to("station") and name not in self._model.named_vars:
            expression = Named(name, _axes_of(tensor, axes), expression)
        is_foreign = axes == _BASIS_AXES and not isinstance(expression, Basis)
        return Weights(expression) if is_foreign else expression

    def _is_named(self, tensor: Tensor) -> bool:
        return self._model.named_vars.get(tensor.name) is tensor

    def _read(self, tensor: Tensor, axes: Axes) -> Expression:
        axes = _axes_of(tensor, axes)
        self._check_dims(tensor, axes)
        if tensor in self._kept and not any(axes):
            return self._draws(tensor, axes)
        expression = self._follow(tensor, axes)
        if "duration" in axes and isinstance(expression, Constant | None):
            raise ValueError(
                "Only the model 'levels' can follow the margins along the durations. Use that, or "
                "pick one duration, as in data.sel(duration=60)."
            )
        if expression is None:
            return self._draws(tensor, axes)
        is_input = tensor in self._model.deterministics and not isinstance(expression, Basis)
        if is_input and expression.tied_to("station"):
            return Named(tensor.name, axes, expression)
        return expression

    def _check_dims(self, tensor: Tensor, axes: Axes) -> None:
        dims = self._model.named_vars_to_dims.get(tensor.name) if self._is_named(tensor) else None
        if dims and len(dims) == 2 and all(axes) and tuple(dims)[::-1] == axes:
            raise ValueError(
                f"{tensor.name!r} is declared as {tuple(dims)}, but the likelihood takes it as "
                f"{axes}. Pass it transposed, with .T, or drop the .T that it has."
            )

    def _follow(self, tensor: Tensor, axes: Axes) -> Expression | None:
        if is_field(tensor) and _follows(axes, _BASIS_AXES if tensor.ndim == 2 else ("station",)):
            return self._found(self._field(tensor, axes), tensor)
        if (value := self._fixed_value(tensor)) is not None:
            return Constant(value, axes, tensor.name if self._is_named(tensor) else "")
        if tensor.owner is None or tensor in self._model.basic_RVs:
            return None
        if block := block_of(tensor):
            return self._found(self._block(block, axes), tensor)
        op, inputs = tensor.owner.op, tensor.owner.inputs
        if only_repeats(tensor):
            # Along the basis, the length of an array says how many functions there are.
            spreads = "basis" in axes and inputs[0].broadcastable != tensor.broadcastable
            return None if spreads else self._read(inputs[0], axes)
        if isinstance(op, DimShuffle):
            moved = dict(zip(op.new_order, axes, strict=True))
            return self._read(inputs[0], tuple(map(moved.get, range(inputs[0].ndim))))
        function = type(scalar_op(tensor)).__name__.lower()
        if function in ELEMENTWISE and "basis" not in axes:
            return Apply(function, tuple(self._read(argument, axes) for argument in inputs))
        return None

    def _fixed_value(self, tensor: Tensor) -> np.ndarray | None:
        if tensor in self._model.observed_RVs:
            return np.array(extract_obs_data(self._model.rvs_to_values[tensor]), float)
        return fixed_value(tensor)

    def _found(self, expression: Expression | None, tensor: Tensor) -> Expression | None:
        if expression is not None:
            self.sources.append((expression, tensor))
        return expression

    def _field(self, field: Tensor, axes: Axes) -> Field:
        parts = parts_of(field)
        return Field(
            self._draws(field, axes).name,
            self._read(parts.mean, ("station", None)[: field.ndim]),
            self._read(parts.variance, ()),
            self._read(parts.length_scale, ()),
            parts.process.smoothness,
            parts.process.neighbours,
        )

    def _block(self, block: Block, axes: Axes) -> Expression | None:
        if block.kind == COVARIATES and _follows(axes, ("year", "station")):
            slopes = self._draws(block.parts["slopes"], (None,) * block.parts["slopes"].ndim)
            return Covariates(**block.details, name=slopes.name)
        if block.kind == LOCAL_EFFECTS and _follows(axes, ("station",)):
            name = self._draws(block.parts["departures"], ("station",)).name
            return Local(name, self._read(block.parts["scale"], ()), **block.details)
        if block.kind == DURATION_TERM:
            return DurationTerm(**block.details)
        if block.kind in BASES and _follows(axes, _BASIS_AXES):
            return BASES[block.kind].read(block, lambda part: self._read(part, _BASIS_AXES))
        return None

    def _draws(self, tensor: Tensor, axes: Axes) -> Draws:
        declared = self._is_named(tensor)
        name = tensor.name if declared else f"{self._label}_{len(self.recorded)}"
        if tensor not in self._kept:
            self.recorded[name] = tensor, axes
        return Draws(name, axes, declared)
