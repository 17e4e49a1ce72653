"""What the commands that question a saved fit share: where, when, and the file of the answer."""

import argparse
from pathlib import Path
from typing import Any

import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import arguments
from pymc_maxid.geo.sites import as_sites


def add_fit_and_points(parser: argparse.ArgumentParser, draws: str = "all") -> None:
    add = parser.add_argument
    add("fit", type=arguments.saved_fit, help="a saved fit, or its run's folder")
    add("--at", type=arguments.existing_file, metavar="FILE", help="points (default: the stations)")
    add("--spacing", type=float, metavar="KM", help="use a grid with this spacing")
    add("--within", type=arguments.existing_file, metavar="FILE", help="use a grid in this polygon")
    arguments.add_rasters(parser, "the points")
    add(
        "--draws",
        type=arguments.count,
        metavar="N",
        help=f"posterior draws to use (default: {draws})",
    )
    add("--seed", type=int, default=0, metavar="N")
    text = "of a fit to several, in minutes or such as 6h (default: all)"
    add("--duration", nargs="+", metavar="TIME", help=text)
    arguments.add_results(parser)


def loaded(args: argparse.Namespace, one_duration: bool = False) -> "mx.Fit":
    """The saved fit, in the units asked for, and perhaps at the one duration asked for."""
    fit = mx.load(args.fit)
    if one_duration and args.duration:
        fit = fit.at_duration(duration(args))
    return fit.to_units(args.to_units) if args.to_units else fit


def duration(args: argparse.Namespace) -> Any:
    return args.duration[0] if len(args.duration or ()) == 1 else args.duration


def add_out(parser: argparse.ArgumentParser) -> None:
    formats = ".csv, .gpkg, .nc, or for a grid .tif"
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=formats)


def add_climate(parser: argparse.ArgumentParser, year_help: str) -> None:
    add = parser.add_argument
    add("--year", type=int, help=year_help)
    add(
        "--covariate", type=arguments.pair, nargs="+", metavar="NAME=NUMBER", help="year covariates"
    )


def climate(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of a `Fit` method that `add_climate` gives."""
    return {"year": args.year, "covariates": arguments.by_name(args.covariate, "--covariate")}


def refuse_climate_with_field(args: argparse.Namespace) -> None:
    if args.field is not None and (args.year is not None or args.covariate):
        raise ValueError("--field takes that year's own covariates; drop --year and --covariate.")


def _with_rasters(sites: xr.Dataset, args: argparse.Namespace) -> xr.Dataset:
    # A grid of ours may well reach the sea, where a terrain model is empty. The user's own points
    # must all be answered.
    rasters = arguments.by_name(args.raster, "--raster")
    return mx.sample_rasters(sites, rasters, drop_empty=args.at is None)


def map_sites(args: argparse.Namespace, data: xr.Dataset) -> xr.Dataset | None:
    """The points of a run's maps, with their covariates; None leaves the choice to the maps."""
    if args.at is None and not args.raster:
        return None
    return _with_rasters(mx.make_grid(data) if args.at is None else as_sites(args.at, data), args)


def client_sites(args: argparse.Namespace, data: xr.Dataset) -> xr.Dataset | None:
    """The --points of a report, with their covariates."""
    rasters = arguments.by_name(args.raster, "--raster")
    return args.points and mx.sample_rasters(as_sites(args.points, data), rasters)


def sites(args: argparse.Namespace, data: xr.Dataset, **grid: Any) -> xr.Dataset | None:
    """The points that the flags name, with their covariates; None for the stations."""
    on_grid = args.spacing is not None or args.within is not None
    if on_grid and args.at:
        raise ValueError("Give either --at, or a grid by --spacing and --within.")
    if on_grid:
        return _with_rasters(mx.make_grid(data, args.spacing, within=args.within, **grid), args)
    if args.at:
        return _with_rasters(as_sites(args.at, data), args)
    if args.raster:
        raise ValueError("The stations have their covariates. Add --at or --spacing to --raster.")
    return None


def opened(args: argparse.Namespace, one_duration: bool = False) -> "tuple[mx.Fit, dict[str, Any]]":
    """The fit, and the arguments that its methods share, once --out is known to be usable."""
    from pymc_maxid.report.export import check_export  # so that --help need not wait

    fit = loaded(args, one_duration)
    at = sites(args, fit.data)
    if args.out:
        check_export(args.out, at, args.overwrite)
    shared = {"at": at, "draws": args.draws, "random_seed": args.seed}
    return fit, shared | ({} if one_duration else {"duration": duration(args)})


def write(draws: xr.DataArray, args: argparse.Namespace, year: int | None = None) -> int:
    """Export the summary, labelled with the year and covariates that it is for."""
    from pymc_maxid.report.results import doubt_in_capitals
    from pymc_maxid.workflow.scenarios import climate_in_words

    summary = mx.summarize(draws, args.prob)
    if year is not None:
        summary = summary.assign_coords(year=year)
    if covariates := getattr(args, "covariate", None):
        summary.attrs["covariates"] = climate_in_words(dict(covariates))
    mx.export(summary, args.out, overwrite=args.overwrite)
    print(f"Wrote {args.out}: the {draws.attrs['long_name']}{doubt_in_capitals(draws.attrs)}")
    print(f"The estimate is the {summary.attrs['estimate']}.")
    return 0
