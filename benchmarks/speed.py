"""The time and memory of each feature, through public names. Resumable; needs a quiet machine.

    python benchmarks/speed.py DATA OUT [--only WORDS ...] [--larger]

Each job runs in a new process. A job in Python is timed once its inputs are ready, and a command
from its start. `--larger` gives the questions to a fit ten times the stations or points.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
from common import kept, machine, measured
from networks import real
from scipy import ndimage, stats

import pymc_maxid as mx

CELLS, YEARS, KM = (200, 250), 50, 4.0
QUIET = {"random_seed": 1, "progressbar": False}
COLD = "from empty caches"


def grid_of_cells():
    """50,000 cells whose years follow a Student-t process."""
    rng = np.random.default_rng(1)

    def field(*widths):
        noise = (ndimage.gaussian_filter(rng.normal(size=CELLS), w, mode="wrap") for w in widths)
        return sum(x / x.std() for x in noise).ravel() / np.sqrt(len(widths))

    mu = 50.0 * np.exp(0.15 * field(2, 8, 30))
    margins = stats.genextreme(-0.1, mu, 0.25 * mu * np.exp(0.08 * field(8, 30)))
    years = [field(0.5, 3, 12) / np.sqrt(rng.chisquare(8) / 8) for _ in range(YEARS)]
    places = KM * np.indices(CELLS).reshape(2, -1).T
    data = mx.simulate("independent", places, YEARS)[["maxima"]]
    return data.copy(data={"maxima": margins.ppf(stats.t(8).cdf(years))})


def some(data, count):
    """So many of the stations, at random."""
    order = np.random.default_rng(0).permutation(data.sizes["station"])
    return data.isel(station=np.sort(order[:count]))


class Jobs:
    """Each method prepares a job, and gives a function to time or the words of a command."""

    def __init__(self, folder, out, scale):
        self.folder, self.out, self.scale = folder, out, scale

    def network(self, name):
        if name == "canada":
            folder = self.folder / name
            return mx.read_maxima(folder / "maxima.csv.gz", stations=folder / "stations.csv")
        return grid_of_cells() if name == "cells" else real(self.folder, name)

    def saved(self, label, data, model="levels", trend=None):
        """The path of a fit that is made once."""
        if not (path := self.out / f"{label}.nc").exists():
            mx.fit(data, model, trend=trend, **QUIET).save(path)
        return path

    def loaded(self, *arguments):
        fit = mx.load(self.saved(*arguments))
        assert fit.convergence.status  # the verdict is part of the fit's cost
        return fit

    def points(self, data, count):
        places = some(data, count * self.scale)
        table = pd.DataFrame({name: places[name] + 0.05 for name in ("lon", "lat")})
        table.rename_axis("name").to_csv(path := self.out / "points.csv")
        return path

    def fit(self, name, model="levels", stations=None, warm=False):
        data, fit = some(self.network(name), stations), mx.fit  # naming it imports PyMC
        if warm:
            fit(some(data, 30), model, **QUIET)
        return partial(fit, data, model, **QUIET)

    def score(self, name, stations):
        data = self.network(name)
        data = data.isel(duration=slice(-6, None)) if "duration" in data.dims else data
        train, test = some(data, 50), data.drop_sel(station=some(data, 50)["station"])
        test = some(test, stations * self.scale)
        return partial(self.loaded(f"{name}-50", train).log_score, test, **QUIET)

    def cross_validation(self):
        data = some(self.network("north-east"), 50 * self.scale)
        return partial(mx.cross_validate, data, {"levels": {"model": "levels"}}, 3, **QUIET)

    def report(self):
        data = some(self.network("north-east"), count := 50 * self.scale)
        fit = self.loaded(f"north-east-{count}", data)
        return partial(fit.report, self.out / "report.html", overwrite=True)

    def joint(self, question, **options):
        fit = self.loaded("risk", data := self.network("north-east"), "risk")
        grid = mx.make_grid(data, n_points=200 * self.scale)
        return partial(getattr(fit, question), at=grid, **options, **QUIET)

    def question(self, method, **options):
        """To a fit with a trend, at 200 points."""
        data = self.network("heat")
        fit = self.loaded("heat", some(data, 100), "levels", "year")
        grid = mx.make_grid(fit.data, n_points=200 * self.scale)
        return partial(getattr(fit, method), at=grid, **options, **QUIET)

    def question_by_command(self, name, *words):
        data = self.network("heat")
        path = self.saved("heat", some(data, 100), "levels", "year")
        out = ["--out", self.out / f"{name}.csv", "--overwrite"]
        return [name, path, "--at", self.points(data, 20), *words, *out]

    def unseen_years(self, kind):
        data = some(self.network("north-east"), count := 50 * self.scale)
        train, test = mx.split(data, years=range(2000, 2015))
        return partial(self.loaded(f"early-{count}", train).log_score, test, kind=kind, **QUIET)

    def table(self):
        data = some(self.network("north-east"), 50)
        return ["table", self.saved("north-east-50", data), "--at", self.points(data, 1)]

    def table_of_canada(self, *year):
        path = self.saved("canada", data := self.network("canada"), trend="year")
        return ["table", path, "--at", self.points(data, 3), *year]

    def into_a_folder(self, *words):
        return [*words, "--out", self.out / words[0], "--overwrite"]

    def command(self, name, file, *options):
        words = self.folder / name / file, "--stations", self.folder / name / "stations.csv"
        return self.into_a_folder("fit", *words, "--model", "levels", *options)


JOBS = {
    "log_score, 10 stations": lambda jobs: jobs.score("north-east", 10),
    "log_score, 6 durations and 4 stations": lambda jobs: jobs.score("canada", 4),
    "log_score of years, 50 stations": lambda jobs: jobs.unseen_years("year"),
    "log_score of risk, 50 stations": lambda jobs: jobs.unseen_years("risk"),
    **{
        f"{method}, 200 points": partial(Jobs.question, method=method, **options)
        for method, options in {
            "return_level": {"year": 2020},
            "return_period": {"values": 105.0, "year": 2020},
            "probability_ratio": {"period": 10, "before": 1960, "after": 2020},
            "level_change": {"before": 1960, "after": 2020},
            "lifetime_risk": {"values": 105.0, "years": range(2026, 2076)},
            "design_life_level": {"risk": 0.1, "years": range(2026, 2076)},
        }.items()
    },
    **{
        f"{line.split()[0]} command, 20 points": methodcaller("question_by_command", *line.split())
        for line in (
            "predict --year 2020",
            "rarity --value 105 --year 2020",
            "change --before 1960 --after 2020",
            "lifetime --years 2026:2075 --risk 0.1",
        )
    },
    "cross_validate, 50 stations and 3 folds": Jobs.cross_validation,
    "report, 50 stations": Jobs.report,
    "exceedance_probability, 200 sites": lambda jobs: jobs.joint("exceedance_probability"),
    "areal_return_level, 200 sites": lambda jobs: jobs.joint("areal_return_level"),
    "predict a year, 200 sites": lambda jobs: jobs.joint("predict", year=2011),
    "year_table, 200 sites and 10 years": lambda jobs: jobs.joint("year_table", n_years=10),
    "table command, 1 point": Jobs.table,
    "table command, 3 points in Canada": lambda jobs: jobs.table_of_canada("--year", "2020"),
    "table command, refused for want of --year": Jobs.table_of_canada,
    "levels, 110 stations": lambda jobs: jobs.fit("north-east", stations=110, warm=True),
    "levels, 546 stations": lambda jobs: jobs.fit("north-east", warm=True),
    "levels, Australia": lambda jobs: jobs.fit("australia"),
    "levels, UKCP": lambda jobs: jobs.fit("ukcp"),
    "levels, 50,000 cells": lambda jobs: jobs.fit("cells"),
    f"risk, 546 stations, {COLD}": lambda jobs: jobs.fit("north-east", "risk"),
    "risk, 546 stations, later": lambda jobs: jobs.fit("north-east", "risk"),
    f"fit command, 546 stations, {COLD}": lambda jobs: jobs.command(
        "northeast", "maxima.csv", "--holdout", "holdout"
    ),
    "fit command, Canada with a trend": lambda jobs: jobs.command(
        "canada", "maxima.csv.gz", "--trend", "year"
    ),
    f"demo, {COLD}": lambda jobs: jobs.into_a_folder("demo"),
}


def cost_of(name, jobs):
    warnings.simplefilter("ignore")
    job = JOBS[name](jobs)
    if not callable(job):
        words = [Path(sys.executable).with_name("pymc-maxid"), *job]
        job = partial(subprocess.run, words, capture_output=True, check="refused" not in name)
    before = sum(os.times()[:4])
    with measured() as cost:
        job()
    return cost | {"processor seconds": round(sum(os.times()[:4]) - before, 2)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds the networks' folders")
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="the jobs with any of these words")
    parser.add_argument("--larger", action="store_true")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    jobs = Jobs(args.data, args.out, 10 if args.larger else 1)
    args.out.mkdir(parents=True, exist_ok=True)

    def cost(name):
        return kept(args.out / f"{name} ({jobs.scale}).json", partial(cost_of, name, jobs))

    if args.here:
        return cost(args.here)
    print(machine())
    for name in (name for name in JOBS if any(words in name for words in args.only)):
        with tempfile.TemporaryDirectory() as empty:
            caches = dict.fromkeys(["NUMBA_CACHE_DIR", "MPLCONFIGDIR"], empty)
            caches["PYTENSOR_FLAGS"] = f"base_compiledir={empty}"
            env = os.environ | (caches if COLD in name else {})
            subprocess.run([sys.executable, *sys.argv, "--here", name], env=env, check=True)
        print(f"{name}: {cost(name)}", flush=True)


if __name__ == "__main__":
    main()
