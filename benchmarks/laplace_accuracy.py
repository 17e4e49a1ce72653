"""The 100-year levels of Laplace's method beside those of HMC, for the same model. Resumable.

    python benchmarks/laplace_accuracy.py DATA OUT [--networks ...] [--models ...]

Neither allows for shared years here. That step is the same code under both samplers, and would
widen the posterior and so hide their difference. --margins-first adds it.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import kept, machine
from networks import OPTIONS, real

import pymc_maxid as mx

NETWORKS = "3 gauges", "north-east", "heat", "texas"


def outcome(folder, out, name, model, margins_first):
    is_tiny = name == "3 gauges"
    data = real(folder, "north-east").isel(station=slice(3)) if is_tiny else real(folder, name)
    options = OPTIONS.get(name, {}) | {"margins_first": margins_first, "random_seed": 1}
    chains = {"draws": 2000, "target_accept": 0.99} if is_tiny else {"draws": 400}
    options |= {"cores": 1, "progressbar": False}
    if not (path := out / f"{model}-{name}-{margins_first}.nc").exists():
        mx.fit(data, model, sampler="hmc", **options, **chains).save(path)
    fits = mx.fit(data, model, sampler="laplace", **options), mx.load(path)
    ours, exact = (fit.convergence.levels for fit in fits)
    gaps, ratios = (ours["mean"] - exact["mean"]).abs() / exact["sd"], ours["sd"] / exact["sd"]
    return {
        "gap at 99%": gaps.quantile(0.99),
        "worst gap": gaps.max(),
        **{f"sd ratio {q:.0%}": ratios.quantile(q) for q in (0.01, 0.5, 0.99)},
        "own check": fits[0].convergence.approximation.error,
        "HMC's error at 99%": np.quantile(exact["mcse"] / exact["sd"], 0.99),
        "HMC's problems": " ".join(fits[1].convergence.problems),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds the networks' folders")
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", nargs="+", default=NETWORKS, choices=NETWORKS)
    parser.add_argument("--models", nargs="+", default=["levels"])
    parser.add_argument("--margins-first", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    args.out.mkdir(parents=True, exist_ok=True)
    rows = {}
    for model in args.models:
        for name in args.networks:
            job = partial(outcome, args.data, args.out, name, model, args.margins_first)
            rows[model, name] = kept(args.out / f"{model}-{name}-{args.margins_first}.json", job)
    print(machine(), pd.DataFrame.from_dict(rows, "index").round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
