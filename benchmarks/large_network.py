"""Time and peak memory of M4 on many simulated stations.

    python benchmarks/large_network.py [--stations 5000] [--tune N --draws N]

A shortened fit keeps fewer draws. So its draws are then repeated to the default number, and the
memory of checking and saving that many is measured too.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import machine, measured

import pymc_maxid as mx
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.workflow.defaults import _MANY_CHAINS, _SHORT

DEFAULT_DRAWS = _MANY_CHAINS * _SHORT.draws


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=5000)
    parser.add_argument("--tune", type=int)
    parser.add_argument("--draws", type=int)
    args = parser.parse_args()
    data = mx.simulate("M4", args.stations, 55, alpha=0.55, theta=0.003, random_seed=1)
    with measured() as cost:
        fit = mx.fit(data, "M4", tune=args.tune, draws=args.draws, random_seed=1)
    print(machine(), f"The fit: {cost}", sep="\n")

    with measured() as cost, tempfile.TemporaryDirectory() as folder:
        repeats = np.arange(DEFAULT_DRAWS // fit.settings["chains"]) % fit.settings["draws"]
        draws, stats = (
            fit.idata[group].to_dataset().isel(draw=repeats).assign_coords(draw=range(len(repeats)))
            for group in ("posterior", "sample_stats")
        )
        full = mx.Fit(Posterior(data, fit._posterior.structure, draws), stats, fit.settings)
        checked = len(full.convergence.levels)
        full.save(Path(folder) / "fit.nc")
    print(f"Checking {checked} stations and saving, with {DEFAULT_DRAWS} draws: {cost}")


if __name__ == "__main__":
    main()
