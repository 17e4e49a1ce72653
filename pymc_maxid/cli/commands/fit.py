"""pymc-maxid fit."""

import argparse
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import arguments, data_arguments
from pymc_maxid.cli.folder import Command, RunFolder

# The functions import the rest themselves, so that --help need not wait for PyMC.

_MODEL_FLAGS = (
    "n_basis",
    "knots",
    "symmetric_basis",
    "margins",
    "xi",
    "link",
    "local_effects",
    "trend",
    "mu",
    "log_sigma",
    "covariance",
    "nugget",
    "anisotropic",
    "powered",
    "neighbors",
    "theta_point_mass",
    "priors",
)
_SAMPLER_FLAGS = (
    "margins_first",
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
    data_arguments.add_arguments(parser)
    arguments.add_holdout(parser, "to leave out of the fit")
    parser.add_argument(
        "--keep-suspects",
        action="store_true",
        default=None,
        help="also fit the values that are provably wrong, which are otherwise left out and listed",
    )
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        help="levels (the default, in seconds), risk (places hit together), M1 to M4, gev-gp, "
        "hybrid, independent, or a .py file with build(data)",
    )
    add("--n-basis", type=arguments.count, metavar="N", help="number of basis functions")
    add("--knots", type=arguments.existing_file, metavar="FILE", help="of M1, M2, hybrid and risk")
    add(
        "--symmetric-basis",
        action="store_true",
        default=None,
        help="for M3 and M4: no reference function, so that all have the same prior",
    )
    add("--margins", choices=("gp", "constant"), help="of mu and log sigma (default: gp)")
    either = argparse.BooleanOptionalAction
    add(
        "--xi",
        choices=("constant", "gp", "shrunk"),
        help="whether the shape varies in space; shrunk stays flat unless the data ask",
    )
    add("--link", choices=("identity", "log"), help="log makes formulas and trends proportional")
    add("--local-effects", action=either, help="whether each station may depart from the fields")
    add("--trend", metavar="NAME", help="year, or a year covariate such as warming")
    add("--mu", metavar="FORMULA", help="covariates of mu, such as 'elevation + year'; 1 for none")
    add("--log-sigma", metavar="FORMULA", help="covariates of log sigma")
    add("--covariance", choices=("exponential", "matern32", "matern52"))
    add("--nugget", action=either, help="whether a copula has a nugget (default: risk, hybrid)")
    add("--anisotropic", action=either, help="whether its range depends on direction (the same)")
    add("--powered", action=either, help="whether it infers the exponential's power (the same)")
    add("--neighbors", type=arguments.count, metavar="N", help="of Vecchia's approximation")
    add("--theta-point-mass", action="store_true", default=None, help="allow theta = 0 exactly")
    add("--priors", choices=("default", "paper"))
    sampling = parser.add_argument_group("sampling")
    add = sampling.add_argument
    add(
        "--margins-first",
        action=either,
        help="infer the margins before the dependence (the default), or else give the joint "
        "posterior, as the paper does",
    )
    add(
        "--sampler",
        choices=("hmc", "nuts", "block", "laplace"),
        help="default: laplace for the margins where it applies, and otherwise hmc",
    )
    add("--draws", type=arguments.count, metavar="N", help="draws to keep from each chain")
    add("--tune", type=arguments.count, metavar="N", help="iterations of warm-up")
    add("--thin", type=arguments.count, metavar="N", help="iterations for each draw kept")
    add(
        "--chains",
        type=arguments.count,
        metavar="N",
        help="default: 2, or more for large fits of M3 and M4",
    )
    add("--target-accept", type=float, metavar="P")
    add("--seed", dest="random_seed", type=int, metavar="N")
    arguments.add_workers(sampling)
    results = parser.add_argument_group("results")
    results.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    results.add_argument(
        "--period",
        type=float,
        nargs="+",
        metavar="YEARS",
        help="of the table (default: 10 25 50 100)",
    )
    arguments.add_maps(results)
    arguments.add_report(results)
    arguments.add_results(results)


def _model(name: str | None, data: xr.Dataset) -> tuple[Any, xr.Dataset]:
    if not name or not name.endswith(".py"):
        return name, data
    if not Path(name).is_file():
        raise FileNotFoundError(f"There is no file {name}.")
    from pymc_maxid.model.graph.guard import built_on_copy

    def build(data: xr.Dataset) -> Any:
        try:
            if callable(own := runpy.run_path(name).get("build")):
                return own(data)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == name]
            where = name + "".join(lines[-1:])
            raise ValueError(f"{where}: {type(error).__name__}: {error}") from error
        raise ValueError(f"{name} must define build(data), which returns a pymc.Model.")

    return built_on_copy(build, data)


def fit_into(
    folder: RunFolder, args: argparse.Namespace, command: Command, *, is_continued: bool
) -> None:
    """Run or continue the fit, and write its results. What is in their way is moved aside."""
    from pymc_maxid.cli.outputs import checked_request, write_run
    from pymc_maxid.inference.running.checkpoint import OtherRunError

    data = data_arguments.read(args)
    if args.holdout:
        data = mx.split(data, args.holdout)[0]
    if years := arguments.holdout_years(args):
        data = mx.split(data, years=years)[0]
    model, data = _model(args.model, data)
    given = arguments.given(args, *_MODEL_FLAGS, *_SAMPLER_FLAGS, "keep_suspects")
    request = checked_request(args, data, model)
    if is_continued and not folder.has_begun() and folder.earlier_fit:
        print("This run has no chains. It is fitted again, with the same seed.", file=sys.stderr)
        given = {"random_seed": folder.earlier_fit.settings.get("random_seed")} | given

    def sample() -> Any:
        with folder.trying(command):
            return mx.fit(data, model, checkpoint=folder.checkpoint, **given)

    try:
        fit = sample()
    except OtherRunError as error:
        if is_continued or not args.overwrite:
            raise
        folder.move_aside(f"{args.reworded(error.finding)} Starting afresh.", checkpoint=True)
        fit = sample()
    write_run(fit, folder.path, request, lambda: folder.keep_results_unless_within(fit))


def run(args: argparse.Namespace) -> int:
    folder, inputs = RunFolder(args.out), arguments.inputs(args)
    command = Command(args.words, str(Path.cwd()), {}, inputs)
    with folder.held(inputs):
        is_continued = bool(folder.results()) and not args.overwrite
        if is_continued and not folder.is_unfinished(command):
            raise folder.refusal()
        fit_into(folder, args, command, is_continued=is_continued)
    return 0
