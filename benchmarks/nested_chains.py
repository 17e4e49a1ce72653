"""Whether a fit's short nested chains give the dependence the spread that long ones do.

    python benchmarks/nested_chains.py DATA [--model risk] [--draws 150] [--rounds 4]

DATA is the folder of the paper's maxima.csv and stations.csv. For each draw of the margins, the
reference goes on from the fit's own draw for `--rounds` more iterations of the exact chain.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, northeast
from threadpoolctl import threadpool_limits

import pymc_maxid as mx
from pymc_maxid.inference.hmc.gradient_chain import GradientChain


def watch(rounds, rows):
    """Have each nested chain note its own draw in `rows`, and then its reference's."""
    nested = GradientChain.nested

    def watched(chain, state, rng):
        found = nested(chain, state, rng)
        longer = state._replace(position=chain.target.position(found[0]))
        for _ in range(rounds):
            longer = chain.advance(longer, rng)[0]
        draws = {"mean margins": chain.values(state), "fit": found[0], "long": chain.values(longer)}
        for how, values in draws.items():
            rows.append({"how": how} | {n: float(x) for n, x in values.items() if not x.ndim})
        return found

    GradientChain.nested = watched


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", default="risk", choices=("risk", "hybrid"))
    parser.add_argument("--draws", type=int, default=150)
    parser.add_argument("--rounds", type=int, default=4)
    args = parser.parse_args()
    watch(args.rounds, rows := [])
    options = {"chains": 1, "cores": 1, "random_seed": 2}
    mx.fit(northeast(args.data)[0], args.model, draws=args.draws, **options)
    groups = pd.DataFrame(rows).groupby("how")
    means, sds = groups.mean(), groups.std()
    table = {
        "mean less the long chains', in sd": (means.loc["fit"] - means.loc["long"])
        / sds.loc["long"],
        "sd over theirs": sds.loc["fit"] / sds.loc["long"],
        "the same at the mean margins": sds.loc["mean margins"] / sds.loc["long"],
    }
    print(machine(), pd.DataFrame(table).to_string(float_format="{:.2f}".format), sep="\n")
    print(f"A ratio's own error is at most {1 / np.sqrt(args.draws):.2f}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
