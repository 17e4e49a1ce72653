"""The hybrid beside the baseline and the null, at default settings, on real networks. Resumable.

    python benchmarks/recommended.py DATA OUT [--networks ...] [--models ...] [--seeds 1 2 3]

DATA holds northeast/, us_temperature/ and as_found/. The north-east has the paper's 100 holdout
stations, and the others a random fifth. Time it on a quiet machine, with compiled code cached.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from common import kept, machine, measured, northeast
from networks import real

import pymc_maxid as mx

MODELS = {
    "hybrid": {"model": "hybrid"},
    "baseline": {"model": "gev-gp", "nugget": True},
    "full baseline": {"model": "gev-gp", "nugget": True, "anisotropic": True, "powered": True},
    "independent": {"model": "independent"},
}


NETWORKS = {"temperature": "heat", "texas": "texas", "norway": "norway"}  # as `real` names them


def split(folder, name):
    if name == "northeast":
        return northeast(folder / name)
    return mx.split(real(folder, NETWORKS[name]), 0.2, random_seed=0)


def outcome(train, test, model, seed, path):
    with measured() as cost:
        fit = mx.fit(train, **MODELS[model], random_seed=seed)
    fit.save(path, overwrite=True)
    convergence = fit.convergence
    scalars, levels = convergence.parameters, convergence.levels
    test = test.sel(year=test["year"].isin(train["year"]))
    passed = {
        f"{part} above {period}": float(rate)
        for part, stations in (("train", None), ("test", test))
        for period, rate in fit.exceedance_rates(stations)["observed"].to_series().items()
    }
    return cost | {
        "processor seconds": max(fit.settings["chain_seconds"]),
        "draws": fit.settings["draws"],
        "converged": convergence.converged,
        "divergences": convergence.divergences,
        "r_hat": max(scalars["r_hat"].max(), levels["r_hat"].quantile(0.99)),
        "ess": min(scalars["ess_bulk"].min(), levels["ess_bulk"].quantile(0.01)),
        "level": convergence.level_check.fitted,
        "levels agree": convergence.levels_agree,
        "score": fit.log_score(test).total,
        "tail": fit.log_score(test, "tail").total,
        **passed,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", nargs="+", default=["northeast", *NETWORKS])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    args = parser.parse_args()
    warnings.simplefilter("ignore", mx.ConvergenceWarning)
    args.out.mkdir(parents=True, exist_ok=True)
    rows = {}
    for network in args.networks:
        train, test = split(args.data, network)
        for model in args.models:
            for seed in args.seeds:
                path = args.out / f"{network}-{model}-{seed}.nc"
                job = train, test, model, seed, path
                rows[network, model, seed] = kept(
                    path.with_suffix(".json"), lambda j=job: outcome(*j)
                )
    print(machine(), pd.DataFrame(rows).to_string(float_format="{:.5g}".format), sep="\n")


if __name__ == "__main__":
    main()
