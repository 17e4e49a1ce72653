"""Time, memory and stability of M4 at default settings. Resumable; needs a quiet machine.

    python benchmarks/default_fit.py DATA OUT [--cases northeast] [--seeds 1 2]

DATA holds northeast/ and us_temperature/.
"""

import argparse
import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import kept, machine, measured, northeast
from networks import real

import pymc_maxid as mx

CASES = ("northeast", "us_temperature")


def one_fit(path, data, seed):
    with measured() as row:
        fit = mx.fit(data, "M4", random_seed=seed)
    fit.save(path, overwrite=True)
    convergence = fit.convergence
    levels = convergence.levels
    for name in ("alpha", "theta", "xi", "K_variance"):
        row |= {f"{name} {c}": convergence.parameters.at[name, c] for c in ("mean", "sd", "mcse")}
    return row | {
        "status": convergence.status,
        "stable": fit.stable,
        "level error in sd, median": (levels["mcse"] / levels["sd"]).median(),
        "level error in sd, 99% of stations": convergence.relative_error,
        "mean level": levels["mean"].mean(),
        "levels agree": convergence.levels_agree,
        "divergences": convergence.divergences,
        "shared factors": int((fit.modes()["agreement"] >= 0.9).sum()),
    }


def scores(path, test):
    fit = mx.load(path)
    pooled = fit.log_score(test)
    stacked = fit.stack_chains().log_score(test)
    return {"score": pooled.total, "score mcse": pooled.mcse, "score, stacked": stacked.total}


def agreement(first, second):
    """Two runs' 100-year levels differ by z times their stated error. Ideally z has an RMS of 1."""
    a, b = (mx.load(path).convergence.levels for path in (first, second))
    z = np.abs(a["mean"] - b["mean"]) / np.hypot(a["mcse"], b["mcse"])
    gap = np.abs(a["mean"] / b["mean"] - 1.0)
    return (
        f"{first.stem} and {second.stem}: RMS z {np.sqrt(np.mean(z**2)):.2f}, within two errors at "
        f"{np.mean(z <= 2):.1%} of stations; gap {gap.median():.2%} at the median, {gap.max():.2%} "
        "at the worst"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    warnings.simplefilter("ignore", mx.ConvergenceWarning)
    args.out.mkdir(parents=True, exist_ok=True)
    rows, pairs = {}, []
    for case in args.cases:
        is_split = case == "northeast"
        train, test = northeast(args.data / case) if is_split else (real(args.data, "heat"), None)
        paths = [args.out / f"{case}-{seed}.nc" for seed in args.seeds]
        for seed, path in zip(args.seeds, paths, strict=True):
            row = kept(path.with_suffix(".json"), partial(one_fit, path, train, seed))
            if is_split:
                row |= kept(path.with_suffix(".scores.json"), partial(scores, path, test))
            rows[path.stem] = row
        pairs += itertools.combinations(paths, 2)
    print(machine(), pd.DataFrame(rows).to_string(float_format="{:.5g}".format), sep="\n")
    print(*(agreement(*pair) for pair in pairs), sep="\n")


if __name__ == "__main__":
    main()
