"""Time and memory of return levels at many points, and of a large network's checks.

    python benchmarks/prediction_scale.py NORTHEAST_FOLDER [--stations 50000]

The first part maps a fit with three fields to the paper's 546 training stations, at 25,000 and at
100,000 points. The target is 15 s for 50 draws at 100,000, and a growth no faster than n log n.
With --stations, the second part times what follows a fit to that many simulated cells.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from common import machine, measured, northeast

import pymc_maxid as mx

DRAWS, TARGET_SECONDS = 50, 15
QUIET = {"progressbar": False}


def timed(label, work):
    began = time.process_time()
    with measured() as cost:
        result = work()
    cpu = time.process_time() - began
    print(f"{label}: {cost['seconds']} s ({cpu:.1f} s of CPU), {cost['peak_gb']} GB", flush=True)
    return result, cost["seconds"]


def points(data, count):
    """A regular grid of `count` points."""
    return mx.make_grid(data, n_points=int(1.02 * count)).isel(site=slice(count))


def maps(fit):
    def levels(count):
        grid = points(fit.data, count)
        label = f"Levels at {grid.sizes['site']:,} points, {DRAWS} draws"
        return timed(label, lambda: fit.return_level(100, grid, draws=DRAWS, **QUIET))[1]

    levels(100)  # this one compiles the kernels, or loads them
    quarter, whole = levels(25_000), levels(100_000)
    allowed = 4 * np.log(100_000) / np.log(25_000)
    print(f"Growth: {whole / quarter:.1f} times, where n log n gives {allowed:.1f}")
    print(f"The target of {TARGET_SECONDS} s is {'met' if whole <= TARGET_SECONDS else 'MISSED'}.")


def simulated_cells(count):
    x, y = 5.0 * np.array(np.divmod(np.arange(count), int(count**0.5)))
    cells = xr.Dataset(
        coords={"station": np.arange(count).astype(str), "x": ("station", x), "y": ("station", y)}
    )
    mu = 50 + 8 * np.sin(x / 150) + 5 * np.cos(y / 90)
    return mx.simulate("independent", cells, 50, mu=mu, sigma=10, random_seed=1)


def after_the_fit(fit, test, file):
    steps = {
        "Levels at the stations": lambda: mx.summarize(fit.return_level([10, 100], **QUIET)),
        "A default map": lambda: fit.return_level(100, mx.make_grid(fit.data), **QUIET),
        "Return periods": lambda: mx.summarize(fit.return_period(100.0, **QUIET)),
        "chi": fit.chi,
        "group_quantiles": fit.group_quantiles,
        "exceedance_rates": fit.exceedance_rates,
        "joint_exceedances": fit.joint_exceedances,
        "kpss_screen": lambda: mx.dependence.kpss_screen(fit.data),
        f"Scores of {test.sizes['station']} stations": lambda: fit.log_score(test, **QUIET),
        "Saving": lambda: fit.save(file),
        "Loading": lambda: mx.load(file),
    }
    for label, work in steps.items():
        timed(label, work)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--stations", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mx.ConvergenceWarning)
    print(machine())
    maps(mx.fit(northeast(args.folder)[0], "levels", random_seed=1, **QUIET))
    if args.stations:
        train, test = mx.split(simulated_cells(args.stations + 500), 500 / (args.stations + 500))
        fit = timed("The fit", lambda: mx.fit(train, "levels", random_seed=1, **QUIET))[0]
        maps(fit)
        with tempfile.TemporaryDirectory() as folder:
            after_the_fit(fit, test, Path(folder) / "fit.nc")


if __name__ == "__main__":
    main()
