"""The ``pymc-maxid`` command."""

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pymc_maxid.system.memory import collect_garbage_seldom

_COMMANDS = {
    "demo": "simulate a small network, map its return levels, and give a joint risk",
    "inspect": "read and check data, and show what was read",
    "fit": "fit a model, and write return levels, maps and a report",
    "extend": "continue a fit, or give it more draws, with the flags that it began with",
    "predict": "return levels or a year's field at any points",
    "table": "design depths or intensities by duration and return period, at named points",
    "lifetime": "the risk of a value over a structure's life, or the level for a risk",
    "rarity": "the return period of a value, or of a year of the data",
    "change": "the probability ratio, or the change in level, between two climates",
    "risk": "how often places are hit together, an area's level, and simulated years",
    "compare": "rank fits by their scores on held-out stations or years",
    "report": "write the HTML report of a saved fit",
}


def _show_warning(message: Any, *_: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    if argv is None:  # the process is ours alone
        collect_garbage_seldom()
    argv = sys.argv[1:] if argv is None else list(argv)
    parser = argparse.ArgumentParser(prog="pymc-maxid", description="Spatial extremes with PyMC.")
    parser.add_argument("--version", action="version", version=version("pymc-maxid"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # Abbreviated flags would break when a later release adds a similar one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name}_command")
            module.add_arguments(command)
            command.set_defaults(run=module.run, words=argv[1:])
    args = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            return args.run(args)
        except (ValueError, OSError, MemoryError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("Interrupted. Repeating a fit's command continues it.", file=sys.stderr)
            return 130
