"""Effective samples per second of our three samplers and of stock PyMC, on one data set.

    python benchmarks/samplers.py [--stations 20 --years 20 --n-basis 3]

Each gets one chain. Times are processor seconds, with tuning and without compilation.
"""

import argparse
import sys
import time

import arviz as az
import nutpie
import pandas as pd
import stock
from common import machine
from threadpoolctl import threadpool_limits

import pymc_maxid as mx

LENGTHS = {"tune": 200, "draws": 300}
SAMPLERS = {
    "hmc": {**LENGTHS, "thin": 1},
    "nuts": {**LENGTHS, "thin": 1},
    "block": {"tune": 1500, "draws": 1000, "thin": 4},
}


def efficiency(posterior, seconds):
    draws = posterior.to_dataset()[["alpha", "theta", "xi"]]
    rates = {f"{name} ESS/s": ess.item() / seconds for name, ess in az.ess(draws).items()}
    return {"seconds": seconds, **rates, **{name: x.mean().item() for name, x in draws.items()}}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for flag, default in (("--stations", 20), ("--years", 20), ("--n-basis", 3)):
        parser.add_argument(flag, type=int, default=default)
    args = parser.parse_args()
    data = mx.simulate("M4", args.stations, args.years, n_basis=args.n_basis, random_seed=1)
    shared, rows = {"n_basis": args.n_basis, "chains": 1, "random_seed": 1}, {}
    for sampler, lengths in SAMPLERS.items():
        mx.fit(data, sampler=sampler, tune=12, draws=1, progressbar=False, **shared)  # compiles
        fit = mx.fit(data, sampler=sampler, **shared, **lengths)
        rows[sampler] = efficiency(fit.idata.posterior, fit.settings["chain_seconds"][0])
        print(sampler, rows[sampler], file=sys.stderr)

    # nutpie refuses a start at which any slope is exactly zero, as it is with flat fields.
    model = stock.build(data, args.n_basis)
    fields = {rv for rv in model.free_RVs if rv.ndim}
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=fields)
    with threadpool_limits(1):
        began = time.process_time()
        trace = nutpie.sample(compiled, chains=1, seed=1, progress_bar=False, **LENGTHS)
        rows["stock"] = efficiency(trace.posterior, time.process_time() - began)
    print(machine(), pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format), sep="\n")


if __name__ == "__main__":
    main()
