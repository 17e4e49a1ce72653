"""The ``pymc-maxid`` command."""

import argparse
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from types import ModuleType
from typing import Any

from pymc_maxid.cli.wording import in_flags
from pymc_maxid.system.interrupts import raise_any_interrupt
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
_INTERRUPTED = "Interrupted. Repeat the command: any chains go on from their checkpoint."
_DEBUG = "PYMC_MAXID_TRACEBACK"


def _module(command: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.commands.{command}")


def _flags(command: str) -> set[str]:
    """Those of the command, and of ``fit``, since much advice is to fit in another way."""
    parser = argparse.ArgumentParser(conflict_handler="resolve")
    for name in ("fit", command):
        _module(name).add_arguments(parser)
    return set(re.findall(r"--[a-z-]+", parser.format_usage()))


def _parsed(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="pymc-maxid", description="Spatial extremes with PyMC.")
    parser.add_argument("--version", action="version", version=version("pymc-maxid"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        # Abbreviated flags would break when a later release adds a similar one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv[:1] == [name]:
            _module(name).add_arguments(command)
            command.set_defaults(run=_module(name).run, words=argv[1:])
    return parser.parse_args(argv)


def _run(argv: list[str]) -> int:
    args = _parsed(argv)
    args.reworded = lambda message: in_flags(str(message), _flags(argv[0]))

    def show_warning(message: Any, *_: Any) -> None:
        print(f"Warning: {args.reworded(message)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show_warning  # type: ignore[assignment]
        try:
            return args.run(args)
        except Exception as error:
            raise_any_interrupt(error)
            if os.environ.get(_DEBUG):
                raise
            message = args.reworded(error)
            # Our own errors of other types are sentences, and Python's are not.
            is_usual = message and isinstance(error, ValueError | OSError | MemoryError)
            if not (is_usual or message.endswith((".", "?"))):
                message = (
                    f"The command failed in a way that we did not foresee ({error!r}). Check its "
                    f"inputs. To see where it failed, set the environment variable {_DEBUG}=1."
                )
            print(f"Error: {message}", file=sys.stderr)
            return 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    if argv is None:  # the process is ours alone
        collect_garbage_seldom()
    try:
        return _run(sys.argv[1:] if argv is None else list(argv))
    except KeyboardInterrupt:
        print(_INTERRUPTED, file=sys.stderr)
        return 130
