"""From return levels to a design table: its units, its rows and its notes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import daily_notes, is_daily, short_label
from pymc_maxid.data.table.spans import DAY
from pymc_maxid.data.table.units import conversion, depth_of, rate_among, size_of
from pymc_maxid.geo.sites import names_of
from pymc_maxid.model.structure.posterior import Parameters
from pymc_maxid.prediction import design_table as design
from pymc_maxid.prediction.design_table import DesignTable
from pymc_maxid.prediction.draws import return_levels
from pymc_maxid.prediction.summary import interval_ends, summarize
from pymc_maxid.workflow.record import Record

_ESTIMATES = "Each estimate is a posterior median, and each interval is equal-tailed."


class _Units(NamedTuple):
    """A table's units, and the factor and the offset to them. A rate's factor is for one minute."""

    name: str
    factor: float
    offset: float
    is_rate: bool


def _units(own: str, asked: str | None, intensity: bool) -> _Units:
    rate = rate_among(asked)
    if not (intensity or (rate and not rate_among(own))):
        return _Units(asked or own, *(conversion(own, asked) if asked else (1.0, 0.0)), False)
    if not ((size := size_of(own)) and size.kind == "length"):
        raise ValueError(f"An intensity needs depths, such as mm, but the units are {own!r}.")
    depth, in_a_minute = depth_of(rate) if rate else (asked or own, 1.0 / 60.0)
    return _Units(rate or f"{depth}/h", conversion(own, depth)[0] / in_a_minute, 0.0, True)


def _rows(data: xr.Dataset, durations: np.ndarray, is_rate: bool) -> np.ndarray:
    """The rows' durations in minutes; one NaN if nothing is known of them."""
    minutes = np.unique(durations)
    if np.isnan(minutes[0]) and is_daily(data):
        return np.array([float(DAY)])
    if np.isnan(minutes[0]) and is_rate:
        raise ValueError(
            "An intensity needs the duration, which these data do not state. Give it in "
            "minutes before fitting, as in data.assign_coords(duration=60)."
        )
    return minutes


def tabulate(
    record: Record,
    parameters: Parameters,
    *,
    period: float | Sequence[float],
    prob: float,
    units: str | None,
    intensity: bool,
    series: str,
    climate: str,
    draws: int | None,
    progressbar: bool,
) -> DesignTable:
    """See `Fit.design_table`. `climate` is in words, to follow the table's name."""
    interval_ends(prob)
    data, periods = record.data, np.unique(np.asarray(period, float))
    annual, to = (
        design.annual_periods(periods, series),
        _units(data.attrs["units"], units, intensity),
    )
    minutes = _rows(data, parameters.durations, to.is_rate)
    if record.posterior.duration_range:
        parameters.durations = minutes
    levels = return_levels(parameters, annual, draws, progressbar)
    attrs = record.as_levels(levels).attrs
    levels = levels if "duration" in levels.dims else levels.expand_dims(duration=minutes)
    levels = (to.factor * levels + to.offset) / (levels["duration"] if to.is_rate else 1.0)

    if np.isnan(minutes[0]):
        what, labels, notes = "Return level", [f"annual {data.attrs['extreme']}"], []
    else:
        what = "Intensity" if to.is_rate else "Depth"
        labels, notes = [short_label(data, x) for x in minutes], daily_notes(data, minutes)
    notes = [design.SERIES[series], _ESTIMATES, *notes]
    notes += [] if attrs["levels_agree"] else [record.convergence.level_advice]
    attrs |= {"long_name": f"{what}{climate}", "units": to.name}
    levels.attrs = attrs | {"series": series, "notes": "\n".join(notes)}
    summary = summarize(levels.assign_coords(period=periods), prob).assign_coords(
        name=("site", names_of(data if parameters.sites is None else parameters.sites)),
        label=("duration", labels),
    )
    return DesignTable(summary.transpose("site", "duration", "period"))
