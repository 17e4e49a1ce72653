"""How well the hybrid's dependence follows each draw of the margins, against nested chains.

    python benchmarks/following.py DATA [--draws 100] [--nested 8]

DATA is the folder of the paper's maxima.csv and stations.csv. For each draw, the reference runs a
whole chain of the dependence given that draw's margins, which a fit could not afford.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, northeast
from rich.progress import track
from threadpoolctl import threadpool_limits

import pymc_maxid as mx
from pymc_maxid.families import FAMILIES
from pymc_maxid.inference.cut.margins_first import MarginsFirstChain
from pymc_maxid.inference.hmc.chain import GradientChain
from pymc_maxid.reading.model import read_model

LENGTHS = FAMILIES["hybrid"].lengths


class Watched(GradientChain):
    """Notes the scalars of the chain, of its copy and of the reference."""

    def __init__(self, model, initvals, nested):
        super().__init__(model, initvals, "hmc", *LENGTHS[1:], one_by_one=True)
        self.nested, self.rows = nested, []

    def follow(self, state, rng):
        copy, moved = super().follow(state, rng)
        found = {"mean margins": self.values(state), "a fit's copy": copy}
        for _ in range(self.nested):
            state = self.advance(state, rng)[0]
        for how, values in (found | {"nested chains": self.values(state)}).items():
            self.rows.append({"how": how} | {n: float(x) for n, x in values.items() if not x.ndim})
        return copy, moved


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--nested", type=int, default=8, help="iterations for each draw")
    args = parser.parse_args()
    made, rng = [], np.random.default_rng(1)

    def second_stage(model, initvals):
        made.append(Watched(model, initvals, args.nested))
        return made[0]

    reading = read_model(mx.build_model(data := northeast(args.data)[0], "hybrid"))
    chain = MarginsFirstChain(reading, data, {}, *LENGTHS[1:], second_stage)
    state = chain.start(rng)
    for draw in track(range(args.draws), "Draws"):
        while len(made[0].rows) <= 3 * draw:
            state = chain.advance(state, rng)[0]
    table = pd.DataFrame(made[0].rows).groupby("how").agg(["mean", "std"])
    print(machine(), table.T.to_string(float_format="{:.3g}".format), sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
