"""The paper's presets at default settings, on its 546 gauges. Resumable; needs a quiet machine.

python benchmarks/presets.py NORTHEAST OUT [--models M4 M1] [--seed 1]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from common import kept, machine, measured, northeast
from scipy.spatial import KDTree

import pymc_maxid as mx

NEIGHBOURS = (1, 5, 25, 125)  # each station is paired with its nearest, its fifth nearest, ...


def chi_r_hats(fit):
    """Of each pair's chi at the 0.9 quantile, for a model with a basis."""
    places = np.column_stack([fit.data["lon"], fit.data["lat"]])
    others = KDTree(places).query(places, np.add(NEIGHBOURS, 1))[1]
    pairs = np.column_stack([np.arange(len(places)).repeat(len(NEIGHBOURS)), others.ravel()])[::7]
    draws = fit.idata.posterior.to_dataset()
    basis, alpha = draws["K"].values, draws["alpha"].values
    theta = draws["theta"].values if "theta" in draws else 0.0 * alpha
    chi = np.empty((len(pairs), *alpha.shape))
    for at in np.ndindex(alpha.shape):
        for number, pair in enumerate(pairs):
            chi[number, *at] = mx.dependence.MaxId(basis[at][pair], alpha[at], theta[at]).chi(0.9)
    return array_stats.rhat(chi)


def outcome(train, test, model, seed, path):
    with measured() as row:
        fit = mx.fit(train, model, random_seed=seed, progressbar=False)
    fit.save(path, overwrite=True)
    verdict = fit.convergence
    row |= {"status": verdict.status, "above the 100-year level": verdict.level_check.passed}
    row |= verdict.parameters["r_hat"].dropna().add_prefix("R-hat of ").to_dict()
    row["R-hat of the levels, worst"] = verdict.levels["r_hat"].max()
    if "K" in fit.idata.posterior:
        r_hats = chi_r_hats(fit)
        row["R-hat of chi, median"], row["R-hat of chi, worst"] = np.quantile(r_hats, [0.5, 1.0])
        row["share of pairs above 1.05"] = np.mean(r_hats > 1.05)
    return row | {"holdout score": fit.log_score(test, progressbar=False).total}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--models", nargs="+", default=["M4", "M1", "M2", "gev-gp"])
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mx.ConvergenceWarning)
    args.out.mkdir(parents=True, exist_ok=True)
    rows = {}
    for model in args.models:
        path = args.out / f"{model}-{args.seed}.nc"
        job = partial(outcome, *northeast(args.data), model, args.seed, path)
        rows[model] = kept(path.with_suffix(".json"), job)
    print(machine(), pd.DataFrame(rows).to_string(), sep="\n")


if __name__ == "__main__":
    main()
