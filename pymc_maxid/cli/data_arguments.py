"""The arguments that say how to read the data, shared by all commands."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import xarray as xr

from pymc_maxid.cli.arguments import add_rasters, by_name, count, years
from pymc_maxid.data import block_maxima, read_maxima
from pymc_maxid.data.table.cells import number
from pymc_maxid.data.table.options import DUPLICATES, ROLES, STAMPS, Options
from pymc_maxid.geo.rasters import sample_rasters


def _role(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if role not in ROLES or not name:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not ROLE=NAME with a role among {', '.join(ROLES)}"
        )
    return role, name


def _choice(text: str) -> tuple[str, str]:
    name, _, label = text.partition("=")
    if not name or not label:
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=LABEL")
    return name, label


def _by_station(words: list[str], flag: str) -> float | str | dict[str, str]:
    """One value, the name of a column, or values by station."""
    if all("=" in word for word in words):
        return {who: value for who, _, value in (word.rpartition("=") for word in words)}
    if len(words) > 1:
        raise ValueError(f"{flag} takes one value or column, or several of ID=VALUE.")
    return found[0] if (found := number(words[0])) and not found[1] else words[0]


class _Files(argparse.Action):
    """One path stays a path. Several, as a shell makes of a pattern, are a list."""

    def __call__(self, parser: Any, args: Any, paths: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, paths[0] if len(paths) == 1 else paths)


def add_arguments(parser: argparse.ArgumentParser, flag: str | None = None) -> None:
    """Add the data file and the options of `read_maxima` and `block_maxima`."""
    formats = "a file, folder or pattern: CSV, Excel, Parquet, NetCDF, R or an agency's format"
    if flag is None:
        parser.add_argument("data", nargs="+", action=_Files, help=formats)
    else:
        parser.add_argument(flag, dest="data", required=True, metavar="FILE", help=formats)
    group = parser.add_argument_group("reading the data")
    add = group.add_argument

    def add_list(flag: str, metavar: str, text: str, kind: Callable[[str], object] = str) -> None:
        add(flag, nargs="+", action="extend", type=kind, metavar=metavar, help=text)

    add("--stations", metavar="FILE", help="table or vector file of ids and coordinates")
    add_rasters(group, "the stations, and of any maps,")
    add("--year-covariates", metavar="FILE", help="table of covariates by year")
    add("--years", type=years, metavar="FIRST:LAST", help="years of the rows of an R matrix")
    add_list("--columns", "ROLE=NAME", f"name the columns for {', '.join(ROLES)}", _role)
    add_list("--names", "NAME", "all column names, for a data file without a header")
    add("--crs", help="system of the coordinates, such as EPSG:32633, 'EPSG:32633 km' or local")
    add_list("--select", "COLUMN=LABEL", "read only these rows, as in element=PRCP", _choice)
    add("--units", help="label for the values; mixed units and rates of rain are converted to it")
    add("--minima", action=argparse.BooleanOptionalAction, help="model minima")
    add_list("--keep-flags", "FLAG", "use the values with these flags, or with 'all'")
    add_list("--drop-flags", "FLAG", "make gaps of the values with these flags")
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
    add("--drop-constant", action="store_true", help="leave out stations that never vary")
    add("--min-years", type=count, metavar="N", help="leave out stations with fewer values")
    add("--encoding", help="code page of text that is not Unicode, such as cp1252")
    add("--decimal", choices=(".", ","), metavar="MARK", help="decimal mark in numbers like 1,234")
    add("--timezone", metavar="ZONE", help="zone whose days count, such as Europe/Oslo or +01:00")
    add("--stamps", choices=STAMPS, help="with end, a stamp at 00:00 belongs to the day before")
    add(
        "--cumulative",
        action=argparse.BooleanOptionalAction,
        help="with --daily, the series is a running total",
    )
    add("--daily", action="store_true", help="the file holds daily series: take block maxima")
    add_list("--durations", "D", "as 15min or 3D: with --daily, sum over these; else each file's")
    add("--duration-units", metavar="UNIT", help="min, h or days, for durations that are numbers")
    add_list(
        "--daily-factor",
        "FACTOR",
        "for gauges read once a day: 1.13, a station column, ID=1.13 or COLUMN=LABEL=1.13",
    )
    add_list(
        "--reading-step",
        "STEP",
        "of the readings behind the maxima: 1h, 1D, sliding or corrected; by station as above",
    )
    add(
        "--months",
        nargs=2,
        type=int,
        metavar=("FIRST", "LAST"),
        help="the year or season: 10 9 is a water year (default: the format's, or 1 12)",
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="with --daily, the share of a block's days that must have a value (default: 0.9)",
    )


def read(args: argparse.Namespace) -> xr.Dataset:
    """Read the data that the arguments describe."""
    names = [f.name for f in fields(Options) if f.name != "log"]
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    options["columns"], options["select"] = dict(args.columns or ()), {}
    for name, label in args.select or ():
        options["select"].setdefault(name, []).append(label)
    for name in {"daily_factor", "reading_step"} & set(options):
        options[name] = _by_station(options[name], f"--{name.replace('_', '-')}")
    if args.min_coverage is not None:
        options["min_coverage"] = args.min_coverage
    for name in {"min_coverage", "cumulative"} & set(options):
        if not args.daily:
            raise ValueError(f"--{name.replace('_', '-')} applies to daily series. Add --daily.")
    data = (block_maxima if args.daily else read_maxima)(args.data, args.stations, **options)
    return sample_rasters(data, by_name(args.raster, "--raster"))
