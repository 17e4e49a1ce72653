"""pymc-maxid fit."""

import argparse
import runpy
import shutil
from pathlib import Path
from typing import Any

import geopandas as gpd
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import options, reading
from pymc_maxid.data.sites import as_sites

_MODEL_FLAGS = (
    "n_basis",
    "knots",
    "margins",
    "xi",
    "mu",
    "log_sigma",
    "covariance",
    "nugget",
    "theta_point_mass",
    "priors",
)
_SAMPLER_FLAGS = (
    "sampler",
    "draws",
    "tune",
    "thin",
    "chains",
    "target_accept",
    "random_seed",
    "cores",
    "executor",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    options.add_holdout(parser, "stations to leave out of the fit")
    add = parser.add_argument_group("model").add_argument
    add("--model", default="M4", help="M1 to M4, gev-gp, or a Python file with build(data)")
    add("--n-basis", type=int, metavar="N", help="number of basis functions")
    add("--knots", type=options.existing_file, metavar="FILE", help="knots of M1 and M2")
    add("--margins", choices=("gp", "constant"), help="of mu and log sigma (default: gp)")
    add("--xi", choices=("constant", "gp"), help="whether the shape varies in space")
    add("--mu", metavar="FORMULA", help="covariates of mu, such as 'elevation + year'")
    add("--log-sigma", metavar="FORMULA", help="covariates of log sigma")
    add("--covariance", choices=("exponential", "matern32", "matern52"))
    add("--nugget", action="store_true", default=None, help="give gev-gp a nugget")
    add("--theta-point-mass", action="store_true", default=None, help="allow theta = 0 exactly")
    add("--priors", choices=("default", "paper"))
    add = parser.add_argument_group("sampling").add_argument
    add("--sampler", choices=("hmc", "nuts", "block"), help="default: hmc, or nuts for gev-gp")
    add("--draws", type=int, metavar="N", help="draws to keep from each chain")
    add("--tune", type=int, metavar="N", help="iterations of warm-up")
    add("--thin", type=int, metavar="N", help="iterations for each draw kept")
    add("--chains", type=int, metavar="N")
    add("--target-accept", type=float, metavar="P")
    add("--seed", dest="random_seed", type=int, metavar="N")
    add("--cores", type=int, metavar="N", help="local processes")
    add("--scheduler", dest="executor", metavar="ADDRESS", help="run on this Dask scheduler")
    results = parser.add_argument_group("results")
    results.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    results.add_argument(
        "--period",
        type=float,
        nargs="+",
        metavar="YEARS",
        help="of the table (default: 10 25 50 100)",
    )
    options.add_maps(results)
    options.add_overwrite(results)


def _model(name: str, data: xr.Dataset) -> Any:
    if not name.endswith(".py"):
        return name
    if not callable(build := runpy.run_path(name).get("build")):
        raise ValueError(f"{name} must define build(data), which returns a pymc.Model.")
    return build(data)


def run(args: argparse.Namespace) -> int:
    # Imported here so that --help need not wait for PyMC.
    from pymc_maxid.cli.outputs import FILES, write_run
    from pymc_maxid.prediction.draws import checked_periods
    from pymc_maxid.report.results import PERIODS
    from pymc_maxid.sampling.checkpoint import OtherRunError

    checkpoint, existing = args.out / "checkpoint", [n for n in FILES if (args.out / n).exists()]
    interrupted = checkpoint.exists() and FILES[-1] not in existing
    if existing and not interrupted and not args.overwrite:
        raise FileExistsError(
            f"{args.out} already holds {', '.join(existing)}. Choose another --out, or add "
            "--overwrite: that keeps the draws so far if the data, model and settings are the same."
        )
    data = reading.read(args)
    if args.holdout:
        data = mx.split(data, args.holdout)[0]
    # What the results need is checked now, not after the sampling.
    periods = checked_periods(args.period or PERIODS).tolist()
    at = None if args.at is None else as_sites(args.at, data)
    boundary = None if args.boundary is None else gpd.read_file(args.boundary)
    model, flags = _model(args.model, data), options.given(args, *_MODEL_FLAGS, *_SAMPLER_FLAGS)
    try:
        fit = mx.fit(data, model, checkpoint=checkpoint, **flags)
    except OtherRunError:
        if not args.overwrite:
            raise
        shutil.rmtree(checkpoint)
        fit = mx.fit(data, model, checkpoint=checkpoint, **flags)
    write_run(fit, args.out, periods, at, boundary)
    return 0
