"""Models of dependence by their score of the share of stations hit in unseen years. Resumable.

    python benchmarks/risk_scores.py DATA OUT [--networks ...] [--models ...] [--stations 150]

Each model is fitted to the even years and scored on the odd ones, and the other way round. So that
the paper's models can be afforded, each network is thinned at random to `--stations` of those with
20 years or more; 0 keeps them all. All models get the same covariates, and a trend if the verdict
on "levels" finds one in the training years.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import kept
from networks import OPTIONS, real, with_trend

import pymc_maxid as mx
from pymc_maxid.scoring.ranking import ranking
from pymc_maxid.scoring.score import joined

NETWORKS = ["north-east", "heat", "canada 24 h", "rivers", "eastern australia"]
# A score needs few draws, so the dearest models run shorter than their defaults.
MODELS = {
    "risk": {"model": "risk", "draws": 100},
    "hybrid": {"model": "hybrid", "draws": 100},
    "M1": {"model": "M1"},
    **{name: {"model": name, "tune": 160, "draws": 100} for name in ("M2", "M3", "M4")},
    "baseline": {"model": "gev-gp", "nugget": True},
    "levels": {"model": "levels"},
}
# The paper's margins cannot describe rivers of all sizes, which would hide any dependence.
SHARED = OPTIONS | {"rivers": OPTIONS["rivers"] | {"link": "log", "local_effects": True}}


def folds(folder, name, stations):
    """The training and the test years of both folds."""
    data = real(folder, name)
    if stations:
        long = np.flatnonzero(data["maxima"].count("year") >= 20)
        data = data.isel(station=np.sort(np.random.default_rng(0).permutation(long)[:stations]))
    data = data.isel(year=data["maxima"].count("station") >= 10)
    is_even = data["year"] % 2 == 0
    return [(data.isel(year=part), data.isel(year=~part)) for part in (is_even, ~is_even)]


def fitted(args, network, fold, train, model):
    stem = f"{network}-{args.stations}-{fold}"
    if not (path := args.out / f"{stem}-{model}.nc").exists():
        options = kept(
            args.out / f"{stem}.json", lambda: with_trend(train, SHARED.get(network, {}))
        )
        mx.fit(train, **MODELS[model], **options, random_seed=1, cores=args.cores).save(path)
    return mx.load(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", nargs="+", default=NETWORKS)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--stations", type=int, default=150)
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # the table has each fit's status
    tables = {}
    for network in args.networks:
        parts = list(enumerate(folds(args.data, network, args.stations)))
        scores = {
            model: joined(
                [
                    fitted(args, network, fold, train, model).log_score(test, "risk")
                    for fold, (train, test) in parts
                ]
            )
            for model in args.models
        }
        tables[network] = ranking(scores)
    print(pd.concat(tables).to_string(float_format="{:.1f}".format))


if __name__ == "__main__":
    main()
