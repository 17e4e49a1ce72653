"""pymc-maxid rarity."""

import argparse
from typing import Any

import xarray as xr

from pymc_maxid.cli import points
from pymc_maxid.cli.folder import writing
from pymc_maxid.data.table.names import match, split_units


def add_values(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add(
        "--value",
        type=float,
        metavar="NUMBER",
        help="the same at every point, in the results' units",
    )
    add("--column", metavar="NAME", help="the column of --at that holds a value for each point")


def values(args: argparse.Namespace, at: xr.Dataset | None) -> Any:
    """What `add_values` gives: a number, one for each site, or None."""
    if args.column is None:
        return args.value
    if args.at is None or at is None:
        raise ValueError("--column names a column of the points. Give their file with --at.")
    columns = [str(name) for name in at.data_vars]
    if (name := match(args.column, columns)) is None:
        raise ValueError(f"{args.at} has no column {args.column!r}. Its others are {columns}.")
    return at[name].rename(None).assign_attrs(units=split_units(name)[1])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    points.add_fit_and_points(parser)
    points.add_out(parser)
    what = parser.add_mutually_exclusive_group(required=True)
    add_values(what)
    what.add_argument("--field", type=int, metavar="YEAR", help="the maxima of a year of the data")
    points.add_climate(parser, "in which to judge the values, if the margins change over time")


def _answer(args: argparse.Namespace) -> int:
    points.refuse_climate_with_field(args)
    fit, shared = points.opened(args)
    if args.field is not None:
        return points.write(fit.return_period(year=args.field, **shared), args, args.field)
    periods = fit.return_period(values(args, shared["at"]), **points.climate(args), **shared)
    return points.write(periods, args, args.year)


def run(args: argparse.Namespace) -> int:
    with writing(args, args.out):
        return _answer(args)
