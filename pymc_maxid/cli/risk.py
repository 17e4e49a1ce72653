"""pymc-maxid risk."""

import argparse
from pathlib import Path

import pandas as pd
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import options, points
from pymc_maxid.data.export import write_csv


def _share(text: str) -> str | float:
    if text in ("any", "all"):
        return text
    try:
        if 0 < float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write any, all or a fraction such as 0.5, not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    points.add_fit_and_points(parser, draws="200")
    add = parser.add_argument
    add("--period", type=float, nargs="+", default=[100], metavar="YEARS", help="default: 100")
    add(
        "--share",
        type=_share,
        nargs="+",
        default=[],
        help="the yearly probability that this share of the points pass their own level: any, all "
        "or a fraction (default: any and 0.5, unless --areal is given)",
    )
    add(
        "--areal",
        choices=("mean", "max"),
        nargs="+",
        default=[],
        help="the return level of this statistic of the points' annual maxima",
    )
    points.add_climate(parser, "of the margins, if they change over time")
    add("--n-years", type=int, metavar="N", help="to simulate in each draw (default: 100 periods)")
    add("--out", type=Path, metavar="FILE", help="also write the table, as .csv")


def _printed(draws: xr.DataArray) -> pd.DataFrame:
    """Print an answer, and return its rows."""
    from pymc_maxid.report.results import as_table, doubt_in_capitals

    table, question = as_table(mx.summarize(draws)), draws.attrs["long_name"]
    units = "" if draws.attrs["units"] in ("", "1") else f" {draws.attrs['units']}"
    print(f"The {question}{doubt_in_capitals(draws.attrs)}")
    for row in table.itertuples():
        print(
            f"  {row.period:g}-year: {row.mean:.3g}{units}, 95% interval {row.lower:.3g} to "
            f"{row.upper:.3g} (Monte Carlo error {row.mcse:.2g})"
        )
        if row.monte_carlo_sd > row.sd / 2:
            print("    Simulation noise widens this interval. Raise --n-years to narrow it.")
    table.insert(0, "question", question)
    return table


def run(args: argparse.Namespace) -> int:
    # Imported here so that --help need not wait for PyMC.
    from pymc_maxid.workflow.fit_predictions import POINTS_IN_A_POLYGON
    from pymc_maxid.workflow.storage import refuse_to_overwrite

    if args.out:
        if args.out.suffix.lower() != ".csv":
            raise ValueError(f"Cannot write {args.out.name}: end the name in .csv.")
        refuse_to_overwrite(args.out, args.overwrite)
    fit = mx.load(args.fit)
    # A grid stands for an area, whose mean weights each point by the size of its cell.
    shared = {
        "at" if args.at else "within": points.sites(args, fit.data, n_points=POINTS_IN_A_POLYGON),
        "random_seed": args.seed,
        **points.climate(args),
        **options.given(args, "draws", "n_years"),
    }
    shares = args.share or ([] if args.areal else ["any", 0.5])
    answers = [fit.exceedance_probability(args.period, share=s, **shared) for s in shares]
    answers += [fit.areal_return_level(args.period, statistic=s, **shared) for s in args.areal]
    table = pd.concat([_printed(answer) for answer in answers], ignore_index=True)
    if caution := answers[0].attrs["caution"]:
        print(f"Caution: {caution}")
    if args.out:
        table["caution"] = caution
        when = options.given(args, "year") | points.climate(args)["covariates"]
        write_csv(table.assign(**{n: x for n, x in when.items() if n not in table}), args.out)
        print(f"Wrote {args.out}")
    return 0
