"""Flags that several commands share."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymc_maxid.data.open.paths import exists
from pymc_maxid.system.counts import MOST_YEARS, whole

# A run's results, in the order of writing, so that the report marks its end.
FILES = ("fit.nc", "parameters.csv", "return_levels.csv", "return_level_100.png", "report.html")
# The arguments, of any command, that name something to read.
_INPUTS = "data stations year_covariates knots at within boundary points fit fits"


def inputs(args: argparse.Namespace) -> list[str]:
    """The files, folders and patterns that a command reads."""
    values = [getattr(args, name, None) for name in _INPUTS.split()]
    found = [x for value in values for x in (value if isinstance(value, list) else [value]) if x]
    found += [file for _, file in getattr(args, "raster", ())]
    found += [args.model] if (getattr(args, "model", None) or "").endswith(".py") else []
    return list(map(str, found))


def count(text: str) -> int:
    with suppress(ValueError):
        return whole(int(text) if text.isdecimal() else float(text), "", least=0)
    raise argparse.ArgumentTypeError(f"write a whole number, such as 500 or 1e4, not {text!r}")


def add_overwrite(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace existing results")


def _probability(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"write a number between 0 and 1, such as 0.9, not {text!r}")


def add_intervals_and_units(parser: argparse._ActionsContainer, prob: float | None = 0.95) -> None:
    add, text = parser.add_argument, f"within each interval (default: {prob or 'as before'})"
    add("--prob", type=_probability, default=prob, metavar="P", help=text)
    text = "the units of the results, and of any --value, such as mm (default: the data's)"
    add("--to-units", metavar="UNITS", help=text)


def add_results(parser: argparse._ActionsContainer) -> None:
    """The flags of every command that writes results."""
    add_intervals_and_units(parser)
    add_overwrite(parser)


def add_report(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add("--title", help="of the report")
    add("--author", help="of the report")
    text = "the client's points, whose design tables lead the report"
    add("--points", type=existing_file, metavar="FILE", help=text)


def existing_file(text: str) -> Path:
    if not exists(text):
        raise argparse.ArgumentTypeError(f"there is no file {text}")
    return Path(text)


def saved_fit(text: str) -> Path:
    """A fit's file, given as itself or as its run's folder."""
    return existing_file(str(Path(text) / "fit.nc") if Path(text).is_dir() else text)


def add_maps(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add("--at", type=existing_file, metavar="FILE", help="points for the maps (default: a grid)")
    add("--boundary", type=existing_file, metavar="FILE", help="vector file of outlines to draw")
    add(
        "--mask-sea",
        action=argparse.BooleanOptionalAction,
        help="hide the maps' values at sea (default: if nine in ten stations are on land)",
    )


def _raster(text: str) -> tuple[str, Path]:
    name, _, file = text.partition("=")
    if not name or not file:
        raise argparse.ArgumentTypeError(
            f"write NAME=FILE, such as elevation=dem.tif, not {text!r}"
        )
    return name, existing_file(file)


def add_rasters(parser: argparse._ActionsContainer, places: str) -> None:
    parser.add_argument(
        "--raster",
        type=_raster,
        action="append",
        default=[],
        metavar="NAME=FILE",
        help=f"take the covariate NAME of {places} from a GeoTIFF; may be repeated",
    )


def by_name[T](pairs: Sequence[tuple[str, T]] | None, flag: str) -> dict[str, T]:
    """The NAME=VALUE words of a flag, of which none may override another."""
    if len(found := dict(pairs or ())) < len(pairs or ()):
        raise ValueError(f"{flag} gives one name twice. Give each name once.")
    return found


def add_workers(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add("--cores", type=count, metavar="N", help="local processes")
    add("--scheduler", dest="executor", metavar="ADDRESS", help="run on this Dask scheduler")


def years(text: str) -> range:
    first, colon, last = text.partition(":")
    if not (first.isdecimal() and (not colon or (last.isdecimal() and int(first) <= int(last)))):
        raise argparse.ArgumentTypeError(f"{text!r} is not a year, or FIRST:LAST such as 2005:2014")
    if int(last or first) - int(first) >= MOST_YEARS:
        raise argparse.ArgumentTypeError(f"{text} is more than the {MOST_YEARS:,} years allowed")
    return range(int(first), int(last or first) + 1)


def add_holdout(parser: argparse._ActionsContainer, purpose: str) -> None:
    add = parser.add_argument
    add("--holdout", metavar="COLUMN", help=f"true/false station column: stations {purpose}")
    add(
        "--holdout-years",
        type=years,
        nargs="+",
        metavar="YEAR",
        help=f"years {purpose}, each a year or FIRST:LAST",
    )


def holdout_years(args: argparse.Namespace) -> list[int]:
    return [year for span in args.holdout_years or () for year in span]


def pair(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write NAME=NUMBER, not {text!r}") from None


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags that were set, so that the library's defaults hold for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
