"""Scores of "levels" and its rivals on the real networks, at unseen stations and years. Resumable.

    pip install pyextremes
    python benchmarks/network_scores.py DATA OUT [--networks ...] [--methods ...]

"Stations" holds out every fifth station, and "years" the last 30% of the values. A score is the
mean log predictive density of a value. A single-station fit has no answer for an unseen station, so
it lends that of the nearest record. Those fits are slow, and use a sample of the stations. Values
that they rule out are counted and left out of their score, which flatters them.
"""

import argparse
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import kept, machine
from networks import NAMES, OPTIONS, real
from scipy import stats
from scipy.spatial import KDTree

import pymc_maxid as mx
from pymc_maxid.data.geometry import positions
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels import gev
from pymc_maxid.kernels.gev_scores import Scores
from pymc_maxid.scoring.score import standard_error

SAMPLE, LEAST_VALUES, DRAWS, PERIODS = 120, 15, 200, (10, 100)


def split(data, way):
    if way == "stations":
        return mx.split(data, list(data["station"].to_numpy()[2::5]))
    counts = data["maxima"].count("station").cumsum()
    is_late = (counts > 0.7 * counts[-1]).to_numpy()
    # Stations that opened later are unseen stations, which the other way covers.
    data = data.isel(station=(data["maxima"][~is_late].count("year") > 0).to_numpy())
    return data.isel(year=~is_late), data.isel(year=is_late)


def spatial(train, test, options, **model):
    """Log densities and whether each of the `PERIODS`' levels is passed, all (year, station)."""
    fit = mx.fit(train, **model, **options, random_seed=1, cores=1, progressbar=False)
    is_there = test.indexes["station"].equals(train.indexes["station"])
    at = fit._posterior.at(None if is_there else as_sites(test, train), test["year"])
    values, total, levels = test["maxima"].to_numpy(), -np.inf, 0.0
    for draw in np.linspace(0, fit._posterior.size - 1, DRAWS).astype(int):
        mu, sigma, xi = at.margins(draw)
        total = np.logaddexp(total, Scores(values, (mu, np.log(sigma), xi)).logp)
        levels += np.array([gev.from_log_t(gev.period_log_t(p), mu, sigma, xi) for p in PERIODS])
    return total - np.log(DRAWS), values > levels / DRAWS, fit.convergence.status


def by_scipy(record):
    return stats.genextreme(
        *stats.genextreme.fit(record, 0.0, loc=record.mean(), scale=record.std())
    )


def by_pyextremes(record):
    """Its default, which takes the GEV or the Gumbel by AIC."""
    from pyextremes import EVA

    dates = pd.date_range("1800-07-01", periods=len(record), freq="365D")
    analysis = EVA.from_extremes(pd.Series(record, dates), method="BM")
    analysis.fit_model()
    fitted = analysis.model.distribution
    return fitted.distribution(**analysis.model.fit_parameters, **fitted.fixed_parameters)


def single(train, test, options, fitter):
    records, values = train["maxima"].to_numpy(), test["maxima"].to_numpy()
    long = np.flatnonzero(np.isfinite(records).sum(axis=0) >= LEAST_VALUES)
    nearest = long[KDTree(positions(train)[long]).query(positions(test))[1]]
    asked = np.flatnonzero(np.isfinite(values).any(axis=0))
    if test.indexes["station"].equals(train.indexes["station"]):
        asked, nearest = np.intersect1d(asked, long), np.arange(len(nearest))
    logp, passed = np.full(values.shape, np.nan), np.zeros((len(PERIODS), *values.shape), bool)
    for station in np.random.default_rng(1).permutation(asked)[:SAMPLE]:
        record = records[:, nearest[station]]
        fitted = fitter(record[np.isfinite(record)])
        logp[:, station] = fitted.logpdf(values[:, station])
        passed[:, :, station] = values[:, station] > fitted.isf(1.0 / np.array(PERIODS))[:, None]
    return logp, passed, ""


METHODS = {
    "levels": partial(spatial, model="levels"),
    "paper's margins": partial(spatial, model="independent", margins_first=True, sampler="laplace"),
    "SciPy": partial(single, fitter=by_scipy),
    "pyextremes": partial(single, fitter=by_pyextremes),
}


def outcome(folder, out, name, way, method):
    parts = cache(lambda: split(real(folder, name), way))

    def pointwise(method):
        if not (path := out / f"{name}-{way}-{method}.npz").exists():
            logp, passed, status = METHODS[method](*parts(), OPTIONS.get(name, {}))
            logp = np.where(parts()[1]["maxima"].isnull(), np.nan, logp)
            np.savez_compressed(path, logp=logp, passed=passed, status=status)
        return np.load(path)

    ours, theirs = pointwise("levels"), pointwise(method)
    seen = ~np.isnan(theirs["logp"])
    both = np.isfinite(theirs["logp"]) & np.isfinite(ours["logp"])
    gains = xr.DataArray(np.where(both, ours["logp"] - theirs["logp"], np.nan))
    return {
        "values": seen.sum(),
        "ruled out": np.isinf(theirs["logp"]).sum(),
        "score": theirs["logp"][both].mean(),
        "gain of levels": gains.mean(),
        "se": standard_error(gains) / both.sum(),
        **{
            f"% over {p} y": 100 * x[seen].mean()
            for p, x in zip(PERIODS, theirs["passed"], strict=True)
        },
        "status": str(theirs["status"]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds the networks' folders")
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    rows = {}
    for name in args.networks:
        for way in ("stations", "years"):
            for method in args.methods:
                job = partial(outcome, args.data, args.out, name, way, method)
                rows[name, way, method] = kept(args.out / f"{name}-{way}-{method}.json", job)
    print(machine(), pd.DataFrame.from_dict(rows, "index").round(4).to_string(), sep="\n")


if __name__ == "__main__":
    main()
