"""Time and peak memory of M4 on many simulated stations.

python benchmarks/large_network.py [--stations 5000] [--tune N --draws N]
"""

import argparse

from common import machine, measured

import pymc_maxid as mx


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=5000)
    parser.add_argument("--tune", type=int)
    parser.add_argument("--draws", type=int)
    args = parser.parse_args()
    data = mx.simulate("M4", args.stations, 55, alpha=0.55, theta=0.003, random_seed=1)
    with measured() as cost:
        mx.fit(data, "M4", tune=args.tune, draws=args.draws, random_seed=1)
    print(machine(), cost)


if __name__ == "__main__":
    main()
