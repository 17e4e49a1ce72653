"""The preset "risk" at default settings on whole real networks, beside their records. Resumable.

    python benchmarks/joint_checks.py DATA OUT [--networks ...]

Each fit has a trend if the verdict on "levels" finds one. Time it on a quiet machine, with compiled
code cached.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from common import kept, machine, measured
from networks import OPTIONS, real, with_trend

import pymc_maxid as mx

NETWORKS = ["north-east", "heat", "canada 24 h", "rivers", "eastern australia"]


def outcome(folder, network, cores):
    data = real(folder, network)
    options = with_trend(data, OPTIONS.get(network, {}))
    with measured() as cost:
        fit = mx.fit(data, "risk", **options, random_seed=1, cores=cores)
    convergence, joint = fit.convergence, fit.joint_exceedances()
    rows = {f"years with {x:.0%} hit": joint.sel(share=x) for x in joint["share"].values}
    rows["spread"] = {name: joint[f"spread_{name}"] for name in joint if "spread" not in name}
    for period in (10, 100):
        near = fit.neighbor_exceedances(
            period=period, distance=25 if network == "north-east" else None
        )
        rows[f"neighbours, {period} years"] = near.isel(distance=0)
    names = ("observed", "model", "model_low", "model_high")
    return cost | {
        "stations": data.sizes["station"],
        "trend": "trend" in options,
        "draws": fit.idata.posterior.sizes["draw"],
        "converged": fit.converged,
        "divergences": convergence.divergences,
        "least ess": convergence.parameters["ess_bulk"].min(),
        "alpha": convergence.parameters.loc["alpha", "mean"],
        "checks": {check: {n: float(row[n]) for n in names} for check, row in rows.items()},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", nargs="+", default=NETWORKS)
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, checks = {}, {}
    for name in args.networks:
        rows[name] = kept(args.out / f"{name}.json", partial(outcome, args.data, name, args.cores))
        checks[name] = pd.DataFrame(rows[name].pop("checks")).T
    table = pd.concat(checks)
    table["inside"] = table["observed"].between(table["model_low"], table["model_high"])
    print(machine(), pd.DataFrame(rows).T.to_string(), table.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
