"""The figures of M4 and the samplers in docs/performance.md. Resumable; needs quiet.

    python benchmarks/performance.py DATA_FOLDER OUT

DATA_FOLDER holds northeast/ and us_temperature/. Each part's output is kept in OUT.
"""

import argparse
import subprocess
import sys
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", nargs="+", metavar="PART")
    args = parser.parse_args()
    fits = ["default_fit.py", args.data, args.out, "--cases"]
    parts = {
        "northeast": [*fits, "northeast"],
        "us_temperature": [*fits, "us_temperature"],
        "speed": ["speed.py", args.data / "northeast", args.out / "northeast-1.nc"],
        "samplers": ["samplers.py"],
        "large_network": ["large_network.py", "--tune", "40", "--draws", "20"],
    }
    if unknown := set(args.only or ()) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.only or parts:
        (script, *rest), path = parts[name], args.out / f"{name}.txt"
        if not path.exists():
            command = [sys.executable, "-W", "ignore", Path(__file__).with_name(script), *rest]
            path.write_text(subprocess.check_output(command, text=True))
        print(f"== {name}", path.read_text(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
