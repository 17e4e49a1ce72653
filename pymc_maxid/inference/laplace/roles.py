"""The role of each variable of a model under Laplace's method, or why it has none."""

from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np
from pymc.pytensorf import resolve_shapes
from pytensor.graph import ancestors

from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.structure.expressions import Covariates, Draws, Expression, Field, Local
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import block_of
from pymc_maxid.ops.python_mode import interpreted

_MOST_SCALARS = 100  # every station keeps a square matrix of about this size


class NotLatentGaussian(ValueError):
    """The model is not of the form that Laplace's method needs, for the reason in its `cause`."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return (
            f"sampler='laplace' cannot fit this model: {self.cause}. It takes margins made of "
            "SpatialField, LocalEffects, Covariates and scalars. Use sampler='hmc'."
        )


class Part(NamedTuple):
    """Free variables, the terms of the log-density that they enter, and tensors made of them."""

    free: list[Tensor]
    terms: list[Tensor]
    wanted: dict[str, Tensor]


class Roles(NamedTuple):
    """The hyperparameters' wanted tensors are the fields' variances and ranges and local scales."""

    fields: list[Field]
    local_effects: list[Local]
    coefficients: Part
    hyperparameters: Part

    @property
    def component_names(self) -> list[str]:
        return [field.name for field in self.fields] + [e.name for e in self.local_effects]


def _leaves(expression: Expression) -> Iterable[Expression]:
    """What the likelihood sees of an expression, which leaves out the components' scales."""
    yield expression
    if isinstance(expression, Field):
        yield from _leaves(expression.mean)
    elif not isinstance(expression, Local):
        for part in expression.parts():
            yield from _leaves(part)


def spread_parents(reading: Reading) -> set[Tensor]:
    """The free variables that set the width or the bounds of another's prior."""
    model, roots = reading.model, []
    for rv in model.free_RVs:
        op, node = rv.owner.op, rv.owner
        parameters = op.dist_params(node) if hasattr(op, "dist_params") else node.inputs
        # An unconstrained variable's first parameter is its location, which makes no funnel.
        shifts = model.rvs_to_transforms[rv] is None or rv.owner.op.name in ("field", "fields")
        roots += parameters[int(shifts) :]
    return set(ancestors(roots)).intersection(model.free_RVs)


def roles_of(reading: Reading) -> Roles:
    """Raises `NotLatentGaussian`, with the name of the variable that is in the way."""
    model = reading.model

    def free_behind(tensors: Iterable[Tensor]) -> list[Tensor]:
        found = set(ancestors(tensors))
        return [rv for rv in model.free_RVs if rv in found]

    def refuse(variables: Iterable[Tensor], why: str) -> None:
        if names := [repr(variable.name) for variable in variables]:
            raise NotLatentGaussian(f"{', '.join(names)} {why}")

    if reading.family.has_dependence:
        rest = free_behind(t for name, t in reading.parameters.items() if name not in MARGINS)
        refuse(
            rest or [reading.likelihood],
            "belong(s) to a model of dependence, which needs margins_first=True",
        )
    leaves = [leaf for name in MARGINS for leaf in _leaves(reading.structure.parameters[name])]
    fields = list({leaf.name: leaf for leaf in leaves if isinstance(leaf, Field)}.values())
    local_effects = list({leaf.name: leaf for leaf in leaves if isinstance(leaf, Local)}.values())
    components = [model[e.name] for e in fields] + [model[e.name] for e in local_effects]
    refuse((rv for rv in components if rv not in model.free_RVs), "is not a free variable")

    scales: dict[str, Tensor] = {}
    seen: dict[str, Tensor] = {}
    for field in fields:
        parts = parts_of(model[field.name])
        scales |= {
            f"{field.name} variance": parts.variance,
            f"{field.name} range": parts.length_scale,
        }
    for leaf, tensor in reading.sources:
        if isinstance(leaf, Local) and (block := block_of(tensor)):
            scales[f"{leaf.name} scale"] = block.parts["scale"]
    for leaf in leaves:
        if isinstance(leaf, Draws | Covariates):
            tensor = (
                reading.recorded[leaf.name][0]
                if leaf.name in reading.recorded
                else model[leaf.name]
            )
            seen[leaf.name] = tensor
            if isinstance(leaf, Draws) and any(leaf.axes):
                along = " and ".join(filter(None, leaf.axes))
                refuse(
                    free_behind([tensor]) or [tensor],
                    f"make(s) a value for each {along} without a block",
                )

    small = [rv for rv in model.free_RVs if rv not in components]
    refuse((rv for rv in small if not rv.dtype.startswith("float")), "is discrete")
    sizes = interpreted([], list(resolve_shapes([rv.size for rv in small if rv.ndim])))()
    refuse(
        compress((rv for rv in small if rv.ndim), np.greater(sizes, _MOST_SCALARS)),
        f"has over {_MOST_SCALARS} values, and is not a block",
    )
    hyper = free_behind(scales.values())
    coefficients = [rv for rv in small if rv not in hyper]
    behind_seen = free_behind(seen.values())
    refuse(
        (rv for rv in components if rv in behind_seen + hyper),
        "is used other than station by station",
    )
    refuse(
        (rv for rv in hyper if rv in behind_seen), "is both a block's scale and part of a margin"
    )
    wide = spread_parents(reading)
    refuse((rv for rv in coefficients if rv in wide), "sets the width of another variable's prior")

    terms: tuple[list[Tensor], list[Tensor]] = [], []
    for term in (*model.basic_RVs, *model.potentials):
        if term is not reading.likelihood and term not in components:
            behind = set(free_behind([term]))
            sides = [bool(behind.intersection(side)) for side in (coefficients, hyper)]
            if behind.intersection(components):
                refuse([term], "depends on a field or a local effect")
            if all(sides):
                refuse([term], "ties a block's scale to another variable")
            terms[sides[1]].append(term)
    return Roles(
        fields, local_effects, Part(coefficients, terms[0], seen), Part(hyper, terms[1], scales)
    )
