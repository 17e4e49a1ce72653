"""Effective samples per second of our NUTS, our block sampler and stock PyMC, on one data set.

    python benchmarks/samplers.py [--stations 40 --years 30 --n-basis 4]

Each gets one chain. Times are processor seconds, with tuning and without compilation.
"""

import argparse
import time

import arviz as az
import nutpie
import pandas as pd
import stock
from common import machine
from threadpoolctl import threadpool_limits

import pymc_maxid as mx


def efficiency(posterior, seconds):
    draws = posterior.to_dataset()[["alpha", "theta", "xi"]]
    rates = {f"{name} ESS/s": ess.item() / seconds for name, ess in az.ess(draws).items()}
    return {"seconds": seconds, **rates, **{name: x.mean().item() for name, x in draws.items()}}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for flag, default in (("--stations", 40), ("--years", 30), ("--n-basis", 4)):
        parser.add_argument(flag, type=int, default=default)
    args = parser.parse_args()
    data, rows = (
        mx.simulate("M4", args.stations, args.years, n_basis=args.n_basis, random_seed=1),
        {},
    )
    for sampler, lengths in (("nuts", {"thin": 1}), ("block", {"tune": 3000, "thin": 7})):
        fit = mx.fit(
            data, n_basis=args.n_basis, sampler=sampler, chains=1, random_seed=1, **lengths
        )
        rows[sampler] = efficiency(fit.idata.posterior, fit.settings["chain_seconds"][0])

    compiled = nutpie.compile_pymc_model(stock.build(data, args.n_basis), jitter_rvs=set())
    with threadpool_limits(1):
        began = time.process_time()
        trace = nutpie.sample(compiled, tune=400, draws=400, chains=1, seed=1, progress_bar=False)
        rows["stock"] = efficiency(trace.posterior, time.process_time() - began)
    print(machine(), pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format), sep="\n")


if __name__ == "__main__":
    main()
