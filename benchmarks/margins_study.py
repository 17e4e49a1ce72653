"""Coverage of the 100-year level when the dependence is none of our models'. Resumable.

    python benchmarks/margins_study.py OUT [--networks 50] [--methods ...] [--first-seed 0]

Each network has 40 stations on a square of 150 km and 40 years, a tenth of them gaps. Its location
and scale are smooth random fields. Every fit is one chain. The margins-first levels are the same
under every preset, so "independent" stands for them all.
"""

import argparse
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import kept, machine
from scipy import stats
from scipy.spatial.distance import cdist

import pymc_maxid as mx
from pymc_maxid.inference.cut import year_weights

STATIONS, YEARS, SIDE, XI = 40, 40, 150.0, 0.1
LENGTHS = {"chains": 1, "cores": 1, "tune": 120, "draws": 240, "thin": 1, "target_accept": 0.85}
METHODS = {
    "margins first": {"model": "independent", "margins_first": True},
    "bootstrap": {"model": "independent", "margins_first": True},  # the Bayesian bootstrap: v = 1
    "independent": {"model": "independent"},
    "gev-gp": {"model": "gev-gp", "nugget": True},
    "M2": {"model": "M2", "n_basis": 9},
}


def gaussian(places, length_scale, count, rng):
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / length_scale))
    return rng.standard_normal((count, len(places))) @ root.T


def student(places, rng):
    """Uniforms of a Student-t process with 4 degrees of freedom and a range of 75 km."""
    scale = np.sqrt(rng.chisquare(4, (YEARS, 1)) / 4)
    return stats.t(4).cdf(gaussian(places, 75.0, YEARS, rng) / scale)


def storms(places, rng):
    """Uniforms of the largest of many storms, each with its own width, course and length."""
    count, margin = 4000, 400.0
    side, result = SIDE + 2 * margin, []
    for _ in range(YEARS):
        width, length = 8.0 * 8.0 ** rng.random(count), rng.uniform(0.0, 150.0, count)
        course, start = rng.normal(0.6, 0.5, count), rng.uniform(-margin, SIDE + margin, (count, 2))
        east, north = (places[:, None] - start).transpose(2, 0, 1)
        along = east * np.cos(course) + north * np.sin(course)
        across = north * np.cos(course) - east * np.sin(course)
        squared = across**2 + (along - np.clip(along, 0.0, length)) ** 2
        peaks = 1.0 / rng.standard_exponential(count).cumsum()
        result.append((peaks * np.exp(-0.5 * squared / width**2)).max(axis=1))
    # The maximum is Frechet, and its scale is a storm's mean area over the area of all starts.
    mean_width, mean_square = 56.0 / np.log(8.0), (64.0**2 - 64.0) / (2 * np.log(8.0))
    area = 2 * np.pi * mean_square + np.sqrt(2 * np.pi) * mean_width * 75.0
    return np.exp(-area / side**2 / np.array(result))


def none(places, rng):
    return rng.random((YEARS, len(places)))


DEPENDENCE = {"student": student, "storms": storms, "none": none}


def network(dependence, seed):
    """The data, and the true 100-year level at each station."""
    rng = np.random.default_rng([seed, list(DEPENDENCE).index(dependence)])
    places = rng.uniform(0.0, SIDE, (STATIONS, 2))
    first, second = gaussian(places, 100.0, 2, rng)
    margins = stats.genextreme(-XI, 50.0 + 5.0 * first, 12.0 * np.exp(0.12 * second))
    values = margins.ppf(DEPENDENCE[dependence](places, rng))
    values[rng.random(values.shape) < 0.1] = np.nan
    data = mx.simulate("independent", places, YEARS)[["maxima"]]
    return data.copy(data={"maxima": values}), margins.ppf(0.99)


def outcome(dependence, seed, method):
    data, truth = network(dependence, seed)
    variance = (lambda _: 1.0) if method == "bootstrap" else year_weights.weight_variance
    with patch.object(year_weights, "weight_variance", variance):
        # Another seed than the default's, or the sampler built for that one would be used again.
        options = METHODS[method] | {"random_seed": 2 * seed + (method == "bootstrap")}
        fit = mx.fit(data, **options, **LENGTHS, progressbar=False)
    levels = fit.return_level(100, progressbar=False)
    each, mean = mx.summarize(levels), mx.summarize(levels.mean("site"))
    return {
        "stations covered": float(((each["lower"] <= truth) & (truth <= each["upper"])).mean()),
        "mean covered": float(mean["lower"] <= truth.mean() <= mean["upper"]),
        "too low": float(mean["upper"] < truth.mean()),
        "bias": float(mean["mean"]) / truth.mean() - 1.0,
        "sd of mean": float(mean["sd"]) / truth.mean(),
        "flagged": float(not fit.convergence.levels_agree),
        "ess": fit.convergence.levels["ess_bulk"].median(),
        "seconds": fit.settings["chain_seconds"][0],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", type=int, default=50, help="of each kind of dependence")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument(
        "--dependence", nargs="+", default=["student", "storms"], choices=DEPENDENCE
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore", mx.ConvergenceWarning)
    rows = []
    for method in args.methods:
        for seed in range(args.first_seed, args.first_seed + args.networks):
            for dependence in args.dependence:
                job = dependence, seed, method
                path = args.out / f"{method}-{dependence}-{seed}.json"
                found = kept(path, lambda job=job: outcome(*job))
                rows.append({"method": method, "dependence": dependence} | found)
    table = pd.DataFrame(rows)
    both = pd.concat([table, table.assign(dependence="all")]).groupby(["method", "dependence"])
    summary = both.mean().assign(networks=both.size(), **{"sd of error": both["bias"].std()})
    print(machine(), summary.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
