"""Coverage of the 100-year level on the networks of simulated.py. Resumable.

    python benchmarks/margins_study.py OUT [--networks 50] [--years 5 10 40] [--kinds ...]
                                           [--methods ...] [--first-seed 0]

The interval score (Gneiting & Raftery 2007) is the width plus 40 times any miss, as a share of the
true level: lower is better. "Differences" are the stations' log levels less their mean.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import kept, machine
from simulated import KINDS, network

import pymc_maxid as mx

JOINT = {
    "margins_first": False,
    "sampler": "hmc",
    "chains": 1,
    "tune": 120,
    "draws": 240,
    "thin": 1,
    "target_accept": 0.85,
}
METHODS = {
    "levels": {"model": "levels"},
    "independent": {"model": "independent", **JOINT},
    "gev-gp": {"model": "gev-gp", "nugget": True, **JOINT},
}


def judged(draws, truth):
    """Whether each 95% interval covers, and its interval score."""
    low, high = draws.quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
    miss = np.maximum(low - truth, 0.0) + np.maximum(truth - high, 0.0)
    return miss == 0.0, high - low + 40.0 * miss


def outcome(kind, seed, years, method):
    data, truth, odd, options = network(kind, seed, years)
    options = METHODS[method] | options | {"random_seed": seed, "cores": 1, "progressbar": False}
    fit = mx.fit(data, **options)
    levels = fit.return_level(100, progressbar=False)
    (covers, scores), logs = judged(levels, truth), np.log(levels.clip(1e-9) / truth)
    return {
        "stations": covers.mean(),
        "odd": covers[odd].mean() if odd.any() else np.nan,
        "mean": judged(levels.mean("site"), truth.mean())[0],
        "differences": judged(logs - logs.mean("site"), 0.0)[0].mean(),
        "interval score": np.mean(scores / truth),
        "bias": float((levels.mean(("chain", "draw")) / truth).mean()) - 1.0,
        "flagged": not fit.convergence.levels_agree,
        "tails alarm": any(alarm.kind == "tails" for alarm in fit.convergence.alarms),
        "passed": fit.converged,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", type=int, default=50, help="of each kind and length")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--years", nargs="+", type=int, default=[40])
    parser.add_argument("--methods", nargs="+", default=["levels"], choices=METHODS)
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=KINDS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for seed in range(args.first_seed, args.first_seed + args.networks):
        for method in args.methods:
            for years in args.years:
                for kind in args.kinds:
                    job = kind, seed, years, method
                    path = args.out / f"{method}-{kind}-{years}-{seed}.json"
                    found = kept(path, lambda job=job: outcome(*job))
                    rows.append({"method": method, "years": years, "kind": kind} | found)
    groups = pd.DataFrame(rows).groupby(["method", "years", "kind"], sort=False)
    summary = groups.mean().assign(**{"se of stations": groups["stations"].sem()})
    print(machine(), summary.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
