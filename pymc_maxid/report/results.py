"""The standard results of a fit, shared by the page and the command line."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import batched
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.data.messages import some
from pymc_maxid.diagnostics.convergence import ConvergenceWarning
from pymc_maxid.diagnostics.places import everywhere
from pymc_maxid.geo.grids import make_grid
from pymc_maxid.model.families import FAMILIES
from pymc_maxid.prediction.doubts import KINDS, in_brief, joined, levels_agree
from pymc_maxid.prediction.draws import one_period
from pymc_maxid.prediction.summary import interval_ends, summarize
from pymc_maxid.workflow.result import Fit
from pymc_maxid.workflow.scenarios import dated

PERIODS = (10, 25, 50, 100)
_MAP_DRAWS = 500  # the median is then good to 6% of its sd, and the sd to 3%
_MAP_POINTS = 2500, 9500  # within these, a map has as many points as the network has stations
_MOST_VALUES = 25_000_000  # draws of the stations' levels that are held at once: 200 MB
# The attributes of a result that become columns of its table.
_MARKS = ("converged", "levels_agree", "stable")
_LABELS = ("status", "too_narrow", "covariates", "before", "after", "estimate", "prob")
ALONG = ("duration", "year", "period")  # what a result may run along, besides its sites


@contextmanager
def verdict_already_given() -> Iterator[None]:
    """Silence the reminders on each result, where the verdict is stated once and in full."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        yield


def reference_year(fit: Fit) -> int | None:
    """The last year of the data, if the margins change over time."""
    return fit.data["year"].item(-1) if fit.changes_with_year else None


def as_table(summary: xr.Dataset) -> pd.DataFrame:
    """A summary over sites as rows, each with its units, the fit's verdict and its own doubts."""
    table = summary.to_dataframe([d for d in ("site", *ALONG) if d in summary.dims]).reset_index()
    leading = [
        c for c in ("site", "lon", "lat", "x", "y", "duration", "period", "year") if c in table
    ]
    table = table[leading + [c for c in table if c not in leading]]
    marks: dict[str, Any] = {
        name: bool(summary.attrs[name]) for name in _MARKS if name in summary.attrs
    }
    labels = {name: summary.attrs[name] for name in _LABELS if name in summary.attrs}
    what = summary.attrs.get("long_name", "")
    doubts = table.pop("doubts") if "doubts" in table else summary.attrs.get("doubts")
    if isinstance(doubts, pd.Series) and "levels_agree" in marks:
        marks["levels_agree"] = levels_agree(doubts)
    table = table.assign(units=summary.attrs["units"], **marks, **labels, quantity=what)
    return table if doubts is None else table.assign(doubts=doubts)


def doubt_in_capitals(marks: Mapping[Any, Any]) -> str:
    """What to add to a printed line about a result with these attributes."""
    return f" ({'; '.join(words).upper()})" if (words := in_brief(marks)) else ""


def marks_of(fit: Fit) -> dict[str, Any]:
    """The attributes of a result that is about the whole fit."""
    verdict = fit.convergence
    where = fit._record.disagreeing(fit.data["duration"]) if "duration" in fit.data.dims else ""
    gauges = (
        f"{KINDS[kind]}: {some(verdict.subjects[kind])}"
        for kind in ("left out", "suspects", "misfit")
        if kind in verdict.subjects
    )
    doubts = joined([*everywhere(verdict, where), *gauges])
    return verdict.marks | {"levels_agree": verdict.levels_agree, "doubts": doubts}


def station_levels(fit: Fit, periods: Sequence[float]) -> pd.DataFrame:
    """Return levels with 95% intervals: one row for each station and period."""
    return Results(fit).station_levels(periods)


class Results:
    """What a run's files and its page both show, each computed once. `at` is the maps' points."""

    def __init__(self, fit: Fit, at: Any = None, prob: float = 0.95, period: float = 100) -> None:
        interval_ends(prob)
        self.fit, self.at, self.year = fit, at, reference_year(fit)
        self.prob, self.period = prob, one_period(period, fit.data)
        self._by_period: dict[float, xr.Dataset] = {}

    def at_duration(self, duration: Any) -> "Results":
        """Those of one duration, which begin with the levels that are already known of all."""
        if (fit := self.fit.at_duration(duration)) is self.fit:
            return self
        part, own = (
            Results(fit, self.at, self.prob, self.period),
            {"duration": fit.data["duration"]},
        )
        for period, summary in self._by_period.items():
            summary = summary.sel(own).drop_vars(["over", "doubts"])
            part._by_period[period] = fit._record.marked(summary, of_margins=True)
        if "map_levels" in vars(self):
            levels = self.map_levels.sel(own).drop_vars("over")
            levels.attrs = levels.attrs | {"long_name": f"{self.period:g}-year return level"}
            part.map_levels = dated(fit._record, levels, self.year, None)
        return part

    @cached_property
    def has_dependence(self) -> bool:
        return FAMILIES[self.fit._posterior.structure.family].has_dependence

    @cached_property
    def map_points(self) -> tuple[Any, str]:
        """Where to draw maps, with the reason if that can only be at the stations."""
        data, posterior = self.fit.data, self.fit._posterior
        if self.at is not None:
            return self.at, ""
        if not np.ptp(positions(data), axis=0).any():
            return None, "Maps show the stations only, since one place says nothing of others."
        try:
            grid = make_grid(data, n_points=int(np.clip(data.sizes["station"], *_MAP_POINTS)))
            # One point shows whether the model can be carried there, at a fraction of the cost.
            probe = posterior.at(grid.isel(site=[0]), data["year"].to_numpy()[-1:])
            for name in posterior.structure.parameters:
                probe.value(name, 0)
        except ValueError as error:
            why = f"Maps show the stations only, for want of a grid that suits the model. {error}"
            return None, why
        return grid, ""

    @cached_property
    def map_levels(self) -> xr.DataArray:
        """Draws of the `period`'s level at the `map_points`."""
        return self.fit.return_level(
            self.period, self.map_points[0], year=self.year, draws=_MAP_DRAWS
        )

    def station_levels(self, periods: Sequence[float]) -> pd.DataFrame:
        """See `station_levels`."""
        missing = [period for period in dict.fromkeys(periods) if period not in self._by_period]
        at_once = max(
            _MOST_VALUES // (self.fit._posterior.size * self.fit.data["maxima"][0].size), 1
        )
        for group in batched(missing, at_once):
            summary = summarize(self.fit.return_level(list(group), year=self.year), self.prob)
            self._by_period |= {period: summary.sel(period=[period]) for period in group}
        summary = xr.concat([self._by_period[period] for period in periods], "period")
        table = as_table(summary if self.year is None else summary.assign_coords(year=self.year))
        return table.rename(columns={"site": "station"})
