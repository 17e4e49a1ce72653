"""Small data and fits that tests share. One shape of network means one compiled model."""

import dataclasses
import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr

import pymc_maxid as mx

# A correct check of this many standard errors fails once in 16,000.
Z = 4.0
short_chains = pytest.mark.filterwarnings("ignore::pymc_maxid.ConvergenceWarning")
OPTIONS = {"M4": {"n_basis": 3}, "gev-gp": {"nugget": True}, "hybrid": {"n_basis": 3}}


def long(*values):
    """A case that runs only with -m long."""
    return pytest.param(*values, marks=pytest.mark.long)


@cache
def network(model):
    """24 training and 8 test stations in the Alps, with gaps, a pair at one place, and odd ids."""
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(7, 9, 32), rng.uniform(46, 47, 32)
    lon[1], lat[1] = lon[0], lat[0]
    ids = ["<script>alert(1)</script>", "=1+1", "007", "$a_{$", *(f"S{i}" for i in range(4, 32))]
    places = xr.Dataset(coords={"station": ids, "lon": ("station", lon), "lat": ("station", lat)})
    truth = {
        "M4": {"alpha": 0.4, "n_basis": 3},
        "gev-gp": {"nugget": 0.1, "length_scale": 60},
        "hybrid": {"alpha": 0.6, "n_basis": 3, "bandwidth": 55, "nugget": 0.2, "length_scale": 40},
    }[model]
    mu = 50 + 4 * (lon - 8)
    data = mx.simulate(model, places, range(1981, 2021), mu=mu, sigma=10, random_seed=rng, **truth)
    data["maxima"] = data["maxima"].where(rng.random((40, 32)) > 0.08)
    data = data.assign(elevation=("station", rng.uniform(200, 2000, 32))).assign_attrs(units="mm")
    return mx.split(data, ids[24:])


def quick_fit(data, model="M4", **options):
    quick = {
        "tune": 150,
        "draws": 150,
        "thin": 1,
        "target_accept": 0.85,
        "cores": 1,
        "random_seed": 1,
        "progressbar": False,
    }
    preset = OPTIONS.get(model, {}) if isinstance(model, str) else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mx.ConvergenceWarning)
        return mx.fit(data, model, **quick | preset | options)


def levels_fit(data, model="levels", **options):
    """At default lengths, which Laplace's method makes cheap. Tests read the verdict themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mx.ConvergenceWarning)
        return mx.fit(data, model, **{"cores": 1, "random_seed": 1, "progressbar": False} | options)


def fit_at(data, model, values, draws=1):
    """A fit whose draws are all `values`, so that its answers are known in closed form."""
    from pymc_maxid.model.graph.variables import Variables
    from pymc_maxid.model.structure.posterior import Posterior

    variables = Variables(model)
    one = variables.with_derived({n: x[None, None] for n, x in variables.complete(values).items()})
    arrays = {name: x.repeat(draws, axis=1) for name, x in one.items()}
    posterior = Posterior(data.copy(), variables.reading.structure, variables.labelled(arrays))
    return fit_of(posterior)


def fit_of(posterior, stats=None, **settings):
    """A fit with these draws, as if chains had made them."""
    from pymc_maxid.inference.settings import Settings
    from pymc_maxid.workflow.record import Record

    return mx.Fit(
        Record(posterior, stats or xr.Dataset(), Settings(**{"model": "fixed"} | settings))
    )


def changed(fit, **parts):
    """The fit with other parts in its record, and a fresh verdict."""
    return mx.Fit(dataclasses.replace(fit._record, verdicts={}, **parts))


def with_settings(fit, **settings):
    return changed(fit, settings=dataclasses.replace(fit._record.settings, **settings))


def slope(function, x, direction, step=1e-6):
    """The derivative along `direction`, by central differences."""
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def assert_mean(samples, expected):
    """Independent `samples` along the first axis average `expected`, within Monte Carlo error."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= Z * error), (
        samples.mean(0),
        expected,
        error,
    )


def assert_covers(draws, truth, widest):
    """The truth lies within Z posterior standard deviations, and those are below `widest`.

    Choose `widest` well below the prior's own, so that draws from the prior would fail.
    """
    summary = mx.summarize(draws)
    assert np.all(np.abs(summary["mean"] - truth) <= Z * summary["sd"]), (summary, truth)
    assert np.all(summary["sd"] < widest), (summary["sd"], widest)


def write_tables(folder):
    """The M4 network as maxima.csv and stations.csv, with its test stations marked."""
    parts = [part[["maxima", "elevation"]] for part in network("M4")]
    data = xr.concat(parts, "station").assign(holdout=("station", np.arange(32) >= 24))
    values = data["maxima"].reset_coords(drop=True).to_series().dropna()
    values.rename("precip_mm").to_csv(folder / "maxima.csv")
    data[["elevation", "holdout"]].to_dataframe().to_csv(folder / "stations.csv")
