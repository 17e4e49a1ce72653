"""The size of the default M2 fit of the paper's 546 training stations, in memory and saved.

    python benchmarks/saved_size.py DATA/northeast [--sample]

Without --sample, the draws are the starting values with noise of 10%, which takes seconds.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from common import northeast

import pymc_maxid as mx
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.model.graph.variables import Variables, stacked
from pymc_maxid.model.structure.posterior import Posterior


def stand_in(data, chains=2, draws=500):
    model, rng = mx.build_model(data, "M2"), np.random.default_rng(1)
    variables = Variables(model)
    start = variables.complete({})

    def draw():
        return variables.record({n: x * rng.lognormal(0.0, 0.1, x.shape) for n, x in start.items()})

    arrays = stacked([stacked([draw() for _ in range(draws)]) for _ in range(chains)])
    posterior = Posterior(data, read_model(model).structure, variables.labelled(arrays))
    return mx.Fit(posterior, xr.Dataset(), {"model": "M2"})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data")
    parser.add_argument("--sample", action="store_true", help="run the fit itself")
    args = parser.parse_args()
    data = northeast(args.data)[0]
    fit = mx.fit(data, "M2", draws=500, random_seed=1) if args.sample else stand_in(data)
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder) / "fit.nc", time.process_time()
        fit.save(path)
        saved, loaded = time.process_time(), mx.load(path)
        print(f"saving {saved - began:.1f} s, loading {time.process_time() - saved:.1f} s")
        held = fit.idata.posterior.dataset.nbytes
        print(f"{held / 1e6:.1f} MB of draws, {path.stat().st_size / 1e6:.1f} MB saved")
    xr.testing.assert_identical(*(f.return_level(100, progressbar=False) for f in (fit, loaded)))


if __name__ == "__main__":
    main()
