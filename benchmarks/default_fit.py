"""Time, memory and convergence of M4 at default settings. Resumable; needs a quiet machine.

    python benchmarks/default_fit.py DATA_FOLDER OUT [--cases northeast] [--seeds 1 2 3]

DATA_FOLDER holds northeast/ and us_temperature/.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from common import kept, machine, measured, northeast

import pymc_maxid as mx
from pymc_maxid.cli.demo import simulated_rain

CASES = ("northeast", "us_temperature", "demo")


def arguments(case, folder, seed):
    if case == "demo":
        return {"data": simulated_rain(seed), "n_basis": 4}
    if case == "northeast":
        return {"data": northeast(folder / case)[0]}
    files = folder / case / "summer_maxima.csv", folder / case / "stations.csv"
    return {"data": mx.read_maxima(files[0], stations=files[1])}


def one_fit(path, **options):
    with measured() as row:
        fit = mx.fit(model="M4", **options)
        fit.save(path, overwrite=True)
    parameters, levels = fit.convergence.parameters, fit.convergence.levels
    row["converged"] = fit.converged
    for name in ("alpha", "theta", "xi", "K_variance"):
        row |= {f"{name} {c}": parameters.at[name, c] for c in ("mean", "r_hat", "ess_bulk")}
        alone = array_stats.ess(fit.idata.posterior[name].to_numpy()[:, None])
        row[f"{name} ess, chains alone"] = alone.sum()
    row["level r_hat, median"] = levels["r_hat"].median()
    row["level r_hat, 99% of stations"] = levels["r_hat"].quantile(0.99)
    row["level ess, median"] = levels["ess_bulk"].median()
    row["level ess, 99% of stations"] = levels["ess_bulk"].quantile(0.01)
    row["stations passing"] = ((levels["r_hat"] <= 1.05) & (levels["ess_bulk"] >= 200)).mean()
    row["divergent share"] = float(fit.idata.sample_stats["diverging"].mean())
    means = fit.return_level(100).mean("draw")
    gaps = (means.max("chain") - means.min("chain")) / means.mean("chain")
    row |= {"level gap, median": gaps.median().item(), "level gap, worst": gaps.max().item()}
    return row | {"shared factors": int((fit.modes()["agreement"] >= 0.9).sum())}


def scores(path, test):
    fit = mx.load(path)
    stacked = fit.stack_chains()
    return {
        "score, pooled": fit.log_score(test).total,
        "score, stacked": stacked.log_score(test).total,
        "largest weight": np.max(stacked.settings["stacking"]["weights"]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--no-scores", action="store_true", help="skip the holdout stations")
    args = parser.parse_args()
    rows = {}
    for case, seed in ((case, seed) for case in args.cases for seed in args.seeds):
        path, options = args.out / f"{case}-{seed}.nc", arguments(case, args.data, seed)
        row = kept(path.with_suffix(".json"), partial(one_fit, path, random_seed=seed, **options))
        if case == "northeast" and not args.no_scores:
            test = northeast(args.data / case)[1]
            row |= kept(path.with_suffix(".scores.json"), partial(scores, path, test))
        rows[path.stem] = pd.Series(row, dtype=float)
    print(machine(), pd.DataFrame(rows).to_string(float_format="{:.4g}".format), sep="\n")


if __name__ == "__main__":
    main()
