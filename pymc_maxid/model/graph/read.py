"""Read a model once, into what sampling, prediction, scores and diagnostics need of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
from pymc.pytensorf import extract_obs_data
from pytensor.graph import ancestors
from pytensor.scalar import Clip, Maximum, Switch

from pymc_maxid.distributions.graphs import is_random, matrix_behind, require_float64, scalar_op
from pymc_maxid.model.bases import BasisKind
from pymc_maxid.model.families import FAMILIES
from pymc_maxid.model.families.family import Family
from pymc_maxid.model.graph.parameters import GraphReader
from pymc_maxid.model.structure.expressions import Axes, Expression
from pymc_maxid.model.structure.saved import Structure
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Block, block_of

LARGE = 10_000  # values; from here on a likelihood is dear, and a learnt basis keeps to one mode


class Coefficients(NamedTuple):
    """The free variable that is the likelihood's coefficients, perhaps as (basis, year)."""

    rv: Tensor
    transposed: bool

    def by_year(self, array: np.ndarray) -> np.ndarray:
        """An array of the variable's shape as (year, basis), or the reverse."""
        return np.ascontiguousarray(array.T if self.transposed else array)


@dataclass(frozen=True)
class Reading:
    """A model, with the role of each of its parts.

    Attributes
    ----------
    likelihood
        The observed variable that holds the `maxima` (year, station), or (year, station, duration).
    inputs : dict
        The tensors that the likelihood was given, by their names in its family.
    structure : Structure
    recorded, sources
        See `GraphReader`.
    """

    model: pm.Model
    likelihood: Tensor
    family: Family
    inputs: dict[str, Tensor]
    maxima: np.ndarray
    structure: Structure
    recorded: dict[str, tuple[Tensor, Axes]]
    sources: list[tuple[Expression, Tensor]]

    @property
    def parameters(self) -> dict[str, Tensor]:
        """The `inputs` that may vary from draw to draw."""
        return {name: self.inputs[name] for name in self.family.axes}

    @property
    def is_large(self) -> bool:
        return bool(np.isfinite(self.maxima).sum() >= LARGE)

    @property
    def basis(self) -> tuple[BasisKind, Block] | None:
        """The likelihood's basis and its block, if it is one of our kinds."""
        for expression, tensor in self.sources:
            if expression is self.structure.basis and isinstance(expression, BasisKind):
                block = block_of(tensor)
                return (expression, block) if block else None
        return None

    @property
    def learnt_field(self) -> Tensor | None:
        """The free fields whose columns are the log-basis functions, if the basis is learnt."""
        kind, block = self.basis or (None, None)
        field = block.parts.get("field") if kind and block and kind.exchangeable else None
        return field if field in self.model.free_RVs else None

    @property
    def coefficients(self) -> Coefficients | None:
        if "coefficients" not in self.inputs:
            return None
        source, transposed = matrix_behind(self.inputs["coefficients"])
        return Coefficients(source, transposed) if source in self.model.free_RVs else None

    @property
    def continuous(self) -> list[str]:
        """The names of the free variables that a working chain moves in almost every draw."""
        return [rv.name for rv in self.model.free_RVs if rv.dtype.startswith("float")]

    @property
    def n_basis(self) -> int | None:
        if (basis := self.inputs.get("basis")) is None:
            return None
        declared = len(self.model.coords.get("basis") or ())
        return basis.type.shape[1] or declared or int(basis.shape[1].eval(mode="FAST_COMPILE"))


def _has_durations(rv: Tensor, model: pm.Model) -> bool:
    return tuple(model.named_vars_to_dims.get(rv.name, ())) == ("year", "station", "duration")


def _find_likelihood(model: pm.Model) -> tuple[Tensor, Family]:
    found = [
        (rv, family)
        for rv in model.observed_RVs
        for family in FAMILIES.values()
        if isinstance(rv.owner.op, family.rv_type) and (rv.ndim == 2 or _has_durations(rv, model))
    ]
    found = [pair for pair in found if not pair[1].yields_to_others] or found
    if len(found) == 1:
        return found[0]
    names = ", ".join(family.distribution.__name__ for family in FAMILIES.values())
    types = tuple(family.rv_type for family in FAMILIES.values())
    wrapped = [
        rv.name
        for rv in model.observed_RVs
        if any(v.owner and isinstance(v.owner.op, types) for v in rv.owner.inputs)
    ]
    hint = (
        f" {wrapped[0]!r} wraps one, as pm.Censored and pm.Truncated do. pm.sample can fit that, "
        "but our scores and checks would take its values at face value."
        if wrapped and not found
        else ""
    )
    raise ValueError(
        f"The model needs exactly one observed (year, station) variable that is one of {names}, "
        f"but it has {len(found)}.{hint}"
    )


def _refuse_stray_randomness(parameters: dict[str, Tensor], model: pm.Model) -> None:
    for name, tensor in parameters.items():
        for source in ancestors([tensor], blockers=model.basic_RVs):
            if is_random(source) and source not in model.basic_RVs and hasattr(source, "ndim"):
                raise ValueError(
                    f"{name} depends on a random variable that is not part of the model, such as "
                    "a bare .dist() or a variable of another model. Declare it here, with a name."
                )


def _can_rest_at_zero(theta: Tensor | None, model: pm.Model) -> bool:
    steps = list(ancestors([] if theta is None else [theta], blockers=model.basic_RVs))
    free = [step for step in steps if step in model.free_RVs]
    cuts = any(isinstance(scalar_op(step), Switch | Maximum | Clip) for step in steps)
    return bool(free) and (cuts or any(not rv.dtype.startswith("float") for rv in free))


def read_model(model: pm.Model | Reading) -> Reading:
    """The reading of a model, or a clear error if it has no likelihood of ours."""
    if isinstance(model, Reading):
        return model
    require_float64(model.free_RVs)
    likelihood, family = _find_likelihood(model)
    inputs, reader = likelihood.owner.op.inputs_of(likelihood), GraphReader(model)
    parameters = {name: inputs[name] for name in family.axes}
    _refuse_stray_randomness(parameters, model)
    more = ("duration",) if _has_durations(likelihood, model) else ()
    structure = Structure(
        family.name,
        likelihood.name,
        {
            name: reader.parameter(name, parameters[name], axes + more, likelihood.name)
            for name, axes in family.axes.items()
        },
        {name: float(inputs[name].data) for name in family.noise.settings},
        family.factors.why_not_gev(parameters, model),
        _can_rest_at_zero(parameters.get("theta"), model),
    )
    maxima = np.array(extract_obs_data(model.rvs_to_values[likelihood]), float, order="C")
    return Reading(
        model, likelihood, family, inputs, maxima, structure, reader.recorded, reader.sources
    )
