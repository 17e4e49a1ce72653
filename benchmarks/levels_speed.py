"""Time and memory of "levels", each part in a new process. Run it on an idle machine.

    python benchmarks/levels_speed.py DATA OUT [--parts north-east command australia ukcp cells]

Every part starts from empty caches. The maps of the large networks are written to OUT.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import machine, measured
from networks import real
from scipy import ndimage, stats

import pymc_maxid as mx

PARTS = "north-east", "command", "australia", "ukcp", "cells"
CELLS, YEARS, KM = (200, 250), 50, 4.0


def grid_of_cells():
    """50,000 cells whose years follow a Student-t process, and their true 100-year levels."""
    rng = np.random.default_rng(1)

    def field(*widths):
        noise = (ndimage.gaussian_filter(rng.normal(size=CELLS), w, mode="wrap") for w in widths)
        return sum(x / x.std() for x in noise).ravel() / np.sqrt(len(widths))

    mu = 50.0 * np.exp(0.15 * field(2, 8, 30))
    margins = stats.genextreme(-0.1, mu, 0.25 * mu * np.exp(0.08 * field(8, 30)))
    years = [field(0.5, 3, 12) / np.sqrt(rng.chisquare(8) / 8) for _ in range(YEARS)]
    places = KM * np.indices(CELLS).reshape(2, -1).T
    data = mx.simulate("independent", places, YEARS)[["maxima"]]
    return data.copy(data={"maxima": margins.ppf(stats.t(8).cdf(years))}), margins.ppf(0.99)


def fit_here(folder, out, part):
    warnings.simplefilter("ignore")
    data, truth = grid_of_cells() if part == "cells" else (real(folder, part), None)
    fit, began = mx.fit, time.monotonic()  # naming it imports PyMC
    fit = fit(data, "levels", random_seed=1, progressbar=False)
    print(f"  the fit and its verdict: {time.monotonic() - began:.1f} s", flush=True)
    levels = fit.return_level(100, progressbar=False)
    print(f"  {fit.convergence.headline}")
    if truth is not None:
        low, high = levels.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
        print(f"  true levels covered: {np.mean((low < truth) & (truth < high)):.1%}")
    if part != "north-east":
        mx.plots.return_level_maps(levels).savefig(out / f"{part}.png")


def run(label, words, caches):
    env = {"NUMBA_CACHE_DIR": caches, "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    print(label, flush=True)
    with measured() as cost:
        subprocess.run(words, env=os.environ | env | {"MPLCONFIGDIR": caches}, check=True)
    print(f"  in all: {cost['seconds']} s, {cost['peak_gb']} GB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds the networks' folders")
    parser.add_argument("out", type=Path)
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--here", action="store_true", help="run the first part in this process")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    if args.here:
        return fit_here(args.data, args.out, args.parts[0])
    print(machine())
    for part in args.parts:
        with tempfile.TemporaryDirectory() as caches:
            if part != "command":
                again = [sys.executable, __file__, args.data, args.out, "--here", "--parts", part]
                run(part, again, caches)
                continue
            folder = args.data / "northeast"
            words = [Path(sys.executable).with_name("pymc-maxid"), "fit", folder / "maxima.csv"]
            words += ["--stations", folder / "stations.csv", "--holdout", "holdout"]
            words += ["--model", "levels", "--out", args.out / "run", "--overwrite"]
            for label in ("the command", "the command again"):
                run(label, words, caches)


if __name__ == "__main__":
    main()
