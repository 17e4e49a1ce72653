"""What each device of the default sampler is worth, in effective samples a second. Resumable.

    python benchmarks/devices.py DATA OUT [--cases ...] [--devices ...] [--seeds 1 2 3 4 5]

DATA is the folder of the paper's maxima.csv and stations.csv. Each run takes one device out. Its
rate is the bulk ESS per processor second, tuning included, as a geometric mean over the scalars and
the median station's 100-year level. A device's worth is the rate with it over the rate without.
Both are medians over the seeds, since now and then a chain changes its mode and its ESS collapses.
The same is given for the slowest scalar, and for the coefficients, within each chain.
"""

import argparse
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import kept, machine, northeast
from simulation_study import job

import pymc_maxid as mx
from pymc_maxid.diagnostics.convergence import summarise
from pymc_maxid.inference.density import target
from pymc_maxid.inference.hmc import adaptation, gradient_chain, jumps, transition
from pymc_maxid.inference.moves import coefficients
from pymc_maxid.inference.moves.coefficients import CoefficientJumps
from pymc_maxid.inference.running import chains

SMALL, LARGE, HYBRID = USUAL = ("small M4", "large M4", "hybrid")
PAPER, SHARP, STABLE = "the paper's M4", "M2 with a small alpha", "M1 with a small alpha"
LEARNT = "M3 with a small alpha"
CASES = (*USUAL, PAPER, SHARP, STABLE, LEARNT)
RATES = ("mean", "least", "coefficients'")


def _whiten_by_the_prior(self, draws, information, whiten=adaptation.Adaptation._whiten):
    return whiten(self, draws, {name: 0.0 * x for name, x in information.items()})


def _scalars_alone(scalars, known, directions=adaptation.anchor_directions):
    return directions(scalars, known[:0])


# The cases in which each device acts, and what takes it out.
WITHOUT = {
    "nothing": (CASES, None),
    "reference swaps": ([SMALL], (jumps, "can_swap", lambda _: False)),
    "bumps": ([SMALL], (gradient_chain, "find_bumps", lambda *_: None)),
    "coefficient swaps": ([HYBRID], (coefficients, "_MOST_SWAPS", 0)),
    "less effort": ([PAPER], (adaptation, "_effort", lambda _: adaptation._Effort(50, 12, 40))),
    "coefficient jumps": (
        (*USUAL, PAPER, SHARP),
        (CoefficientJumps, "move", lambda _, state, __: state),
    ),
    "ridges": (USUAL, (adaptation, "along_ridges", lambda *given: adaptation.diagonal(given[3]))),
    "longer ridges": ([STABLE], (adaptation, "_OVERSTRETCH", 1.0)),
    "heights": ([LEARNT], (adaptation, "anchor_directions", _scalars_alone)),
    "retries": ([LEARNT], (gradient_chain, "_RETRIES", 0)),
    "jitter": ([SMALL, LARGE], (transition, "_JITTER", 0.0)),
    "partial centring": ([LARGE], (adaptation.Adaptation, "_whiten", _whiten_by_the_prior)),
    "parameter expansion": ([LARGE], (target, "_basis_transforms", lambda *_: {})),
    "theta to the alpha": (USUAL, (target, "_theta_transforms", lambda *_: {})),
    "standard scale": ([HYBRID], (target, "_coefficient_transforms", lambda *_: {})),
    "interpolation": ([LARGE, PAPER], (target, "MARGIN_ERROR", 0.0)),
}


def arguments(case, folder):
    """Two chains on the small network, since one cannot show a mode that it misses."""
    if case == SMALL:
        data = mx.simulate("M4", 30, 50, n_basis=4, random_seed=1)
        return {"data": data, "n_basis": 4, "tune": 250, "draws": 300, "thin": 1}
    if case in (SHARP, STABLE):
        return job("gaussian", 3 if case == SHARP else 1, 0) | {"chains": 1, "draws": 300}
    if case == LEARNT:
        return job("log-gp", 1, 10)
    train = northeast(folder)[0]
    if case == PAPER:
        return {"data": train, "chains": 1, "tune": 160, "draws": 75}
    some = train.isel(station=np.sort(np.random.default_rng(0).permutation(546)[:220]))
    if case == LARGE:
        return {"data": some, "n_basis": 8, "chains": 1, "tune": 160, "draws": 240}
    joint = {"model": "hybrid", "margins_first": False, "n_basis": 6, "chains": 1}
    return joint | {"data": some.isel(station=slice(130)), "tune": 150, "draws": 300}


def efficiency(given, device, seed):
    chains._sampler.cache_clear()
    with ExitStack() as patches:
        if change := WITHOUT[device][1]:
            patches.enter_context(patch.object(*change))
        fit = mx.fit(**given | {"random_seed": seed}, cores=1, progressbar=False)
    found = fit.convergence
    ess = {**found.parameters["ess_bulk"], "level": found.levels["ess_bulk"].median()}
    a = fit.idata.posterior["A"].transpose(..., "draw").to_numpy()
    a = a.reshape(-1, 1, a.shape[-1])
    own = summarise(a, pd.RangeIndex(len(a)))["ess_bulk"]
    return {
        "seconds": sum(fit.settings["chain_seconds"]),
        "divergences": found.divergences,
        "ess": ess,
        "coefficients": np.exp(np.log(own).mean()),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--cases", nargs="+", default=CASES, choices=CASES)
    parser.add_argument("--devices", nargs="+", default=list(WITHOUT)[1:], choices=WITHOUT)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for case in args.cases:
        given = arguments(case, args.data)
        devices = [device for device in args.devices if case in WITHOUT[device][0]]
        # Where several ratios share the run with all devices, that gets twice the seeds.
        offsets = (0, 100)[: len(devices)]
        runs = [("nothing", seed + more) for seed in args.seeds for more in offsets]
        runs += [(device, seed) for device in devices for seed in args.seeds]
        for run in runs:
            path = args.out / f"{case}-{run[0]}-{run[1]}.json"
            found = kept(path, lambda given=given, run=run: efficiency(given, *run))
            logs = np.log(list(found["ess"].values())) - np.log(found["seconds"])
            own = np.log(found["coefficients"] / found["seconds"])
            rows.append((case, run[0], logs.mean(), logs.min(), own, found["divergences"]))
    table = pd.DataFrame(rows, columns=["case", "device", *RATES, "divergences"])
    groups = table.groupby(["device", "case"], sort=False)
    medians = groups.median().unstack(sort=False)
    print(machine())
    for rate in RATES:
        worth = np.exp(medians[rate].loc["nothing"] - medians[rate])
        spread = np.sqrt(groups[rate].var().mean())
        print(f"\nWorth, by the {rate} ESS. One run's log rate has the sd {spread:.2f}.")
        print(worth.round(2).to_string(na_rep=""))
    divergences = groups["divergences"].mean().unstack(sort=False)
    print("\nDivergences", divergences.to_string(na_rep=""), sep="\n")


if __name__ == "__main__":
    main()
