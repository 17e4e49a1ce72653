"""A model cut in two: its margins with no dependence, and its dependence given the margins."""

from collections.abc import Iterable
from typing import NamedTuple

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors, clone_replace

from pymc_maxid.distributions.gev import GEV
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Variables
from pymc_maxid.ops.base import Tensor


class Inseparable(ValueError):
    """The model cannot be cut in two, for the reason that is its `cause`."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return (
            f"This model cannot be fitted margins first. {self.cause} Change the model, or fit "
            "with margins_first=False (--no-margins-first)."
        )


class Stages(NamedTuple):
    """Two models that share out the free variables of one.

    Attributes
    ----------
    margins : pymc.Model
        Its likelihood is that of independent GEV values.
    dependence : pymc.Model
        The rest, with the whole likelihood.
    outputs : dict
        By name, what the second needs of the first: its free variables, and mu, sigma and xi.
    placeholders : dict
        For each of those, the shared variable that stands for it in `dependence`.
    """

    margins: pm.Model
    dependence: pm.Model
    outputs: dict[str, Tensor]
    placeholders: dict[str, Tensor]


def _refuse_shared_parameters(reading: Reading, behind_margins: set[Tensor]) -> None:
    """The first stage would settle such a parameter, with no look at the dependence."""
    free = reading.model.free_RVs
    waiting = [tensor for name, tensor in reading.parameters.items() if name not in MARGINS]
    while waiting:
        parents = set(ancestors([waiting.pop()], blockers=free)).intersection(free)
        if parents and parents <= behind_margins:
            names = " and ".join(sorted(repr(rv.name) for rv in parents))
            raise Inseparable(
                f"{names} belongs to the dependence, but also enters the margins or their priors. "
                "Margins first would settle it before the dependence is seen, and so return little "
                "more than its prior."
            )
        # A basis and the coefficients are arrays, with parameters of their own.
        waiting += [x for rv in parents - behind_margins if rv.ndim for x in rv.owner.inputs]


def dependence_terms(reading: Reading) -> list[Tensor]:
    """The variables and potentials that belong to the dependence, or follow from those."""
    model, parameters = reading.model, reading.parameters
    behind_margins = set(ancestors([parameters[name] for name in MARGINS]))
    behind_rest = set(ancestors([t for name, t in parameters.items() if name not in MARGINS]))
    if reading.structure.why_not_gev:
        raise Inseparable(f"Its margins are not GEV. {reading.structure.why_not_gev}")
    _refuse_shared_parameters(reading, behind_margins)
    own = (behind_rest - behind_margins).intersection(model.basic_RVs) | {reading.likelihood}
    return [t for t in (*model.basic_RVs, *model.potentials) if own.intersection(ancestors([t]))]


def _part_of(model: pm.Model, terms: Iterable[Tensor], graphs: Iterable[Tensor]) -> pm.Model:
    """A model of these terms of `model`, with the `graphs` in their places."""
    part = pm.Model(coords=model.coords, model=None)
    for term, graph in zip(terms, graphs, strict=True):
        if term in model.potentials:
            pm.Potential(term.name, graph, model=part)
        elif term in model.observed_RVs:
            part.register_rv(graph, term.name, observed=model.rvs_to_values[term])
        else:
            transform, start = model.rvs_to_transforms[term], model.rvs_to_initial_values[term]
            part.register_rv(graph, term.name, default_transform=transform, initval=start)
    return part


def cut(reading: Reading) -> Stages:
    """The two stages of a model. A margin's variable may enter the priors of the dependence."""
    model, later = reading.model, dependence_terms(reading)
    first = [term for term in (*model.basic_RVs, *model.potentials) if term not in later]
    margins = _part_of(model, first, first)
    values = pt.constant(reading.maxima)
    independent = GEV.dist(*(reading.inputs[name] for name in MARGINS), shape=values.type.shape)
    margins.register_rv(independent, reading.likelihood.name, observed=values)

    variables = Variables(reading)
    # The mean of a margin need not be the margin at the means of its variables.
    names = {reading.inputs[name]: f"margin {name}" for name in MARGINS}
    names |= {rv: rv.name for rv in margins.free_RVs}
    outputs = {name: tensor for tensor, name in names.items() if tensor.owner}
    starts = variables.function(outputs)(variables.complete({}))
    placeholders = {n: pytensor.shared(starts[n], shape=x.type.shape) for n, x in outputs.items()}
    replaced = {outputs[name]: shared for name, shared in placeholders.items()}
    observed = {rv: value for rv, value in variables.observed.items() if rv in first}
    dependence = _part_of(model, later, clone_replace(later, replaced | observed))
    return Stages(margins, dependence, outputs, placeholders)
