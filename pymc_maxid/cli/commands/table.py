"""pymc-maxid table."""

import argparse
from pathlib import Path

import pymc_maxid as mx
from pymc_maxid.cli import arguments, points
from pymc_maxid.cli.folder import writing
from pymc_maxid.system.files import as_a_set

_MOST_PLOTTED = 12  # points


def add_arguments(parser: argparse.ArgumentParser) -> None:
    points.add_fit_and_points(parser)
    add = parser.add_argument
    add("--period", type=float, nargs="+", metavar="YEARS", help="default: 2 to 1000")
    add("--intensity", action="store_true", help="per hour; --to-units mm/h says the same")
    add(
        "--series",
        choices=("annual", "partial"),
        default="annual",
        help="annual maxima (default), or partial-duration series as in NOAA Atlas 14",
    )
    text = "for fixed intervals, in every row; 1 for none (default: by the data's reading step)"
    add("--interval-factor", type=float, metavar="NUMBER", help=text)
    points.add_climate(parser, "of the levels, if the margins change over time")
    add("--out", type=Path, metavar="FILE", help="also write the table, as .csv or .xlsx")
    add("--plot", type=Path, metavar="FILE", help="also draw the curves, as .png, .pdf or .svg")


def _plot(table: "mx.DesignTable", path: Path) -> None:
    from pymc_maxid.cli.figures import save_figure
    from pymc_maxid.plots import style

    sites = table.summary["site"].to_numpy()
    rows, columns = -(-len(sites) // 2), min(len(sites), 2)
    figure = style.figure(None, 6.8 * columns, 4.6 * rows)
    for number, site in enumerate(sites, start=1):
        mx.plots.design_curves(table, site, ax=figure.add_subplot(rows, columns, number))
    save_figure(figure, path)


def _answer(args: argparse.Namespace) -> int:
    fit = mx.load(args.fit)
    sites = points.sites(args, fit.data)
    count = fit.data.sizes["station"] if sites is None else sites.sizes["site"]
    if args.plot and count > _MOST_PLOTTED:
        raise ValueError(f"--plot draws {_MOST_PLOTTED} points at most, not {count}. Give --at.")
    table = fit.design_table(
        sites,
        duration=points.duration(args),
        units=args.to_units,
        interval_factor=args.interval_factor,
        random_seed=args.seed,
        **arguments.given(args, "period", "prob", "intensity", "series", "draws"),
        **points.climate(args),
    )
    print(table)
    with as_a_set(files := list(filter(None, (args.out, args.plot)))):
        if args.out:
            table.save(args.out, overwrite=True)
        if args.plot:
            _plot(table, args.plot)
    if files:
        print(f"Wrote {' and '.join(map(str, files))}")
    return 0


def run(args: argparse.Namespace) -> int:
    from pymc_maxid.prediction.design_table import check_suffix  # --help need not wait for it

    if args.out:
        check_suffix(args.out)
    if args.plot and args.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"Cannot draw {args.plot.name}: end the name in .png, .pdf or .svg.")
    with writing(args, args.out, args.plot):
        return _answer(args)
