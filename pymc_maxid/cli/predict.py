"""pymc-maxid predict."""

import argparse
from pathlib import Path

import pymc_maxid as mx
from pymc_maxid.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", type=options.saved_fit, help="a saved fit, or its run's folder")
    add("--out", type=Path, required=True, metavar="FILE", help=".csv, .gpkg or .nc")
    add("--at", type=options.existing_file, metavar="FILE", help="points (default: the stations)")
    add("--spacing", type=float, metavar="KM", help="predict on a grid with this spacing")
    add("--within", type=options.existing_file, metavar="FILE", help="on a grid in this polygon")
    what = parser.add_mutually_exclusive_group().add_argument
    what("--period", type=float, nargs="+", default=[100], metavar="YEARS", help="default: 100")
    what("--field", type=int, metavar="YEAR", help="that year's maxima, not return levels")
    add("--year", type=int, help="of the return levels, if the margins change over time")
    add("--covariate", type=options.pair, nargs="+", metavar="NAME=NUMBER", help="year covariates")
    add("--draws", type=int, metavar="N", help="posterior draws to use (default: all)")
    add("--seed", type=int, default=0, metavar="N")
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> int:
    # Imported here so that --help need not wait for PyMC.
    from pymc_maxid.report.export import writer_for
    from pymc_maxid.workflow.storage import refuse_to_overwrite

    write, on_grid = writer_for(args.out), args.spacing is not None or args.within is not None
    refuse_to_overwrite(args.out, args.overwrite)
    if on_grid and args.at:
        raise ValueError("Give either --at, or a grid by --spacing and --within.")
    if args.field is not None and (args.year is not None or args.covariate):
        raise ValueError("--field takes that year's own covariates; drop --year and --covariate.")
    fit = mx.load(args.fit)
    at = mx.make_grid(fit.data, args.spacing, within=args.within) if on_grid else args.at
    shared = {"draws": args.draws, "random_seed": args.seed}
    if args.field is None:
        covariates = dict(args.covariate or ())
        draws = fit.return_level(args.period, at, year=args.year, covariates=covariates, **shared)
    else:
        draws = fit.predict(at, year=args.field, **shared)
    summary, year = mx.summarize(draws), args.year if args.field is None else args.field
    write(summary if year is None else summary.assign_coords(year=year), args.out)
    print(f"Wrote {args.out}")
    return 0
