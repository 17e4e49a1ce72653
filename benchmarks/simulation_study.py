"""The supplement's simulation study: joint fits from cold starts. Resumable.

    python benchmarks/simulation_study.py OUT [--datasets 100] [--estimates FILE] [--scheduler URL]

Six designs by two bases: 100 stations on a square, 30 years, standard Gumbel margins. The
square's side is 100 km, so lengths are divided by 100 to match the paper's.

Each fit's estimates are added to a table, and a data set that is in it is not fitted again. So
the study can go on from that file alone. Start a new one when a sampler changes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import pymc_maxid as mx
from pymc_maxid.diagnostics.assessment import summarise

DESIGNS = dict(
    enumerate([(0.1, 0), (0.25, 0), (0.1, 1e-4), (0.25, 1e-4), (0.1, 0.1), (0.25, 0.1)], 1)
)
SIDE = 100.0
KNOTS = np.array([(x, y) for x in np.linspace(0, SIDE, 5) for y in np.linspace(0, SIDE, 5)])
BASES = {
    "gaussian": (("M1", "M2"), {"knots": KNOTS}, {"bandwidth": SIDE / 6}),
    "log-gp": (("M3", "M4"), {"n_basis": 15}, {"variance": 25.0, "length_scale": 0.75 * SIDE}),
}
CASE, KEYS = ["basis", "design", "replicate"], ["basis", "design", "parameter"]


def job(basis, design, replicate):
    (alpha, theta), (models, shape, truth) = DESIGNS[design], BASES[basis]
    model, seed = models[theta > 0], 1000 * replicate + 10 * design + (basis == "log-gp")
    data = mx.simulate(
        model, 100, 30, xi=0.0, alpha=alpha, theta=theta, random_seed=seed, **shape, **truth
    )
    return {
        "data": data,
        "model": model,
        "margins": "constant",
        "margins_first": False,
        "random_seed": seed,
        **shape,
    }


def estimates(path):
    fit = mx.load(path)
    draws = {name: x.to_numpy() for name, x in fit.idata.posterior.items() if x.ndim == 2}
    draws["sigma"] = np.exp(draws.pop("log_sigma"))
    table = summarise(np.array(list(draws.values())), pd.Index(list(draws), name="parameter"))
    truth = np.array([fit.data[f"true_{name}"].item() for name in draws])
    unit = np.where(table.index.isin(["K_bandwidth", "K_length_scale"]), SIDE, 1.0)
    halves = np.array([[h.mean() for h in np.array_split(x, 2, axis=1)] for x in draws.values()])
    return pd.DataFrame(
        {
            "error": (table["mean"] - truth) / unit,
            "covered": (table["hpd95_low"] <= truth) & (truth <= table["hpd95_high"]),
            "too_low": table["hpd95_high"] < truth,
            "draws_below_truth": [
                np.mean(x < t) for x, t in zip(draws.values(), truth, strict=True)
            ],
            "drift": (halves[:, 1] - halves[:, 0]) / table["sd"],
            "ess": table["ess_bulk"],
            "ess_per_second": table["ess_bulk"] / sum(fit.settings["chain_seconds"]),
            "r_hat": table["r_hat"],
            "status": fit.convergence.status,
        }
    )


def report(rows):
    published = pd.read_csv(Path(__file__).with_name("published_simulations.csv"), index_col=KEYS)
    table = rows.groupby(KEYS).agg(
        fits=("error", "size"),
        bias=("error", "mean"),
        rmse=("error", lambda error: np.sqrt(np.mean(error**2))),
        coverage=("covered", "mean"),
        ess_per_second=("ess_per_second", "mean"),
        r_hat=("r_hat", "median"),
    )
    table = table.join(published.add_prefix("paper_"))
    print(
        table.assign(speed_up=table["ess_per_second"] / table["paper_ess_per_second"]).to_string(
            float_format="{:.2g}".format
        )
    )
    for keys in (["parameter"], ["basis", "parameter"]):
        pooled = rows.groupby(keys).agg(
            fits=("covered", "size"),
            covered=("covered", "sum"),
            too_low=("too_low", "sum"),
            below_truth=("draws_below_truth", "mean"),
            ess=("ess", "median"),
            drift=("drift", "mean"),
            drift_se=("drift", "sem"),
        )
        counts = zip(pooled["covered"], pooled["fits"], strict=True)
        pooled["p_value"] = [binomtest(k, n, 0.95).pvalue for k, n in counts]
        print("\nCoverage over every fit, converged or not", pooled.round(3).to_string(), sep="\n")
    print("Drift is the rise from a chain's first half to its second, in posterior sd.")
    statuses = rows["status"].groupby(CASE).first().groupby("basis").value_counts()
    print("\nVerdicts", statuses.to_string(), sep="\n")


def earlier_rows(path, settings):
    """The table so far, or None. It must have been made with the same `settings`."""
    if not path.exists():
        return None
    rows = pd.read_csv(path, index_col=[*CASE, "parameter"])
    if "settings" not in rows or (rows["settings"] != settings).any():
        raise SystemExit(f"{path} was made with other settings. Move it, or give --estimates.")
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--datasets", type=int, default=10, help="for each design")
    parser.add_argument("--bases", nargs="+", choices=BASES, default=list(BASES))
    parser.add_argument("--designs", nargs="+", type=int, choices=DESIGNS, default=list(DESIGNS))
    for flag in ("--chains", "--tune", "--draws", "--cores"):
        parser.add_argument(flag, type=int)
    parser.add_argument("--priors", choices=("default", "paper"))
    parser.add_argument("--estimates", type=Path, help="default: OUT/estimates.csv")
    parser.add_argument("--scheduler")
    args = parser.parse_args()
    options = {
        name: value
        for name in ("chains", "tune", "draws", "priors")
        if (value := getattr(args, name)) is not None
    }
    settings = " ".join(f"{name}={value}" for name, value in options.items()) or "default"
    table = args.estimates or args.out / "estimates.csv"
    rows = earlier_rows(table, settings)
    done = set() if rows is None else set(rows.index.droplevel("parameter"))
    wanted = [(b, d, r) for r in range(args.datasets) for b in args.bases for d in args.designs]
    if cases := {"-".join(map(str, case)): case for case in wanted if case not in done}:
        jobs = {name: job(*case) | options for name, case in cases.items()}
        paths = mx.fit_many(jobs, args.out, cores=args.cores, executor=args.scheduler)
        if len(paths) < len(jobs):
            raise SystemExit("Some fits failed, and coverage must count every one.")
        new = pd.concat({cases[n]: estimates(p) for n, p in paths.items()}, names=CASE)
        rows = pd.concat([rows, new.assign(settings=settings)])
        rows.to_csv(table, float_format="%.5g")
    report(rows[rows.index.droplevel("parameter").isin(wanted)])


if __name__ == "__main__":
    main()
