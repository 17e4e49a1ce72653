"""The standard results of a fit, shared by the page and the command line."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import xarray as xr

from pymc_maxid.data.sites import make_grid
from pymc_maxid.diagnostics.convergence import ConvergenceWarning
from pymc_maxid.prediction.summary import summarize
from pymc_maxid.workflow.result import Fit

PERIODS = (10, 25, 50, 100)
_CLIMATES = ("covariates", "before", "after")  # attributes that say for when a result holds


@contextmanager
def verdict_already_given() -> Iterator[None]:
    """Silence the reminders on each result, where the verdict is stated once and in full."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def reference_year(fit: Fit) -> int | None:
    """The last year of the data, if the margins change over time."""
    return fit.data["year"].item(-1) if fit.changes_with_year else None


def map_points(fit: Fit, at: Any) -> tuple[Any, str]:
    """Where to draw maps, with the reason if that can only be at the stations."""
    if at is not None:
        return at, ""
    try:
        grid = make_grid(fit.data)
        fit.predict(grid, year=fit.data["year"].item(-1), draws=1, progressbar=False)
    except ValueError as error:
        return (
            None,
            f"Maps show the stations only, for want of a grid that suits the model. {error}",
        )
    return grid, ""


def as_table(summary: xr.Dataset) -> pd.DataFrame:
    """A summary over sites as rows, each with its units and the fit's verdict."""
    table = summary.to_dataframe([d for d in ("site", "period") if d in summary.dims]).reset_index()
    leading = [c for c in ("site", "lon", "lat", "x", "y", "period", "year") if c in table]
    table = table[leading + [c for c in table if c not in leading]]
    marks = {n: bool(summary.attrs[n]) for n in ("converged", "levels_agree") if n in summary.attrs}
    climates = {n: summary.attrs[n] for n in _CLIMATES if n in summary.attrs}
    return table.assign(units=summary.attrs["units"], **climates, **marks)


def station_levels(fit: Fit, periods: Sequence[float]) -> pd.DataFrame:
    """Return levels with 95% intervals: one row for each station and period."""
    year = reference_year(fit)
    summary = summarize(fit.return_level(list(periods), year=year, progressbar=False))
    table = as_table(summary if year is None else summary.assign_coords(year=year))
    return table.rename(columns={"site": "station"})
