"""pymc-maxid predict."""

import argparse

from pymc_maxid.cli import points
from pymc_maxid.cli.folder import writing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    points.add_fit_and_points(parser)
    points.add_out(parser)
    what = parser.add_mutually_exclusive_group().add_argument
    what("--period", type=float, nargs="+", default=[100], metavar="YEARS", help="default: 100")
    what("--field", type=int, metavar="YEAR", help="that year's maxima, not return levels")
    points.add_climate(parser, "of the return levels, if the margins change over time")


def _answer(args: argparse.Namespace) -> int:
    points.refuse_climate_with_field(args)
    fit, shared = points.opened(args, one_duration=args.field is not None)
    if args.field is not None:
        return points.write(fit.predict(year=args.field, **shared), args, args.field)
    levels = fit.return_level(args.period, **points.climate(args), **shared)
    return points.write(levels, args, args.year)


def run(args: argparse.Namespace) -> int:
    with writing(args, args.out):
        return _answer(args)
