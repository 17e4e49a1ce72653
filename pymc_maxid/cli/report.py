"""pymc-maxid report."""

import argparse
from pathlib import Path

import pymc_maxid as mx
from pymc_maxid.cli import options, points


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=options.saved_fit, help="a saved fit, or its run's folder")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: report.html beside it")
    options.add_maps(parser)
    options.add_rasters(parser, "the maps' points")
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> int:
    from pymc_maxid.cli.outputs import read_boundary  # so that --help need not wait for PyMC

    fit, path = mx.load(args.fit), args.out or args.fit.with_name("report.html")
    at, boundary = points.map_sites(args, fit.data), read_boundary(args.boundary, fit.data)
    fit.report(path, at=at, boundary=boundary, mask_sea=args.mask_sea, overwrite=args.overwrite)
    print(f"Wrote {path}\n{fit.convergence.verdict}")
    return 0
