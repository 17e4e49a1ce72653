"""Read from a model's graph what prediction needs, as plain JSON values.

A structure names the likelihood's ``family`` and holds an expression for each of its
``parameters``. An expression is a dict whose ``kind`` is one of:

=================  ===========================================================================
``constant``       ``value``, with the ``axes`` it runs along
``draws``          the posterior variable ``name``, with its ``axes``
``apply``          the elementwise function ``op`` of the expressions ``args``
``field``          the Gaussian field ``name``: ``mean``, ``variance``, ``length_scale``,
                   ``smoothness`` and ``neighbors``
``covariates``     slopes ``name`` times the columns of ``formula`` less their ``centres``
``log-gp-basis``   the softmax of ``field`` and a column of zeros
``gaussian-basis`` ``knots`` (3-D positions in km) and ``bandwidth``
=================  ===========================================================================

Whatever else a model computes is recorded draw by draw, and so is known at the stations only.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import extract_obs_data
from pytensor.graph import Constant, Variable, ancestors
from pytensor.scalar import Cast
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle

from pymc_maxid.distributions.copula import GaussianCopulaGEVRV
from pymc_maxid.distributions.field import FieldRV
from pymc_maxid.distributions.graphs import is_alias, scalar_op, unaliased
from pymc_maxid.distributions.hougaard import HougaardRV
from pymc_maxid.distributions.maxid import MaxIdGEVRV
from pymc_maxid.kernels.functions import ELEMENTWISE
from pymc_maxid.ops.base import Tensor

type Expression = dict[str, Any]
type Axes = tuple[str | None, ...]

_GRID = ("year", "station")
_MARGINS = dict.fromkeys(("mu", "sigma", "xi"), _GRID)
_AXES: dict[str, dict[str, Axes]] = {
    "max-id": {
        **_MARGINS,
        "basis": ("station", "basis"),
        "coefficients": ("year", "basis"),
        "alpha": (),
        "theta": (),
    },
    "gaussian-copula": {**_MARGINS, "length_scale": (), "nugget": ()},
}


def walk(expression: Expression) -> Iterator[Expression]:
    """An expression and all those within it."""
    yield expression
    for part in (*expression.get("args", ()), *expression.values()):
        if isinstance(part, dict) and isinstance(part.get("kind"), str):
            yield from walk(part)


def likelihood_of(model: pm.Model) -> tuple[Tensor, str, dict[str, Tensor]]:
    """The model's observed maxima, the name of their family, and their parameters."""
    kinds = MaxIdGEVRV | GaussianCopulaGEVRV
    found = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, kinds)]
    if len(found) != 1:
        raise ValueError(
            "The model needs exactly one observed MaxIdGEV or GaussianCopulaGEV variable, "
            f"but it has {len(found)}."
        )
    node = found[0].owner
    family = "max-id" if isinstance(node.op, MaxIdGEVRV) else "gaussian-copula"
    parameters = dict(zip(_AXES[family], node.inputs[2:], strict=False))
    if family == "max-id":
        parameters["coefficients"] = parameters["coefficients"].owner.inputs[0]
    return found[0], family, parameters


def observed_values(model: pm.Model) -> np.ndarray:
    """The maxima (year, station) that the model is conditioned on."""
    return np.asarray(extract_obs_data(model.rvs_to_values[likelihood_of(model)[0]]), float)


class _Reader:
    def __init__(self, model: pm.Model) -> None:
        self.named = {*model.free_RVs, *model.deterministics}
        self.recorded: dict[str, tuple[Tensor, Axes]] = {}

    def read(self, tensor: Tensor, axes: Axes, label: str) -> Expression:
        axes = axes[len(axes) - tensor.ndim :]
        axes = tuple(
            None if flat else a for a, flat in zip(axes, tensor.broadcastable, strict=True)
        )
        op = tensor.owner.op if tensor.owner else None
        inputs = tensor.owner.inputs if tensor.owner else []
        if block := getattr(tensor.tag, "block", None):
            return {
                key: self.read(part, _GRID, label) if isinstance(part, Variable) else part
                for key, part in block.items()
            }
        if isinstance(tensor, Constant):
            return {"kind": "constant", "value": tensor.data.tolist(), "axes": list(axes)}
        if isinstance(op, FieldRV):
            mean, variance, length_scale, _, smoothness, neighbors = inputs[2:]
            return {
                "kind": "field",
                "name": tensor.name,
                "mean": self.read(mean, _GRID, label),
                "variance": self.read(variance, (), label),
                "length_scale": self.read(length_scale, (), label),
                "smoothness": float(smoothness.data),
                "neighbors": int(neighbors.data),
            }
        if tensor in self.named and not any(axes):
            return self._draws(tensor, axes, label)
        if is_alias(tensor) or isinstance(op, Alloc) or isinstance(scalar_op(tensor), Cast):
            return self.read(inputs[0], axes, label)
        if isinstance(op, DimShuffle):
            moved = dict(zip(op.new_order, axes, strict=True))
            return self.read(inputs[0], tuple(map(moved.get, range(inputs[0].ndim))), label)
        function = type(scalar_op(tensor)).__name__.lower()
        if function in ELEMENTWISE and "basis" not in axes:
            args = [self.read(argument, axes, label) for argument in inputs]
            return {"kind": "apply", "op": function, "args": args}
        return self._draws(tensor, axes, label)

    def _draws(self, tensor: Tensor, axes: Axes, label: str) -> Expression:
        name = tensor.name if tensor in self.named else f"{label}_{len(self.recorded)}"
        if tensor not in self.named:
            self.recorded[name] = tensor, axes
        return {"kind": "draws", "name": name, "axes": list(axes)}


def read_structure(model: pm.Model) -> tuple[dict[str, Any], dict[str, tuple[Tensor, Axes]]]:
    """The model's structure, and the unnamed tensors whose draws it refers to, with their axes."""
    observed, family, tensors = likelihood_of(model)
    reader = _Reader(model)
    structure: dict[str, Any] = {"family": family, "observed": observed.name}
    structure["parameters"] = {
        name: reader.read(tensor, _AXES[family][name], f"{observed.name}_{name}")
        for name, tensor in tensors.items()
    }
    if family == "gaussian-copula":
        structure["smoothness"] = float(observed.owner.inputs[-1].data)
    else:
        structure["hougaard"] = _has_matching_prior(tensors, model)
    return structure, reader.recorded


def _has_matching_prior(tensors: dict[str, Tensor], model: pm.Model) -> bool:
    """Whether the coefficients are Hougaard with the likelihood's own alpha and theta."""
    node = unaliased(tensors["coefficients"]).owner
    if node is None or not isinstance(node.op, HougaardRV):
        return False

    def origins(tensor: Tensor) -> set[Any]:
        found = list(ancestors([tensor], blockers=model.free_RVs))
        constants = {v.data.tobytes() for v in found if isinstance(v, Constant)}
        return constants | {v for v in found if v in model.free_RVs}

    pairs = zip(node.inputs[2:], (tensors["alpha"], tensors["theta"]), strict=True)
    return all(origins(prior) == origins(likelihood) for prior, likelihood in pairs)
