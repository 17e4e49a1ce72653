"""Costs of the gradient, a block sweep and start-up, and the sparse GP's error. Needs quiet.

    python benchmarks/speed.py NORTHEAST_FOLDER FIT

FIT is a saved M4 fit to the training stations, such as default_fit.py's northeast-1.nc. Costs are
measured at its last draw.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import stock
from common import last_draw, machine, milliseconds, northeast
from threadpoolctl import threadpool_limits

import pymc_maxid as mx
from pymc_maxid.data.geometry import distances, positions
from pymc_maxid.distributions.gaussian_field import Process
from pymc_maxid.inference.density.log_densities import LogDensities
from pymc_maxid.inference.density.starts import Start
from pymc_maxid.inference.density.target import MARGIN_ERROR, Target
from pymc_maxid.kernels import maxid, vecchia
from pymc_maxid.kernels.correlation import correlation

FIRST_DRAW = """
import sys, pymc_maxid as mx
from common import northeast
mx.fit(northeast(sys.argv[1])[0], "M4", tune=0, draws=1, checkpoint=sys.argv[2], progressbar=False)
"""


def gradient_at(model, values):
    target = Target(model)
    return partial(
        target.logp_and_gradient, target.position(target.complete(Start(model, values).values))
    )


def simulated_gradient(stations):
    data = mx.simulate("M4", stations, 55, alpha=0.55, theta=0.003, random_seed=1)
    logs = np.log(data["true_K"].to_numpy())
    truth = {name: data[f"true_{name}"].to_numpy() for name in ("alpha", "theta", "A")}
    return gradient_at(mx.build_model(data), truth | {"K_log": logs[:, :-1] - logs[:, -1:]})


def block_sweep(model, values):
    steps = mx.block_steps(model)
    point = steps[0].terms.to_point(values)

    def sweep():
        for step in steps:
            point.update(step.step(point)[0])

    return sweep


def sparse_error(places, length_scale, smoothness):
    """Kullback-Leibler divergence from the dense process to ours, in nats for one field."""
    table, graph, first = Process(places, smoothness, 30).arrays
    root = vecchia.precision_root(rows := vecchia.at_range(table, first, length_scale), graph)
    dense = correlation(distances(places), length_scale, smoothness)[0]
    np.fill_diagonal(dense, 1.0 + vecchia.JITTER)
    trace = root.multiply(root @ dense).sum()
    return 0.5 * (trace - len(places) + rows[:, 0].sum() - np.linalg.slogdet(dense)[1])


def margin_errors(model, fit):
    """The interpolated margin's largest error in one log-density and in their sum, over draws."""
    terms, posterior, errors = LogDensities(model), fit.idata.posterior.to_dataset(), []
    for draw in range(0, posterior.sizes["draw"], 20):
        values = {n: x.to_numpy() for n, x in posterior.isel(chain=0, draw=draw).items()}
        *arrays, alpha, theta = terms.parameters(values).values()
        inputs = [np.atleast_2d(x).copy() for x in (terms.maxima, *arrays)]
        exact, quick = (
            maxid.terms(*inputs, float(alpha), float(theta), tolerance).logp
            for tolerance in (0.0, MARGIN_ERROR)
        )
        errors.append([np.abs(quick - exact).max(), abs((quick - exact).sum())])
    return np.max(errors, axis=0)


def start_up(data):
    """Seconds until a new process has saved its first draw, and until it ends."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-W", "ignore", "-c", FIRST_DRAW, data.resolve(), folder]
        began = time.time()
        subprocess.run(command, cwd=Path(__file__).parent, check=True)
        first = min(path.stat().st_mtime for path in Path(folder).glob("*/draws-*"))
        return first - began, time.time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("fit", type=Path)
    args = parser.parse_args()
    train, fit = northeast(args.data)[0], mx.load(args.fit)
    values = last_draw(fit)
    model, plain = mx.build_model(train), stock.build(train, 15)
    x = np.random.default_rng(1).uniform(0.1, 2.0, (546, 55, 15))
    plain_gradient = plain.compile_fn([plain.logp(), plain.dlogp()], inputs=plain.value_vars)
    print(machine())
    print("Interpolated margins, error in one value and in all:", *margin_errors(model, fit))

    with threadpool_limits(1):
        times = milliseconds(
            {
                "x ** 0.6": lambda: x**0.6,
                "M4 gradient": gradient_at(model, values),
                "M4 gradient, 500 simulated stations": simulated_gradient(500),
                "M4 gradient, 5000 simulated stations": simulated_gradient(5000),
                "M4 block sweep, as pm.sample runs it": block_sweep(model, values),
                "stock M4 gradient": partial(plain_gradient, plain.initial_point()),
            },
            repeats=30,
        )
    for name, spent in times.items():
        print(f"{name:40}{spent:8.2f} ms{spent / times['x ** 0.6']:8.2f} x")

    for attempt in ("first", "second"):
        drawn, ended = start_up(args.data)
        print(f"A {attempt} new process: first draw at {drawn:.1f} s, end at {ended:.1f} s")

    wide = positions(mx.simulate("M1", 5000, 2, random_seed=1)) * 10
    for places in (positions(train), wide):
        for smoothness in (0.5, 1.5, 2.5):
            errors = [f"{sparse_error(places, r, smoothness):.3f}" for r in (100.0, 500.0)]
            print(
                f"KL at {len(places)} stations, smoothness {smoothness}, 100 and 500 km:", *errors
            )


if __name__ == "__main__":
    main()
