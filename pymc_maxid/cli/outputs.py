"""The files of a run."""

import argparse
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pymc as pm
import xarray as xr

from pymc_maxid import plots
from pymc_maxid.cli.arguments import FILES
from pymc_maxid.cli.figures import read_boundary, save_figure
from pymc_maxid.cli.points import client_sites, map_sites
from pymc_maxid.data.messages import warn
from pymc_maxid.data.writing import write_csv
from pymc_maxid.model.formulas import Design, has_terms
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.model.presets.duration_margins import checked_durations
from pymc_maxid.model.presets.models import PRESETS, margins_of, preset_name
from pymc_maxid.model.structure.expressions import Covariates
from pymc_maxid.model.structure.kriging import refuse_too_many
from pymc_maxid.prediction.conversion import converted_data
from pymc_maxid.prediction.draws import checked_periods
from pymc_maxid.report.page import Page, write_page
from pymc_maxid.report.results import (
    PERIODS,
    Results,
    doubt_in_capitals,
    marks_of,
    verdict_already_given,
)
from pymc_maxid.system.files import as_a_set
from pymc_maxid.system.interrupts import raise_any_interrupt
from pymc_maxid.workflow.plan import DEFAULT_MODEL
from pymc_maxid.workflow.result import Fit


class Request(NamedTuple):
    """The table's periods, the maps' points, the intervals, the units, and the report's page."""

    periods: Sequence[float] = PERIODS
    at: xr.Dataset | None = None
    prob: float = 0.95
    units: str | None = None
    page: Page = Page()


def _check_points(sites: xr.Dataset, data: xr.Dataset, model: Any, options: dict[str, Any]) -> None:
    refuse_too_many(sites.sizes["site"])
    if isinstance(model, pm.Model):
        structure = read_model(model).structure
        # The map of a year's field needs the basis at the points, as well as the margins.
        if tied := structure.tied_to("station", structure.parameters):
            raise ValueError(f"The model knows {tied} at the stations only, so leave out --at.")
        formulas = [e.formula for e in structure.expressions() if isinstance(e, Covariates)]
    else:
        name = preset_name(model or DEFAULT_MODEL)
        margins = margins_of(checked_durations(data, name), PRESETS[name], options)[0]
        formulas = [formula for formula in (margins.mu, margins.log_sigma) if formula]
    for formula in filter(has_terms, formulas):
        Design(formula, data).columns(sites, data["year"].to_numpy()[-1:])


def checked_request(args: argparse.Namespace, data: xr.Dataset, model: Any) -> Request:
    """Check now, and not after hours of sampling, all that the fit command's results will need."""
    sites, clients = map_sites(args, data), client_sites(args, data)
    for places in (sites, clients):
        if places is not None:
            _check_points(places, data, model, vars(args))
    converted_data(data, args.to_units or data.attrs["units"])
    years = checked_periods(args.period or PERIODS).tolist()
    page = Page(read_boundary(args.boundary, data), args.mask_sea, args.title, args.author, clients)
    return Request(years, sites, args.prob, args.to_units, page.checked())


def _parameters(results: Results, path: Path, _: Request) -> None:
    fit = results.fit
    if fit.has_point_mass:
        print(f"Posterior probability that theta = 0: {fit.probability_max_stable():.2f}")
    marks = {"converged": fit.converged, "status": fit.convergence.status}
    write_csv(fit.convergence.parameter_table.assign(**marks, doubts=marks_of(fit)["doubts"]), path)


def _levels(results: Results, path: Path, request: Request) -> None:
    write_csv(results.station_levels(request.periods), path)


def write_map(results: Results, path: Path, request: Request) -> None:
    if why_stations := results.map_points[1]:
        warn(why_stations)
    around: dict[str, Any] = {
        "stations": results.fit.data,
        "boundary": request.page.boundary,
        "mask_sea": request.page.mask_sea,
    }
    draw = plots.duration_maps if "duration" in results.map_levels.dims else plots.return_level_maps
    save_figure(draw(results.map_levels, **around), path)


def _report(results: Results, path: Path, request: Request) -> None:
    write_page(results, path, request.page)


type _Writer = Callable[[Results, Path, Request], None]
_WRITERS: tuple[_Writer, ...] = (_parameters, _levels, write_map, _report)


def write_run(
    fit: Fit, folder: Path, request: Request, make_room: Callable[[], None] | None = None
) -> None:
    """Save the fit, and each result that can be made of it, in place of any earlier set.

    `make_room` is called if there is one, once the new set is ready.
    """
    saved, *paths = files = [folder / name for name in FILES]
    # Where no earlier set must stay whole, the fit is made safe at once.
    is_first, failures = not any(map(os.path.lexists, files)), []
    with as_a_set(paths) if is_first else as_a_set(files, make_room):
        fit.save(saved, overwrite=True)
        shown = fit.to_units(request.units) if request.units else fit
        results = Results(shown, request.at, request.prob)
        for path, write in zip(paths, _WRITERS, strict=True):
            try:
                with verdict_already_given():
                    write(results, path, request)
            except Exception as error:
                raise_any_interrupt(error)
                failures.append(f"\n  {path.name}: {str(error) or type(error).__name__}")
    if failures:
        raise ValueError(
            f"The fit is safe in {saved}, but these could not be written:{''.join(failures)}\n"
            "Mend the cause, and then use pymc-maxid report or predict on that file."
        )
    print(f"Wrote {', '.join(FILES)} in {folder}{doubt_in_capitals(marks_of(fit))}")
