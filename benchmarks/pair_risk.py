"""Whether the intervals of "risk" hold a pair's true joint risk, on simulated networks. Resumable.

    python benchmarks/pair_risk.py OUT [--networks 20] [--kinds student storms]

The risk is the yearly probability that both stations pass their own 10-year level. In each network
it is asked of the pairs whose distances are nearest to 15, 40 and 100 km. The truth is simulated.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import simulated
from common import kept
from scipy.spatial.distance import pdist

import pymc_maxid as mx

DISTANCES, PERIOD = (15, 40, 100), 10
TRUE_YEARS, YEARS_IN_A_DRAW = 30_000, 30_000


def outcome(kind, seed, cores):
    data = simulated.network(kind, seed).data
    places = np.column_stack([data["x"], data["y"]])
    pairs = np.transpose(np.triu_indices(len(places), 1))
    pairs = pairs[[np.abs(pdist(places) - distance).argmin() for distance in DISTANCES]]
    uniforms = getattr(simulated, kind)(
        places[pairs.ravel()] + 1e-6 * np.arange(6)[:, None],
        TRUE_YEARS,
        np.random.default_rng(seed),
    )
    truths = (uniforms > 1 - 1 / PERIOD).reshape(-1, len(pairs), 2).all(axis=2).mean(axis=0)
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
