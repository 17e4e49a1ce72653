"""The Vecchia copula: its error, how its cost grows, and a whole fit of a large network.

    python benchmarks/copula.py DATA [--whole-fit [--margins-first] [--draws N]]

DATA is the folder of the paper's maxima.csv and stations.csv.
"""

import argparse
from pathlib import Path

import numpy as np
from common import machine, measured, milliseconds, northeast
from speed import gradient_at
from threadpoolctl import threadpool_limits

import pymc_maxid as mx
from pymc_maxid.distributions.gaussian_copula_gev import copula_places
from pymc_maxid.kernels import copula, gev

SHAPES = {"exponential": [75.0, 0.37, 0.0, 0.0, 1.0], "the hybrid's": [60.0, 0.2, 0.0, 0.55, 0.6]}
MODELS = {"gev-gp": {"nugget": True}, "hybrid": {}}


def divergence(data, shape, neighbours):
    """Kullback-Leibler divergence from the dense copula, in nats over all years.

    A Vecchia process has the right residual variances, so this is the gap at scores of 0.
    """
    present, places = data["maxima"].notnull().to_numpy(), copula_places(data, data)
    zeros = np.where(present, gev.from_normal(0.0), np.nan)
    dense, sparse = (
        copula.Likelihood(places, present, count).given(np.array(shape), 0.5)(zeros).sum()
        for count in (len(places), neighbours)
    )
    return dense - sparse


def network(model, stations, gaps=0.0):
    """55 years on a square of 1,000 km, with this share of gaps at random."""
    rng, truth = np.random.default_rng(1), {"length_scale": 75, "nugget": 0.3, "alpha": 0.7}
    places = rng.uniform(0.0, 1000.0, (stations, 2))
    mu = 50 + 5 * np.sin(places[:, 0] / 200) + 5 * np.cos(places[:, 1] / 300)
    sigma = 12 * np.exp(0.15 * np.sin(places.sum(axis=1) / 250))
    data = mx.simulate(model, places, 55, mu=mu, sigma=sigma, **truth, random_seed=rng)
    return data.assign(maxima=data["maxima"].where(rng.random((55, stations)) >= gaps))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--whole-fit", action="store_true", help="of gev-gp at 5,000 stations")
    parser.add_argument("--margins-first", action="store_true")
    parser.add_argument("--draws", type=int)
    args = parser.parse_args()
    print(machine())
    if args.whole_fit:
        options = {"margins_first": args.margins_first, "draws": args.draws, "random_seed": 1}
        with measured() as cost:
            fit = mx.fit(network("gev-gp", 5000), "gev-gp", nugget=True, **options)
        print(cost, f"Processor seconds: {fit.settings['chain_seconds']}", fit, sep="\n")
        return
    train = northeast(args.data)[0]
    for name, shape in SHAPES.items():
        print(name, {m: round(divergence(train, shape, m), 2) for m in (10, 15, 20, 30, 60)})
    for model, options in MODELS.items():
        for gaps in (0.0, 0.1):
            models = {
                n: mx.build_model(network(model, n, gaps), model, **options) for n in (500, 5000)
            }
            with threadpool_limits(1):
                times = milliseconds({n: gradient_at(m, {}) for n, m in models.items()}, 10)
            print(
                f"{model}, {gaps:.0%} gaps: {times} ms, ratio {times[5000] / times[500]:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
