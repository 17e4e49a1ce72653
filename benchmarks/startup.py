"""Seconds to the demo's first map and its end, and to a fit's first draw.

    python benchmarks/startup.py [DATA] [--repeats 2]

Each is a new process, first with empty caches and then with full ones. The fits have no warm-up,
and stop when each chain has a draw. They are of the demo's data, and also of the paper's if DATA is
the folder of its maxima.csv and stations.csv. Run it on a machine that is otherwise idle.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import machine

FIRST_DRAW = """
import sys
import pymc_maxid as mx
from pymc_maxid.inference.running.chains import Chains

def run_and_stop(*args, run_to=Chains.run_to):
    run_to(*args)
    print("first draw", flush=True)
    sys.exit()

Chains.run_to = run_and_stop
data = mx.read_maxima(sys.argv[2] + "/maxima.csv", stations=sys.argv[2] + "/stations.csv")
mx.fit(data, sys.argv[1], tune=0, draws=1, thin=1)
"""
DEMO = "import sys; from pymc_maxid.cli import main; sys.exit(main())"


def seconds_until(arguments, marks, caches):
    """For each of the `marks`, when the first line that begins with its words was printed."""
    env = os.environ | {"NUMBA_CACHE_DIR": caches, "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    began, lines = time.monotonic(), []
    with subprocess.Popen([sys.executable, "-u", "-c", *arguments], env=env, **pipes) as process:
        lines += ((line, time.monotonic() - began) for line in process.stdout)
    if process.returncode:
        raise RuntimeError("".join(line for line, _ in lines))
    return {
        name: next(seconds for line, seconds in lines if line.startswith(words))
        for name, words in marks.items()
    }


def show(arguments, marks, repeats):
    with tempfile.TemporaryDirectory() as caches:
        for label in ["empty caches"] + ["later process"] * repeats:
            for name, seconds in seconds_until(arguments, marks, caches).items():
                print(f"{name}, {label}: {seconds:.1f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--repeats", type=int, default=2, help="of the later process")
    args = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as demo:
        marks = {"the demo's first map": "The map of", "the whole demo": "The data are there"}
        show([DEMO, "demo", "--out", demo, "--overwrite"], marks, args.repeats)
        networks = {"the demo's data": demo} | ({"the paper's": args.data} if args.data else {})
        for network, folder in networks.items():
            for model in ("M4", "risk"):
                marks = {f"{model} on {network}": "first draw"}
                show([FIRST_DRAW, model, str(folder)], marks, args.repeats)


if __name__ == "__main__":
    main()
