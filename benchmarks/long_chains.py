"""Long chains for the log-GP's variance and range, from a cold start and from the truth. Resumable.

    python benchmarks/long_chains.py OUT [--designs 2 4 6] [--draws 3000]

The data sets are those of simulation_study.py. The means of each chain's six parts show how far
the warm-up has pulled it from the truth, and how fast it comes back.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from simulation_study import DESIGNS, job

import pymc_maxid as mx

SCALARS = ("K_variance", "K_length_scale")
PARTS = 6


def at_truth(data):
    logs = np.log(data["true_K"].to_numpy())
    names = ["alpha", "A", *SCALARS, *(["theta"] if data["true_theta"] > 0 else [])]
    values = {name: data[f"true_{name}"].to_numpy() for name in names}
    return values | {"K_log": logs[:, :-1] - logs[:, -1:], "mu": 0.0, "log_sigma": 0.0, "xi": 0.0}


def rows(path):
    fit = mx.load(path)
    for name in SCALARS:
        draws, found = fit.idata.posterior[name].to_numpy()[0], fit.convergence.parameters.loc[name]
        parts = {f"part {i}": x.mean() for i, x in enumerate(np.array_split(draws, PARTS), 1)}
        truth = {"truth": fit.data[f"true_{name}"].item()}
        yield (
            (name, path.stem),
            truth | parts | dict(found[["hpd95_low", "hpd95_high", "ess_bulk"]]),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--designs", nargs="+", type=int, choices=DESIGNS, default=[2, 4, 6])
    parser.add_argument("--replicate", type=int, default=0)
    parser.add_argument("--draws", type=int, default=3000)
    args = parser.parse_args()
    jobs = {}
    for design in args.designs:
        cold = job("log-gp", design, args.replicate) | {"chains": 1, "draws": args.draws}
        jobs[f"{design}-{args.replicate}-cold"] = cold
        jobs[f"{design}-{args.replicate}-truth"] = cold | {"initvals": at_truth(cold["data"])}
    table = dict(row for path in mx.fit_many(jobs, args.out).values() for row in rows(path))
    print(pd.DataFrame(table).T.sort_index().round(1).to_string())


if __name__ == "__main__":
    main()
