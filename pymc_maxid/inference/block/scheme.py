"""The paper's whole scheme for a model."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods.compound import BlockedStep

from pymc_maxid.inference.block.steps import ClusterWalk, CoefficientWalk, ScalarWalk
from pymc_maxid.inference.density.log_densities import LogDensities


def block_steps(
    model: pm.Model | None = None, *, vars: Sequence[Any] | None = None, clusters: int = 20
) -> list[BlockedStep]:
    """Step methods for ``pm.sample(step=...)``, after Bopp, Shaby & Huser (2020).

    Scalars get a `ScalarWalk`, the basis coefficients a `CoefficientWalk`, and fields a
    `ClusterWalk`. Any other variable gets the step that PyMC would choose.

    Parameters
    ----------
    model : pymc.Model, optional
        A preset or a model declared from the blocks; by default the one in context.
    vars : list of variables, optional
        Build steps for these only, to mix with your own steps for the rest.
    clusters : int
        The number of k-means clusters of stations in which fields are updated.

    Returns
    -------
    list of step methods
    """
    model = pm.modelcontext(model)
    terms = LogDensities(model)
    chosen = model.free_RVs if vars is None else [model.values_to_rvs.get(v, v) for v in vars]
    walks: dict[Any, dict[str, int]] = {
        ScalarWalk: {},
        CoefficientWalk: {},
        ClusterWalk: {"clusters": clusters},
    }
    steps, unknown = [], []
    for rv in chosen:
        for walk, options in walks.items():
            if walk.suits(rv, terms):
                steps.append(walk([rv], model=model, terms=terms, **options))
                break
        else:
            unknown.append(model.rvs_to_values[rv])
    if not unknown:
        return steps
    standard = assign_step_methods(model, steps)[1]
    wanted = {kind: [v for v in given if v in unknown] for kind, given in standard.items()}
    made = instantiate_steppers(model, steps, {k: v for k, v in wanted.items() if v})
    return made if isinstance(made, list) else [made]
