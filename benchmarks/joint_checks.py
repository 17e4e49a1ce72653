"""The preset "risk" at default settings on whole real networks, beside their records. Resumable.

    python benchmarks/joint_checks.py DATA OUT [--networks ...] [--compact]

Each fit has a trend if the verdict on "levels" finds one. The north-east is also fitted with none,
for its time and its score at the paper's holdout stations. `--compact` fits the Wupper's daily
gauges instead, and random subsets of them. Time it on a quiet machine, with compiled code cached.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import kept, machine, measured, northeast
from networks import OPTIONS, real, with_trend
from risk_scores import NETWORKS

import pymc_maxid as mx

SUBSETS = (10, 16, 25, 60, 90)


def outcome(data, options, path, cores):
    with measured() as cost:
        fit = mx.fit(data, "risk", **options, random_seed=1, cores=cores)
    fit.save(path, overwrite=True)
    convergence, joint = fit.convergence, fit.joint_exceedances()
    rows = {f"years with {x:.0%} hit": joint.sel(share=x) for x in joint["share"].values}
    rows["spread"] = {name: joint[f"spread_{name}"] for name in joint if "spread" not in name}
    for period in (10, 100):
        near = fit.neighbor_exceedances(
            period=period, distance=25 if "north" in path.name else None
        )
        rows[f"neighbours, {period} years"] = near.isel(distance=0)
    names = ("observed", "model", "model_low", "model_high")
    return cost | {
        "stations": data.sizes["station"],
        "trend": "trend" in options,
        "draws": fit.settings["draws"],
        "converged": fit.converged,
        "divergences": convergence.divergences,
        "least ess": convergence.parameters["ess_bulk"].min(),
        "alpha": convergence.parameters.loc["alpha", "mean"],
        "checks": {check: {n: float(row[n]) for n in names} for check, row in rows.items()},
    }


def jobs(args):
    """Each fit's name, and a function for its data and options."""
    if args.compact:
        data = real(args.data, "wupper")
        order = np.random.default_rng(0).permutation(data.sizes["station"])
        for size in SUBSETS:
            yield f"wupper, {size}", lambda n=size: (data.isel(station=np.sort(order[:n])), {})
        return
    for name in args.networks:
        if name == "holdout":
            yield "north-east, no trend", lambda: (real(args.data, "north-east"), {})
        else:
            yield name, lambda n=name: (x := real(args.data, n), with_trend(x, OPTIONS.get(n, {})))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", nargs="+", default=["holdout", *NETWORKS])
    parser.add_argument("--compact", action="store_true")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    args.out.mkdir(parents=True, exist_ok=True)
    rows, checks = {}, {}
    for name, job in jobs(args):
        path = args.out / f"{name}.nc"
        rows[name] = kept(
            path.with_suffix(".json"), lambda j=job, p=path: outcome(*j(), p, args.cores)
        )
        checks[name] = pd.DataFrame(rows[name].pop("checks")).T
        if "no trend" in name:
            rows[name]["score"] = (
                mx.load(path).log_score(northeast(args.data / "northeast")[1]).total
            )
    table = pd.concat(checks)
    table["inside"] = table["observed"].between(table["model_low"], table["model_high"])
    print(machine(), pd.DataFrame(rows).T.to_string(), table.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
