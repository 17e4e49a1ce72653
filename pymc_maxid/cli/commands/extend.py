"""pymc-maxid extend."""

import argparse
import contextlib
import shlex
import sys
from pathlib import Path

from pymc_maxid.cli import arguments
from pymc_maxid.cli.commands import fit
from pymc_maxid.cli.folder import RunFolder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="the --out of a finished or interrupted fit")
    add(
        "--draws",
        type=arguments.count,
        metavar="N",
        help="draws in all from each chain (default: as before)",
    )
    add("--chains", type=arguments.count, metavar="N", help="chains in all (default: as before)")
    arguments.add_workers(parser)
    arguments.add_intervals_and_units(parser, None)


def run(args: argparse.Namespace) -> int:
    folder = RunFolder(args.folder.resolve())
    command = folder.command()
    command.lengths.update(arguments.given(args, "draws", "chains"))
    print(f"Continuing: pymc-maxid fit {shlex.join(command.words)}", file=sys.stderr)
    parser = argparse.ArgumentParser(prog="pymc-maxid fit", allow_abbrev=False)
    fit.add_arguments(parser)
    with contextlib.chdir(command.typed_in):
        repeated = parser.parse_args(command.words)
        # Where the chains ran before says nothing about this machine, today.
        vars(repeated).update(command.lengths, cores=args.cores, executor=args.executor)
        vars(repeated).update(arguments.given(args, "prob", "to_units"))
        inputs = arguments.inputs(repeated)
        with folder.held(inputs):
            command = command._replace(inputs=inputs)
            fit.fit_into(folder, repeated, command, is_continued=True)
    return 0
