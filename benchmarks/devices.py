"""What each device of the default sampler is worth, in effective samples a second.

    python benchmarks/devices.py DATA OUT [--networks small northeast]

DATA is the folder of the paper's maxima.csv and stations.csv. Each run is one chain of M4 with one
device taken out. The measures are bulk ESS per processor second: its geometric mean over the
parameters below, and its least. One chain cannot show a mode that it misses, which is what the
reference swaps are for. Results are kept in OUT as they come.
"""

import argparse
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import kept, machine, northeast

import pymc_maxid as mx
from pymc_maxid.inference.density import target
from pymc_maxid.inference.hmc import adaptation, jumps
from pymc_maxid.inference.hmc import chain as gradient_chain
from pymc_maxid.inference.moves import coefficients
from pymc_maxid.inference.running import chains

PARAMETERS = ["alpha", "theta", "xi", "K_variance", "K_length_scale"]


def _stay(_, state, *__):
    return state


WITHOUT = {
    "nothing": [],
    "shear": [(adaptation, "anchor_directions", lambda _, known: known[:0])],
    "overstretch": [(adaptation, "OVERSTRETCH", 1.0)],
    "pin and slack": [(target, "_basis_transforms", lambda *_: {})],
    "coefficient jumps": [(coefficients.CoefficientJumps, "move", _stay)],
    "bumps": [(gradient_chain, "find_bumps", lambda *_: None)],
    "reference swaps": [(jumps, "can_swap", lambda _: False)],
}


def efficiency(data, options, device):
    chains._sampler.cache_clear()
    with ExitStack() as patches:
        for change in WITHOUT[device]:
            patches.enter_context(patch.object(*change))
        fit = mx.fit(data, "M4", chains=1, cores=1, random_seed=1, progressbar=False, **options)
    ess, seconds = fit.convergence.parameters["ess_bulk"], fit.settings["chain_seconds"][0]
    return {"seconds": seconds, "divergences": fit.convergence.divergences, **ess[PARAMETERS]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--networks", nargs="+", default=["small", "northeast"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", mx.ConvergenceWarning)
    networks = {
        "small": (mx.simulate("M4", 30, 50, n_basis=4, random_seed=1), {"n_basis": 4}),
        "northeast": (northeast(args.data)[0], {"tune": 400, "draws": 400}),
    }
    print(machine())
    for name in args.networks:
        rows = {
            device: kept(
                args.out / f"{name}-{device}.json",
                lambda name=name, device=device: efficiency(*networks[name], device),
            )
            for device in WITHOUT
        }
        table = pd.DataFrame(rows).T
        rates = table[PARAMETERS].div(table["seconds"], axis=0)
        for label, rate in (
            ("mean", np.exp(np.log(rates).mean(axis=1))),
            ("least", rates.min(axis=1)),
        ):
            table[f"relative {label}"] = rate / rate["nothing"]
        print(name, table.round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
