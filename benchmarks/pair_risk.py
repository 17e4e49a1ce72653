"""Whether the intervals of "risk" hold a pair's true joint risk, on simulated networks. Resumable.

    python benchmarks/pair_risk.py OUT [--networks 20] [--kinds student storms]

The risk is the yearly probability that both stations pass their own 10-year level. In each network
it is asked of the pairs whose distances are nearest to 15, 40 and 100 km.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import simulated
from common import kept
from scipy import stats
from scipy.spatial.distance import pdist

import pymc_maxid as mx

DISTANCES, PERIOD = (15, 40, 100), 10
YEARS_IN_A_DRAW = 30_000


def true_risk(kind, places):
    below = 1 - 1 / PERIOD
    if kind == "student":
        correlation = np.exp(-pdist(places)[0] / 75.0)
        pair = stats.multivariate_t(shape=[[1, correlation], [correlation, 1]], df=4, seed=0)
        return pair.cdf([stats.t(4).ppf(1 - below)] * 2)
    # Storms are max-stable, so the extremal coefficient gives the pair's distribution.
    shares = simulated.footprints(places, 2_000_000, np.random.default_rng(0))
    return 1 - 2 * below + below ** (shares.max(axis=0).mean() / shares.mean())


def outcome(kind, seed, cores):
    data = simulated.network(kind, seed).data
    places = np.column_stack([data["x"], data["y"]])
    pairs = np.transpose(np.triu_indices(len(places), 1))
    pairs = pairs[[np.abs(pdist(places) - distance).argmin() for distance in DISTANCES]]
    truths = [true_risk(kind, places[pair]) for pair in pairs]
    fit, rows = mx.fit(data, "risk", random_seed=seed, cores=cores, progressbar=False), []
    for distance, pair, truth in zip(DISTANCES, pairs, truths, strict=True):
        asked = {"share": "all", "n_years": YEARS_IN_A_DRAW, "draws": 100, "progressbar": False}
        found = mx.summarize(fit.exceedance_probability(PERIOD, data.isel(station=pair), **asked))
        rows.append(
            {
                "km": distance,
                "covered": bool(found["lower"] <= truth <= found["upper"]),
                "estimate over truth": float(found["mean"]) / truth,
                "converged": fit.converged,
            }
        )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", type=int, default=20)
    parser.add_argument("--kinds", nargs="+", default=["student", "storms"])
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [
        row | {"kind": kind}
        for seed in range(args.networks)
        for kind in args.kinds
        for row in kept(
            args.out / f"{kind}-{seed}.json", lambda k=kind, s=seed: outcome(k, s, args.cores)
        )
    ]
    table = pd.DataFrame(rows)
    print(table.groupby(["kind", "km"]).mean(), table.drop(columns="km").groupby("kind").mean())


if __name__ == "__main__":
    main()
