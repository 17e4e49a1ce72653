"""pymc-maxid change."""

import argparse

from pymc_maxid.cli import arguments, points
from pymc_maxid.cli.commands import rarity
from pymc_maxid.cli.folder import writing

_PERIOD = 100.0


def _setting(text: str) -> tuple[str, float]:
    if "=" in text:
        return arguments.pair(text)
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"write a year or NAME=NUMBER, not {text!r}")
    return "year", int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    points.add_fit_and_points(parser)
    points.add_out(parser)
    add = parser.add_argument
    for flag, example in (("--before", "1960 or warming=0"), ("--after", "2020 or warming=1.2")):
        text = f"a year or values of year covariates, such as {example}"
        add(flag, type=_setting, nargs="+", required=True, metavar="WHEN", help=text)
    add(
        "--measure",
        choices=("ratio", "level", "percent"),
        default="ratio",
        help="the probability ratio (default), or the change in level, in its units or in percent",
    )
    event = parser.add_mutually_exclusive_group()
    text = f"the event is the level with this return period --after (default: {_PERIOD:g})"
    event.add_argument("--period", type=float, default=_PERIOD, metavar="YEARS", help=text)
    rarity.add_values(event)


def _answer(args: argparse.Namespace) -> int:
    by_value = args.value is not None or args.column is not None
    if by_value and args.measure != "ratio":
        raise ValueError("A change in level is for a --period. Drop --value and --column.")
    fit, shared = points.opened(args)
    shared |= {n: arguments.by_name(getattr(args, n), f"--{n}") for n in ("before", "after")}
    if by_value:
        draws = fit.probability_ratio(rarity.values(args, shared["at"]), **shared)
    elif args.measure == "ratio":
        draws = fit.probability_ratio(period=args.period, **shared)
    else:
        draws = fit.level_change(args.period, relative=args.measure == "percent", **shared)
    return points.write(draws, args)


def run(args: argparse.Namespace) -> int:
    with writing(args, args.out):
        return _answer(args)
