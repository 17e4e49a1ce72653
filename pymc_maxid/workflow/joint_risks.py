"""How often places are hit together: all the questions of one call, from one simulation."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import xarray as xr

from pymc_maxid.prediction import risk
from pymc_maxid.prediction.draws import site_coords
from pymc_maxid.prediction.year_file import check_suffix, year_file
from pymc_maxid.prediction.year_table import Loss, YearLog
from pymc_maxid.workflow.destinations import reserved
from pymc_maxid.workflow.record import Record
from pymc_maxid.workflow.scenarios import YearCovariates, dated, scenario

DRAWS = 200


class TableRequest(NamedTuple):
    """The arguments of `Fit.year_table` of the same names."""

    n_years: int
    period: float
    weights: Any = None
    loss: Loss | None = None
    prob: float = 0.95
    path: str | os.PathLike[str] | None = None
    values: bool = False
    overwrite: bool = False


def cautions(record: Record, sites: int, progressbar: bool) -> dict[str, str]:
    """For a result of new years. The checks of dependence say nothing against a single site's."""
    if sites == 1:
        return {"caution": "", "together": risk.TOGETHER}
    return record.caution_attrs(progressbar)


def answers(
    record: Record,
    at: Any,
    within: Any,
    year: int | None,
    covariates: YearCovariates,
    draws: int | None,
    random_seed: int | None,
    progressbar: bool,
    *,
    period: Any = None,
    n_years: int | None = None,
    shares: Sequence[float | str] = (),
    statistics: Sequence[str] = (),
    table: TableRequest | None = None,
) -> list[Any]:
    """An answer for each share, each statistic and the table, all from one simulation."""
    parameters = scenario(record, at, within, year, covariates, random_seed)
    risk.require_dependence(record.posterior, parameters.sites, "a joint risk")
    record.posterior.require_one_duration("a joint risk")
    questions = [risk.exceedance_probability(parameters, period, s, n_years) for s in shares]
    questions += [
        risk.areal_return_level(parameters, period, statistic, n_years, within is not None)
        for statistic in statistics
    ]
    log = table and YearLog(parameters, *table[:5], draws)
    if table and table.path is not None:
        check_suffix(table.path)
    elif table and table.values:
        raise ValueError("values=True needs a path=. For values in memory, use fit.predict.")
    record.posterior.require_gev("joint risks")
    # Only what is measured in the data's units depends on the levels being right.
    needs_levels = statistics or (table and (table.loss or table.values))
    places = xr.DataArray(parameters.positions[:, 0], site_coords(parameters), "site")

    with ExitStack() as stack:
        if table:
            stack.enter_context(reserved([table.path], [at, within], table.overwrite))
        marks = (record.as_levels if needs_levels else record.marked)(places).attrs
        marks |= cautions(record, len(parameters.positions), progressbar)
        if table and log:
            level = xr.DataArray(attrs={"long_name": f"{log.period:g}-year level"})
            attrs = marks | {
                "level": dated(record, level, year, covariates).attrs["long_name"],
                "period": log.period,
                "prob": table.prob,
                "sites": len(parameters.positions),
                "units": record.data.attrs["units"],
            }
            if table.path is not None:
                ids = site_coords(parameters)["site"] if table.values else None
                log.write = stack.enter_context(year_file(table.path, ids, attrs))
        asked = [*questions, log.question] if log else questions
        found = risk.answers(parameters, asked, draws, progressbar)[: len(questions)]
    results: list[Any] = [dated(record, x, year, covariates).assign_attrs(marks) for x in found]
    return [*results, log.table(attrs, progressbar)] if log else results
