"""pymc-maxid report."""

import argparse
from pathlib import Path

from pymc_maxid.cli import arguments, points
from pymc_maxid.cli.folder import writing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=arguments.saved_fit, help="a saved fit, or its run's folder")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: report.html beside it")
    arguments.add_maps(parser)
    arguments.add_rasters(parser, "the maps' points")
    arguments.add_report(parser)
    add = parser.add_argument
    add("--period", type=float, default=100, metavar="YEARS", help="of the maps (default: 100)")
    add("--duration", metavar="TIME", help="of the maps and checks (default: the nearest to a day)")
    add("--interval-factor", type=float, metavar="NUMBER", help="of the --points, as for table")
    arguments.add_results(parser)


def run(args: argparse.Namespace) -> int:
    from pymc_maxid.cli.figures import read_boundary  # so that --help need not wait

    with writing(args, path := args.out or args.fit.with_name("report.html")):
        fit = points.loaded(args)
        at, boundary = points.map_sites(args, fit.data), read_boundary(args.boundary, fit.data)
        given = arguments.given(args, "mask_sea", "title", "author", "period", "duration", "prob")
        given |= arguments.given(args, "interval_factor")
        clients = points.client_sites(args, fit.data)
        fit.report(path, at=at, boundary=boundary, points=clients, overwrite=True, **given)
    print(f"Wrote {path}\n{args.reworded(fit.convergence.verdict)}")
    return 0
