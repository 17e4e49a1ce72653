"""pymc-maxid lifetime."""

import argparse
from pathlib import Path

import pymc_maxid as mx
from pymc_maxid.cli import arguments, points
from pymc_maxid.cli.commands import rarity
from pymc_maxid.cli.folder import writing
from pymc_maxid.data.messages import figure

_MOST_PRINTED = 40  # rows
_ADVICE = {
    "lifetime_risk": "Quote the mean: it is the chance of failure, given all that is known.",
    "design_life_level": "Design to at_mean_risk: there the risk, averaged over all that is "
    "uncertain, is the one asked for.",
}


def _life(text: str) -> range:
    if ":" not in text:  # a lone number may be meant as the life's length
        raise argparse.ArgumentTypeError(
            f"write the first and the last year, such as 2026:2075, not {text!r}"
        )
    return arguments.years(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    points.add_fit_and_points(parser)
    add = parser.add_argument
    text = "of the structure's life, such as 2026:2075"
    add("--years", type=_life, required=True, metavar="FIRST:LAST", help=text)
    what = parser.add_mutually_exclusive_group(required=True)
    rarity.add_values(what)
    text = "give the level that is passed with this probability, in place of a value's risk"
    what.add_argument("--risk", type=float, metavar="P", help=text)
    text = "year covariates, each constant over the life"
    add("--covariate", type=arguments.pair, nargs="+", metavar="NAME=NUMBER", help=text)
    add("--out", type=Path, metavar="FILE", help="also write .csv, .gpkg, .nc, or for a grid .tif")


def _answer(args: argparse.Namespace) -> int:
    from pymc_maxid.report.results import as_table, doubt_in_capitals  # --help need not wait

    fit, shared = points.opened(args)
    shared |= {"years": args.years, "covariates": arguments.by_name(args.covariate, "--covariate")}
    if args.risk is None:
        draws = fit.lifetime_risk(rarity.values(args, shared["at"]), **shared)
    else:
        draws = fit.design_life_level(args.risk, **shared)
    summary = mx.summarize(draws, args.prob)
    table, marks = as_table(summary), summary.attrs
    units = "" if marks["units"] in ("", "1") else f" ({marks['units']})"
    interval = f"with {100 * args.prob:g}% intervals"
    print(f"The {marks['long_name']}{units}, {interval}{doubt_in_capitals(marks)}")
    shown = table.filter(["site", "over", "at_mean_risk", marks["estimate"], "lower", "upper"])
    print(shown.to_string(index=False, max_rows=_MOST_PRINTED, float_format=figure))
    print(_ADVICE[str(draws.name)])
    return points.write(draws, args) if args.out else 0


def run(args: argparse.Namespace) -> int:
    with writing(args, args.out):
        return _answer(args)
