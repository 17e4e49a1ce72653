"""The paper's 40,000 block iterations on its data, from two starts. Resumable.

    python benchmarks/block_northeast.py NORTHEAST_FOLDER OUT

One chain starts at the published alpha, theta, variance and range, with fields and coefficients
drawn given those. The other starts from a draw of HMC. Both use the paper's priors.
"""

import argparse
from pathlib import Path

import pandas as pd
from common import PUBLISHED, last_draw, northeast

import pymc_maxid as mx

STARTS = {"published": PUBLISHED, "hmc": {}}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--starts", nargs="+", choices=STARTS, default=list(STARTS))
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    pd.set_option("display.max_columns", None, "display.width", 120)
    train, test = northeast(args.data)
    shared = {"data": train, "model": "M4", "margins_first": False, "chains": 1, "random_seed": 1}

    short = {**shared, "tune": 300, "draws": 50}
    pilots = {
        f"pilot-{s}": {**short, "priors": {"defaults": "paper", **STARTS[s]}} for s in args.starts
    }
    pilots = mx.fit_many(pilots, args.out, cores=args.cores)
    # The paper discards 10,000 iterations. Tuning for fewer shows where the chain goes meanwhile.
    long = {**shared, "sampler": "block", "priors": "paper", "tune": 2000, "thin": 40, "draws": 950}
    runs = {
        start: {**long, "initvals": last_draw(mx.load(pilots[f"pilot-{start}"])) | STARTS[start]}
        for start in args.starts
    }
    for start, path in mx.fit_many(runs, args.out, cores=args.cores).items():
        fit = mx.load(path)
        draws = fit.idata.posterior.to_dataset()[[*PUBLISHED, "xi"]].isel(chain=0).to_pandas()
        draws = draws.drop(columns="chain")
        draws["log_likelihood"] = fit.idata.log_likelihood["maxima"][0].sum("observation")
        iteration = long["tune"] + long["thin"] * (draws.index + 1)
        print(f"\nFrom the {start} start: {fit.settings['chain_seconds'][0] / 40:.1f} ms a sweep")
        print(draws.groupby(pd.cut(iteration, [2000, 3000, 10_000, 20_000, 30_000, 40_000])).mean())
        print(draws[iteration > 10_000].describe(percentiles=[0.025, 0.975]))
        print(fit.convergence, fit.log_score(test), fit.log_score(test, "paper"), sep="\n")

    if "published" in args.starts:
        # Is that end point a mode of the posterior, or only too slow a place for walks to leave?
        released = {**shared, "priors": "paper", "tune": 100, "draws": 40}
        released["initvals"] = last_draw(mx.load(args.out / "published.nc"))
        path = mx.fit_many({"released": released}, args.out, cores=args.cores)["released"]
        fit = mx.load(path)
        log_likelihood = fit.idata.log_likelihood["maxima"].sum("observation").mean().item()
        print(f"\nHMC from the published start's last draw: log-likelihood {log_likelihood:.0f}")
        print(fit.convergence.parameters.loc[[*PUBLISHED, "xi"]])


if __name__ == "__main__":
    main()
