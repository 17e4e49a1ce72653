"""Rebuild Table 1 of Bopp, Shaby & Huser (2020), with more models and scores.

    python examples/table1.py NORTHEAST_FOLDER OUT [--unseen stations years]

The folder holds maxima.csv, stations.csv (with a holdout column) and knots.csv. Each model is
fitted twice: to score the paper's holdout stations, and to score every fifth year of its training
stations. Stop the script at any time: running it again continues where it was. Finished fits are
kept whatever their length, so --only can give models different lengths.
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
UNSEEN = ("stations", "years")


def models(knots):
    """The options of each row. All but the hybrid are fitted jointly, as in the paper."""
    joint = {
        "gev-gp-nugget": {"model": "gev-gp", "nugget": True},
        "gev-gp": {"model": "gev-gp"},
        "independent": {"model": "independent"},
        **{name: {"model": name, "knots": knots} for name in ("M1", "M2")},
        **{f"{m}-{n}": {"model": m, "n_basis": n} for m in ("M3", "M4") for n in (10, 15, 20)},
        "M4-40": {"model": "M4", "n_basis": 40},
    }
    joint = {
        name: options | {"margins_first": False, "sampler": "hmc"}
        for name, options in joint.items()
    }
    return {"hybrid": {"model": "hybrid", "sampler": "hmc"}, **joint}


def fit_row(fit):
    convergence = fit.convergence
    parameters, levels = convergence.parameters, convergence.levels
    return {
        "draws": fit.settings["chains"] * fit.settings["draws"],
        "processor_minutes": sum(fit.settings["chain_seconds"]) / 60,
        "worst_r_hat": max(parameters["r_hat"].max(), levels["r_hat"].quantile(0.99)),
        "level_error_in_sd": convergence.relative_error,
        "mean_level": levels["mean"].mean(),
        "levels_agree": convergence.levels_agree,
        **parameters["mean"].filter(regex="^(alpha|theta|xi|K_|copula_)"),
    }


def station_row(fit, test):
    rates = {f"above_{n}_year": fit.exceedance_rates(test, period=n) for n in (10, 100)}
    return {
        **{kind: fit.log_score(test, kind).total for kind in ("paper", "station", "tail")},
        "crps": fit.crps(test).total,
        "coverage95": fit.coverage(test, 0.95)["coverage"].item(),
        **{name: rate["observed"].item() for name, rate in rates.items()},
    }


def fitted(train, folder, args):
    shared = {"data": train, "draws": args.draws, "tune": args.tune, "random_seed": 1}
    wanted = models(args.data / "knots.csv")
    paths = {name: folder / f"{name}.nc" for name in args.only or wanted}
    jobs = {name: shared | wanted[name] for name, path in paths.items() if not path.exists()}
    mx.fit_many(jobs, folder, cores=args.cores, executor=args.scheduler)
    return {name: mx.load(path) for name, path in paths.items() if path.exists()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--unseen", nargs="+", choices=UNSEEN, default=UNSEEN)
    parser.add_argument("--only", nargs="+", metavar="MODEL", help="such as M4-15 gev-gp")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--tune", type=int)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--scheduler", help="address of a Dask scheduler")
    args = parser.parse_args()

    data = mx.read_maxima(args.data / "maxima.csv", stations=args.data / "stations.csv")
    known, others = mx.split(data, "holdout")
    for unseen in args.unseen:
        folder, by_year = args.out / unseen, unseen == "years"
        fifths = known["year"].to_numpy()[2::5]
        train, test = mx.split(known, years=fifths) if by_year else (known, others)
        fits = fitted(train, folder, args)
        table = mx.compare(fits, test, "year" if by_year else "pointwise")
        mx.plots.comparison(table).figure.savefig(folder / "comparison.png", dpi=130)
        if not by_year:
            scores = pd.DataFrame({name: station_row(fit, test) for name, fit in fits.items()}).T
            table = table.join(scores).assign(published=pd.Series(PUBLISHED))
        table = table.join(pd.DataFrame({name: fit_row(fit) for name, fit in fits.items()}).T)
        table.to_csv(folder / "table1.csv")
        print(f"Unseen {unseen}", table.to_string(float_format="{:.5g}".format), sep="\n")


if __name__ == "__main__":
    main()
