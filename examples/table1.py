"""Rebuild Table 1 of Bopp, Shaby & Huser (2020), with more models and scores.

    python examples/table1.py NORTHEAST_FOLDER OUT

The folder holds maxima.csv, stations.csv (with a holdout column) and knots.csv. Stop the script
at any time: running it again continues where it was. Finished fits are kept whatever their length,
so --only can give models different lengths.
"""

import argparse
from pathlib import Path

import pandas as pd

import pymc_maxid as mx

PUBLISHED = {
    "M1": -5292.5,
    "M2": -5218.3,
    "M3-10": -5410.7,
    "M3-15": -5406.4,
    "M3-20": -5415.2,
    "M4-10": -5194.6,
    "M4-15": -5172.6,
    "M4-20": -5207.9,
    "gev-gp": -6097.0,
}


def models(knots):
    return {
        "gev-gp-nugget": {"model": "gev-gp", "nugget": True},
        "gev-gp": {"model": "gev-gp"},
        **{name: {"model": name, "knots": knots} for name in ("M1", "M2")},
        **{f"{m}-{n}": {"model": m, "n_basis": n} for m in ("M3", "M4") for n in (10, 15, 20)},
        "M4-40": {"model": "M4", "n_basis": 40},
    }


def row(fit, test):
    scores = {kind: fit.log_score(test, kind) for kind in ("pointwise", "paper", "station", "tail")}
    parameters, levels = fit.convergence.parameters, fit.convergence.levels
    return {
        **{kind: score.total for kind, score in scores.items()},
        "crps": fit.crps(test).total,
        "coverage95": fit.coverage(test, 0.95)["coverage"].item(),
        "above_100_year": fit.exceedance_rates(test, period=100)["observed"].item(),
        "draws": fit.settings["draws"],
        "minutes": max(fit.settings["chain_seconds"]) / 60,
        "worst_r_hat": max(parameters["r_hat"].max(), levels["r_hat"].quantile(0.99)),
        **parameters["mean"].filter(regex="^(alpha|theta|xi|K_|copula_)"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", nargs="+", metavar="MODEL", help="such as M4-15 gev-gp")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--tune", type=int)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--scheduler", help="address of a Dask scheduler")
    args = parser.parse_args()

    data = mx.read_maxima(args.data / "maxima.csv", stations=args.data / "stations.csv")
    train, test = mx.split(data, "holdout")
    shared = {"data": train, "draws": args.draws, "tune": args.tune, "random_seed": 1}
    wanted = models(args.data / "knots.csv")
    paths = {name: args.out / f"{name}.nc" for name in args.only or wanted}
    jobs = {name: shared | wanted[name] for name, path in paths.items() if not path.exists()}
    mx.fit_many(jobs, args.out, cores=args.cores, executor=args.scheduler)

    fits = {name: mx.load(path) for name, path in paths.items() if path.exists()}
    ranking = mx.compare(fits, test)
    mx.plots.comparison(ranking).figure.savefig(args.out / "comparison.png", dpi=130)
    table = pd.DataFrame({name: row(fit, test) for name, fit in fits.items()}).T
    table = ranking.drop(columns="score").join(table).assign(published=pd.Series(PUBLISHED))
    table.to_csv(args.out / "table1.csv")
    print(table.to_string(float_format="{:.5g}".format))


if __name__ == "__main__":
    main()
