"""pymc-maxid fit."""

import argparse
import runpy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

import pymc_maxid as mx
from pymc_maxid.cli import arguments, data_arguments

# The functions import the rest themselves, so that --help need not wait for PyMC.
if TYPE_CHECKING:
    from pymc_maxid.cli.folder import Command, RunFolder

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
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        help="levels (the default, in seconds), risk (places hit together), M1 to M4, gev-gp, "
        "hybrid, independent, or a .py file with build(data)",
    )
    add("--n-basis", type=int, metavar="N", help="number of basis functions")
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
    add("--neighbors", type=int, metavar="N", help="of Vecchia's approximation")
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
    add("--draws", type=int, metavar="N", help="draws to keep from each chain")
    add("--tune", type=int, metavar="N", help="iterations of warm-up")
    add("--thin", type=int, metavar="N", help="iterations for each draw kept")
    add("--chains", type=int, metavar="N", help="default: 2, or more for large fits of M3 and M4")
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
    if not callable(build := runpy.run_path(name).get("build")):
        raise ValueError(f"{name} must define build(data), which returns a pymc.Model.")
    from pymc_maxid.model.graph.guard import built_on_copy

    return built_on_copy(build, data)


def fit_into(
    folder: "RunFolder", args: argparse.Namespace, command: "Command", *, may_start_afresh: bool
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
    given = arguments.given(args, *_MODEL_FLAGS, *_SAMPLER_FLAGS)
    request = checked_request(args, data, model)

    def sample() -> Any:
        folder.check_writable()
        # A run that has begun keeps its command until this one proves to be the same run.
        if not folder.has_begun():
            folder.remember(command)
        try:
            return mx.fit(data, model, checkpoint=folder.checkpoint, **given)
        finally:
            folder.forget_unless_begun()

    try:
        fit = sample()
    except OtherRunError as error:
        if not may_start_afresh:
            raise
        folder.move_aside(f"{error.finding} Starting afresh.", checkpoint=True)
        fit = sample()
    folder.remember(command)
    if folder.results() and not folder.results_are_the_checkpoints():
        why = f"The results in {folder.path} are from an earlier fit, and are kept."
        folder.move_aside(why, checkpoint=False)
    write_run(fit, folder.path, request)


def run(args: argparse.Namespace) -> int:
    from pymc_maxid.cli.folder import Command, RunFolder

    folder = RunFolder(args.out)
    if not args.overwrite:
        folder.refuse_to_overwrite()
    command = Command(args.words, str(Path.cwd()), {})
    fit_into(folder, args, command, may_start_afresh=args.overwrite)
    return 0
