"""pymc-maxid risk."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import arguments, points
from pymc_maxid.cli.folder import writing
from pymc_maxid.data.messages import figure
from pymc_maxid.data.writing import write_csv
from pymc_maxid.system.files import as_a_set

_OF_THE_TABLE = ("weights", "years_out", "values")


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
        "or a fraction (default: any and 0.5, unless --areal or --years is given)",
    )
    add(
        "--areal",
        choices=("mean", "max"),
        nargs="+",
        default=[],
        help="the return level of this statistic of the points' annual maxima",
    )
    points.add_climate(parser, "of the margins, if they change over time")
    add(
        "--n-years",
        type=arguments.count,
        metavar="N",
        help="to simulate in each draw (default: 100 periods)",
    )
    text = "also write the answers, as .csv; with --years alone, the same as --years-out"
    add("--out", type=Path, metavar="FILE", help=text)
    add = parser.add_argument_group("simulated years").add_argument
    add(
        "--years",
        type=arguments.count,
        metavar="N",
        help="a table of so many years, and its exceedance curve",
    )
    add("--weights", metavar="COLUMN", help="of the points: the loss is its sum over those hit")
    text = "write the years, as .csv or .parquet, with NAME-curve.csv and NAME-curve.png beside it"
    add("--years-out", type=Path, metavar="FILE", help=text)
    add("--values", action="store_true", help="give that file each point's values too")


def _printed(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """Print an answer, and return its rows."""
    from pymc_maxid.report.results import as_table, doubt_in_capitals

    table, question = as_table(mx.summarize(draws, prob)), draws.attrs["long_name"]
    units = "" if draws.attrs["units"] in ("", "1") else f" {draws.attrs['units']}"
    print(f"The {question}{doubt_in_capitals(draws.attrs)}")
    for row in table.itertuples():
        best, low, high = (figure(getattr(row, x), 3) for x in (row.estimate, "lower", "upper"))
        print(
            f"  {row.period:g}-year: {row.estimate} {best}{units}, "
            f"{100 * prob:g}% interval {low} to {high} (Monte Carlo error {row.mcse:.2g})"
        )
        if row.monte_carlo_sd > row.sd / 2:
            print("    Simulation noise widens this interval. Raise --n-years to narrow it.")
    table.insert(0, "question", table.pop("quantity"))
    return table


def _curve_files(path: Path | None) -> list[Path]:
    return [path.with_name(f"{path.stem}-curve.{end}") for end in ("csv", "png")] if path else []


def _settle_flags(args: argparse.Namespace) -> None:
    if args.years is None:
        if stray := [f"--{name}".replace("_", "-") for name in _OF_THE_TABLE if vars(args)[name]]:
            raise ValueError(
                f"{stray[0]} is for simulated years. Add --years, as in --years 10000."
            )
        args.share = args.share or ([] if args.areal else ["any", 0.5])
    elif len(args.period) > 1:
        raise ValueError("--years counts the points that pass one level. Give one --period.")
    elif not (args.share or args.areal) and args.out:
        if args.years_out:
            raise ValueError("There is nothing for --out. Add --share or --areal, or leave it out.")
        args.years_out, args.out = args.out, None
    if args.values and not args.years_out:
        raise ValueError("--values adds to the file of years. Name it with --years-out.")
    if args.out and args.out.suffix.lower() != ".csv":
        raise ValueError(f"Cannot write {args.out.name}: end the name in .csv.")


def _write_curve(table: Any, years: Path, when: dict[str, Any]) -> None:
    from pymc_maxid.cli.figures import save_figure

    rows, picture = _curve_files(years)
    marks = {name: table.attrs[name] for name in ("level", "prob", "status", "together", "caution")}
    marks["doubts"] = table.attrs["doubts"]
    write_csv(table.curve.assign(**marks | when), rows)
    save_figure(mx.plots.exceedance_curve(table), picture)


def _answer(args: argparse.Namespace) -> None:
    # Imported here so that --help need not wait.
    from pymc_maxid.workflow.joint_risks import DRAWS, TableRequest, answers
    from pymc_maxid.workflow.scenarios import POINTS_IN_A_POLYGON

    fit, climate = points.loaded(args, one_duration=True), points.climate(args)
    sites, request = points.sites(args, fit.data, n_points=POINTS_IN_A_POLYGON), None
    if args.years is not None:
        file = args.years_out, args.values, args.overwrite
        request = TableRequest(args.years, args.period[0], args.weights, None, args.prob, *file)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".* See fit\.joint_exceedances")  # printed below
        found = answers(
            fit._record,
            # A grid stands for an area, whose mean weights each point by the size of its cell.
            at=sites if args.at else None,
            within=None if args.at else sites,
            **climate,
            draws=DRAWS if args.draws is None else args.draws,
            random_seed=args.seed,
            progressbar=True,
            period=args.period,
            n_years=args.n_years,
            shares=args.share,
            statistics=args.areal,
            table=request,
        )
    marks, when = found[0].attrs, arguments.given(args, "year") | climate["covariates"]
    years = found.pop() if request else None
    rows = [_printed(answer, args.prob) for answer in found]
    if years:
        print(years)
    else:
        print(
            marks["together"], *[f"Caution: {marks['caution']}"] * bool(marks["caution"]), sep="\n"
        )
    if args.out:
        table = pd.concat(rows, ignore_index=True)
        table = table.assign(caution=marks["caution"], together=marks["together"])
        write_csv(table.assign(**{n: x for n, x in when.items() if n not in table}), args.out)
    if args.years_out:
        _write_curve(years, args.years_out, when)


def run(args: argparse.Namespace) -> int:
    _settle_flags(args)
    files = list(filter(None, [args.out, args.years_out, *_curve_files(args.years_out)]))
    with writing(args, *files), as_a_set(files):
        _answer(args)
    if files:
        print(f"Wrote {', '.join(map(str, files))}")
    return 0
