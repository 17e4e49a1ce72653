"""pymc-maxid compare."""

import argparse
from pathlib import Path
from statistics import NormalDist

import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import arguments, data_arguments
from pymc_maxid.cli.folder import writing
from pymc_maxid.data.writing import write_csv
from pymc_maxid.system.files import as_a_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", type=arguments.saved_fit, nargs="+", help="saved fits, or their runs' folders")
    data_arguments.add_arguments(parser, flag="--test")
    arguments.add_holdout(parser, "of --test that the fits left out")
    add(
        "--kind",
        choices=("pointwise", "station", "tail", "paper", "crps", "year", "risk"),
        help="default: pointwise, or year with --holdout-years alone",
    )
    add(
        "--draws",
        type=arguments.count,
        metavar="N",
        help="that scores of years use (default: 1000)",
    )
    add("--out", type=Path, metavar="FOLDER", help="also write comparison.csv and comparison.png")
    arguments.add_results(parser)


def _names(paths: list[Path]) -> list[str]:
    short = [path.resolve().parent.name if path.name == "fit.nc" else path.stem for path in paths]
    return short if len(set(short)) == len(short) else [str(path) for path in paths]


def _test_data(args: argparse.Namespace) -> tuple[xr.Dataset, str]:
    """What to score, and how. Of fits that left out both stations and years, either will do."""
    test, years = data_arguments.read(args), arguments.holdout_years(args)
    kind = args.kind or ("year" if years and not args.holdout else "pointwise")
    of_years = kind in ("year", "risk")
    if args.holdout:
        test = mx.split(test, args.holdout)[0 if of_years else 1]
    if years:
        test = mx.split(test, years=years)[1 if of_years else 0]
    return test, kind


def _compare(args: argparse.Namespace, files: list[Path]) -> None:
    # Imported here so that --help need not wait for PyMC.
    from pymc_maxid.cli.figures import save_figure
    from pymc_maxid.prediction.conversion import converted_data

    test, kind = _test_data(args)
    fits = dict(zip(_names(args.fits), map(mx.load, args.fits), strict=True))
    if args.to_units:
        fits = {name: fit.to_units(args.to_units) for name, fit in fits.items()}
        test = converted_data(test, args.to_units)
    table = mx.compare(fits, test, kind, **arguments.given(args, "draws"))
    print(table.to_string(float_format="{:.1f}".format))
    reach = NormalDist().inv_cdf((1 + args.prob) / 2) * table["difference_se"]
    ends = {"lower": table["difference"] - reach, "upper": table["difference"] + reach}
    table = table.assign(**{f"difference_{end}": x for end, x in ends.items()}, prob=args.prob)
    if files:
        with as_a_set(files):
            write_csv(table, files[0])
            save_figure(mx.plots.comparison(table), files[1])
        print(f"Wrote {files[0]} and {files[1]}")


def run(args: argparse.Namespace) -> int:
    files = [args.out / f"comparison.{suffix}" for suffix in ("csv", "png")] if args.out else []
    with writing(args, *files):
        _compare(args, files)
    return 0
