"""Seconds that the demo takes, with empty caches and then with full ones.

    python benchmarks/startup.py [--repeats 3]

It is timed twice: whole, and with no warm-up until each chain has one draw. Run it on a machine
that is otherwise idle.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

from common import machine

# It imports nothing before the command itself would.
FIRST_DRAW = """
import sys, pymc_maxid as mx
from pymc_maxid.cli import main

def short_fit(*args, **options):
    from pymc_maxid.inference.running.chains import Chains
    from pymc_maxid.workflow.fitting import fit

    def run_and_stop(*args, run_to=Chains.run_to):
        run_to(*args)
        print("first draw", flush=True)
        sys.exit()

    Chains.run_to = run_and_stop
    fit(*args, **options | {"tune": 0, "draws": 1, "thin": 1})

mx.fit, sys.argv = short_fit, ["pymc-maxid", "demo"]
main()
"""
WHOLE = """
import sys
from pymc_maxid.cli import main

sys.argv = ["pymc-maxid", "demo"]
main()
"""
# The code, the line that ends it, and the aims in seconds for a fresh install and a later process.
PARTS = {
    "whole": (WHOLE, "The data are there", 120, 120),
    "first": (FIRST_DRAW, "first draw", 45, 10),
}


def seconds_until(code, last_line, folder):
    caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    began, lines, command = time.monotonic(), [], [sys.executable, "-u", "-c", code]
    with subprocess.Popen(command, cwd=folder, env=os.environ | caches, **pipes) as demo:
        for line in demo.stdout:
            lines.append(line)
            if line.startswith(last_line):
                return time.monotonic() - began
    raise RuntimeError("The demo failed:\n" + "".join(lines))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3, help="of the later process")
    repeats = parser.parse_args().repeats
    print(machine())
    for part, (code, last_line, fresh, later) in PARTS.items():
        with tempfile.TemporaryDirectory() as folder:
            for label, aim in [("fresh install", fresh)] + [("later process", later)] * repeats:
                seconds = seconds_until(code, last_line, folder)
                print(f"{part}, {label}: {seconds:.1f} s (aim {aim})", flush=True)


if __name__ == "__main__":
    main()
