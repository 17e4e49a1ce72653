"""The group ``log_prior``, which ArviZ's checks of sensitivity read."""

import pymc as pm
import xarray as xr

from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Variables
from pymc_maxid.model.structure.posterior import Posterior


def log_prior(reading: Reading, posterior: Posterior) -> xr.Dataset:
    """The log-density of each scalar and slope under its prior, in each draw.

    Fields, local effects and coefficients are left out. Scaling their priors by a power would not
    ask how much the user's choices matter (Kallioinen et al. 2024, Statistics and Computing 34).
    """
    variables, names = Variables(reading), posterior.parameter_names
    priors = {
        rv.name: pm.logp(rv, value, warn_rvs=False)
        for rv, value in variables.inputs.items()
        if rv.name in names
    }
    free = {rv.name: posterior.draws[rv.name].to_numpy() for rv in variables.inputs}
    found = variables.for_each(priors, free)
    return xr.Dataset(
        {name: (posterior.draws[name].dims[: x.ndim], x) for name, x in found.items()}
    ).assign_coords(posterior.draws[list(found)].coords)
