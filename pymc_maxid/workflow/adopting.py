"""A `Fit` from draws that PyMC made."""

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.data.dataset import check_one_duration, fingerprint
from pymc_maxid.inference.settings import CUSTOM, Settings
from pymc_maxid.model.graph.guard import Guard, check_data, warn_of_limits
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.workflow.arguments import versions
from pymc_maxid.workflow.record import Record
from pymc_maxid.workflow.result import Fit

_OTHER_MODEL = "Pass the model as it was when it was sampled."


def _free_draws(posterior: xr.Dataset, variables: Variables) -> Arrays:
    """The free variables (chain, draw, ...), checked against the model's shapes and labels."""
    model, own = variables.model, variables.complete({})
    if absent := [name for name in own if name not in posterior]:
        raise ValueError(
            f"The posterior lacks the free variables {absent}. Sample this model without "
            "var_names, or with all of its free variables."
        )
    if not {"chain", "draw"} <= set(posterior.dims) or not posterior["draw"].size:
        raise ValueError("The posterior needs the dimensions chain and draw, with some draws.")
    draws = {}
    for name, value in own.items():
        dims = [d for d in model.named_vars_to_dims.get(name) or () if d in posterior[name].dims]
        in_order = dims if len(dims) == value.ndim else []
        array = posterior[name].transpose("chain", "draw", *in_order, ...)
        for dim in (dim for dim in dims if dim in array.indexes and model.coords[dim]):
            if list(map(str, array.indexes[dim])) != list(map(str, model.coords[dim])):
                raise ValueError(f"The draws of {name!r} have other {dim} labels. {_OTHER_MODEL}")
        if array.shape[2:] != value.shape:
            raise ValueError(
                f"The draws of {name!r} have the shape {array.shape[2:]}, and the model's "
                f"variable {value.shape}. {_OTHER_MODEL}"
            )
        draws[name] = np.asarray(array, value.dtype)
    return draws


def _check_fixed_values(idata: xr.DataTree, variables: Variables) -> None:
    """PyMC keeps the data that it sampled with. They must still be the model's."""
    model = variables.model
    fixed = {v.name: v for v in model.data_vars} | {
        r.name: v for r, v in variables.observed.items()
    }
    now = variables.function(fixed)(variables.complete({}))
    for group in {"observed_data", "constant_data"}.intersection(idata.children):
        for name, then in idata[group].to_dataset().data_vars.items():
            own = now.get(str(name))
            if own is not None and not (
                then.size == own.size and np.allclose(np.ravel(then), own.ravel(), equal_nan=True)
            ):
                raise ValueError(
                    f"{name!r} has changed since these draws were made, perhaps by pm.set_data. "
                    f"{_OTHER_MODEL}"
                )


def _from_markov_chains(idata: xr.DataTree, stats: xr.Dataset) -> bool:
    """ADVI leaves no statistics and no warm-up. SMC's statistics hold its tempering, ``beta``."""
    return "beta" not in stats and bool(
        stats.data_vars or "tuning_steps" in idata["posterior"].attrs
    )


def from_idata(
    data: xr.Dataset, model: pm.Model, idata: xr.DataTree, *, progressbar: bool = True
) -> Fit:
    """Make a `Fit` of what `pymc.sample` returned, to score, map and save it.

    That is the joint posterior, and the verdict says how much too narrow its intervals are.

    Parameters
    ----------
    data : xarray.Dataset
        The data that the model observes.
    model : pymc.Model
        As it was when sampled.
    idata : xarray.DataTree
        Its ``posterior`` must hold every free variable. Draws of ADVI or SMC are taken, but have
        the status "not to be trusted", since no check of chains applies to them.
    progressbar : bool

    Returns
    -------
    Fit

    Examples
    --------
    >>> model = mx.build_model(data, "independent", margins="constant")
    >>> fit = mx.from_idata(data, model, pm.sample(model=model))
    """
    if not isinstance(model, pm.Model):
        raise TypeError("from_idata takes the data, the pm.Model and its draws, in that order.")
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise ValueError("idata must be the DataTree that pm.sample returns, with its posterior.")
    data, reading = check_one_duration(data), read_model(model)
    check_data(reading, data)
    guard, given = Guard(reading), idata["posterior"].to_dataset()
    _check_fixed_values(idata, guard.variables)
    arrays = guard.variables.with_derived(_free_draws(given, guard.variables), progressbar)
    for name in (v.name for v in model.deterministics if v.name in given):
        theirs = given[name].transpose("chain", "draw", ...).to_numpy()
        if theirs.shape == arrays[name].shape and not np.allclose(
            theirs, arrays[name], rtol=1e-4, atol=1e-6, equal_nan=True
        ):
            raise ValueError(f"The model does not give these draws of {name!r}. {_OTHER_MODEL}")
    posterior = Posterior(data, reading.structure, guard.variables.labelled(arrays))
    guard.check(posterior)
    warn_of_limits(reading)

    stats = idata["sample_stats"].to_dataset() if "sample_stats" in idata.children else xr.Dataset()
    kept = {
        str(name): values.transpose("chain", "draw", ...).to_numpy()
        for name, values in stats.data_vars.items()
        if values.dtype.kind in "biuf"
        and (values.sizes.get("chain"), values.sizes.get("draw")) == posterior.shape
    }
    settings = Settings(
        model=CUSTOM,
        data=fingerprint(data)[:16],
        n_basis=reading.n_basis,
        sampler="pm.sample",
        markov_chains=_from_markov_chains(idata, stats),
        chains=posterior.shape[0],
        draws=posterior.shape[1],
        continuous=reading.continuous,
        versions=versions(),
    )
    return Fit(Record(posterior, guard.variables.labelled(kept), settings, reading=reading))
