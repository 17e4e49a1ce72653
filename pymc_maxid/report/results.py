"""The standard results of a fit, shared by the page and the command line."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import xarray as xr

from pymc_maxid.diagnostics.convergence import ConvergenceWarning
from pymc_maxid.geo.grids import make_grid
from pymc_maxid.plots.style import doubts
from pymc_maxid.prediction.summary import STRAY_MEAN, summarize
from pymc_maxid.workflow.result import Fit

PERIODS = (10, 25, 50, 100)
# The attributes of a result that become columns of its table.
_MARKS = ("converged", "levels_agree", "stable")
_LABELS = ("status", "covariates", "before", "after")


@contextmanager
def verdict_already_given() -> Iterator[None]:
    """Silence the reminders on each result, where the verdict is stated once and in full."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?!{STRAY_MEAN})", ConvergenceWarning)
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
    marks = {name: bool(summary.attrs[name]) for name in _MARKS if name in summary.attrs}
    labels = {name: summary.attrs[name] for name in _LABELS if name in summary.attrs}
    return table.assign(units=summary.attrs["units"], **marks, **labels)


def doubt_in_capitals(marks: Mapping[Any, Any]) -> str:
    """What to add to a printed line about a result with these attributes."""
    return f" ({'; '.join(words).upper()})" if (words := doubts(marks)) else ""


def marks_of(fit: Fit) -> dict[str, Any]:
    """The attributes that `doubts` reads, as the fit's levels have them."""
    return {name: getattr(fit.convergence, name) for name in ("status", *_MARKS)}


def station_levels(fit: Fit, periods: Sequence[float]) -> pd.DataFrame:
    """Return levels with 95% intervals: one row for each station and period."""
    year = reference_year(fit)
    summary = summarize(fit.return_level(list(periods), year=year, progressbar=False))
    table = as_table(summary if year is None else summary.assign_coords(year=year))
    return table.rename(columns={"site": "station"})
