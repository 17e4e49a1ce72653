"""The arguments that say how to read the data, shared by all commands."""

import argparse
from collections.abc import Callable
from dataclasses import fields

import xarray as xr

from pymc_maxid.data import block_maxima, read_maxima
from pymc_maxid.data.options import DUPLICATES, ROLES, Options


def _role(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if role not in ROLES or not name:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not ROLE=NAME with a role among {', '.join(ROLES)}"
        )
    return role, name


def add_arguments(parser: argparse.ArgumentParser, flag: str | None = None) -> None:
    """Add the data file and the options of `read_maxima` and `block_maxima`."""
    formats = "maxima: CSV, Excel, Parquet, NetCDF or NOAA Atlas 14"
    if flag is None:
        parser.add_argument("data", help=formats)
    else:
        parser.add_argument(flag, dest="data", required=True, metavar="FILE", help=formats)
    add = parser.add_argument_group("reading the data").add_argument

    def add_list(flag: str, metavar: str, text: str, kind: Callable[[str], object] = str) -> None:
        add(flag, nargs="+", action="extend", type=kind, metavar=metavar, help=text)

    add("--stations", metavar="FILE", help="table or vector file of ids and coordinates")
    add("--year-covariates", metavar="FILE", help="table of covariates by year")
    add_list("--columns", "ROLE=NAME", f"name the columns for {', '.join(ROLES)}", _role)
    add_list("--names", "NAME", "all column names, for a data file without a header")
    add("--crs", help="system of the coordinates, such as EPSG:32633, or 'local' for km")
    add("--units", help="label for the values; nothing is converted")
    add("--minima", action="store_true", help="model minima")
    add_list("--missing", "CODE", "codes that stand for no value, such as -9999")
    add(
        "--valid-range",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="values outside become gaps; values inside are accepted",
    )
    add("--duplicates", choices=DUPLICATES, help="which of a station's repeated values to keep")
    add_list("--exclude", "ID", "stations to leave out")
    add("--drop-unlocated", action="store_true", help="leave out stations without coordinates")
    add("--min-years", type=int, metavar="N", help="leave out stations with fewer values")
    add("--encoding", help="code page of text that is not Unicode, such as cp1252")
    add("--decimal", choices=(".", ","), metavar="MARK", help="decimal mark in numbers like 1,234")
    add("--daily", action="store_true", help="the file holds daily series: take block maxima")
    add(
        "--months",
        nargs=2,
        type=int,
        metavar=("FIRST", "LAST"),
        help="with --daily, the block: 10 9 is a water year (default: 1 12)",
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="with --daily, the share of a block's days that must have a value (default: 0.9)",
    )


def read(args: argparse.Namespace) -> xr.Dataset:
    """Read the data that the arguments describe."""
    # `years` labels arrays, which have no place on a command line.
    options = {f.name: getattr(args, f.name) for f in fields(Options) if f.name != "years"}
    options["columns"] = dict(args.columns or ())
    blocks = {"months": args.months, "min_coverage": args.min_coverage}
    blocks = {name: value for name, value in blocks.items() if value is not None}
    if args.daily:
        return block_maxima(args.data, args.stations, **blocks, **options)
    if blocks:
        raise ValueError("--months and --min-coverage apply to daily series. Add --daily.")
    return read_maxima(args.data, args.stations, **options)
