"""Time, memory and convergence of M4 at default settings. Resumable; needs a quiet machine.

    python benchmarks/default_fit.py NORTHEAST_FOLDER OUT

`--same-start` begins both chains at one draw of the first seed's fit, without annealing, to tell
slow mixing within a mode from disagreement between modes.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd
from common import kept, last_draw, machine, measured, northeast

import pymc_maxid as mx


def one_fit(train, path, **options):
    with measured() as row:
        fit = mx.fit(train, "M4", checkpoint=path.with_suffix(".checkpoint"), **options)
        fit.save(path, overwrite=True)
    parameters, levels = fit.convergence.parameters, fit.convergence.levels
    for name in ("alpha", "theta", "xi"):
        row |= {
            f"{name} {column}": parameters.at[name, column]
            for column in ("mean", "r_hat", "ess_bulk")
        }
    row["level r_hat, 99% of stations"] = levels["r_hat"].quantile(0.99)
    row["level ess, 99% of stations"] = levels["ess_bulk"].quantile(0.01)
    row["stations passing"] = ((levels["r_hat"] <= 1.05) & (levels["ess_bulk"] >= 200)).mean()
    row["divergent share"] = float(fit.idata.sample_stats["diverging"].mean())
    means = fit.return_level(100).mean("draw")
    gaps = (means.max("chain") - means.min("chain")) / means.mean("chain")
    return row | {"level gap, median": gaps.median().item(), "level gap, worst": gaps.max().item()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--same-start", action="store_true")
    args = parser.parse_args()
    train, rows = northeast(args.data)[0], {}

    def run(name, **options):
        compute = partial(one_fit, train, args.out / f"{name}.nc", **options)
        rows[name] = kept(args.out / f"{name}.json", compute)

    for seed in args.seeds:
        run(f"seed-{seed}", random_seed=seed)
    if args.same_start:
        start = last_draw(mx.load(args.out / f"seed-{args.seeds[0]}.nc"))
        run("same-start", random_seed=args.seeds[0], initvals=start)
    print(machine(), pd.DataFrame(rows).to_string(float_format="{:.4g}".format), sep="\n")


if __name__ == "__main__":
    main()
