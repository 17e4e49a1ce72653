"""From return levels to a design table: its units, its rows and its notes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import daily_notes, is_daily, label, short_label
from pymc_maxid.data.table.spans import DAY
from pymc_maxid.data.table.units import conversion, kind
from pymc_maxid.geo.sites import names_of
from pymc_maxid.model.structure.posterior import Parameters
from pymc_maxid.prediction import design_table as design
from pymc_maxid.prediction.design_table import DesignTable
from pymc_maxid.prediction.draws import return_levels
from pymc_maxid.prediction.summary import interval_ends, summarize
from pymc_maxid.workflow import fixed_intervals
from pymc_maxid.workflow.record import Record

_ESTIMATES = "Each estimate is a posterior median, and each interval is equal-tailed."


def _units(own: str, asked: str | None, intensity: bool) -> str:
    """Those of the table."""
    if (intensity or kind(asked or "") == "rate") and kind(own) not in ("length", "rate"):
        raise ValueError(f"An intensity needs depths, such as mm, but the units are {own!r}.")
    units = asked or own
    return f"{units}/h" if intensity and kind(units) == "length" else units


def _rows(data: xr.Dataset, durations: np.ndarray) -> np.ndarray:
    """The rows' durations in minutes; one NaN if nothing is known of them."""
    minutes = np.unique(durations)
    return np.array([float(DAY)]) if np.isnan(minutes[0]) and is_daily(data) else minutes


def _conversions(own: str, units: str, minutes: np.ndarray) -> list[xr.Variable]:
    """The factor and the offset (duration,) from the data's units to the table's."""
    needs_minutes = {kind(own), kind(units)} == {"length", "rate"}
    if needs_minutes and np.isnan(minutes[0]):
        raise ValueError(
            f"From {own} to {units} needs the duration, which these data do not state. Give it "
            "in minutes before fitting, as in data.assign_coords(duration=60)."
        )
    pairs = [conversion(own, units, x if needs_minutes else None) for x in minutes]
    return [xr.Variable("duration", column) for column in np.transpose(pairs)]


def _what(record: Record, units: str, minutes: np.ndarray) -> str:
    if kind(units) == "rate":
        return "Intensity"
    is_depth = kind(units) == "length" or (not kind(units) and record.posterior.duration_range)
    return "Depth" if is_depth and not np.isnan(minutes[0]) else "Return level"


def tabulate(
    record: Record,
    parameters: Parameters,
    *,
    period: float | Sequence[float],
    prob: float,
    units: str | None,
    intensity: bool,
    series: str,
    interval_factor: float | None,
    climate: str,
    draws: int | None,
    progressbar: bool,
) -> DesignTable:
    """See `Fit.design_table`. `climate` is in words, to follow the table's name."""
    interval_ends(prob)
    data, periods = record.data, np.unique(np.asarray(period, float))
    annual, whole = design.annual_periods(periods, series), record.posterior.whole or record
    units, minutes = (
        _units(data.attrs["units"], units, intensity),
        _rows(data, parameters.durations),
    )
    scale, offset = _conversions(data.attrs["units"], units, minutes)
    factor = fixed_intervals.factors(whole.data, minutes, interval_factor)
    along, factors = minutes, factor
    if record.posterior.duration_range:
        # Shorter durations bound a corrected depth, whether or not the table shows them.
        own = np.ravel(whole.data["duration"])
        every = np.union1d(minutes, own[own < minutes[-1]])
        if np.ptp(of_every := fixed_intervals.factors(whole.data, every, interval_factor)):
            along, factors = every, of_every
        parameters.durations = along
    levels = return_levels(parameters, annual, draws, progressbar)
    levels = levels if "duration" in levels.dims else levels.expand_dims(duration=minutes)
    levels, moved = fixed_intervals.corrected(levels, factors)
    levels = record.as_levels(levels if along is minutes else levels.sel(duration=minutes))
    attrs, levels = levels.attrs, levels * scale + offset

    is_given = interval_factor is not None and interval_factor is not True
    notes = [design.SERIES[series], _ESTIMATES]
    notes += fixed_intervals.notes(whole.data, minutes, factor, is_given, moved)
    if np.isnan(minutes[0]):
        labels = [f"annual {data.attrs['extreme']}"]
    else:
        rows = zip(minutes, factor, strict=True)
        labels = [label(x) if own > 1 else short_label(data, x) for x, own in rows]
        notes += daily_notes(data, minutes)
    notes += [] if attrs["levels_agree"] else [record.verdict_at(minutes).level_advice]
    attrs |= {"long_name": f"{_what(record, units, minutes)}{climate}", "units": units}
    levels.attrs = attrs | {"series": series, "notes": "\n".join(notes)}
    summary = summarize(levels.assign_coords(period=periods), prob).assign_coords(
        name=("site", names_of(data if parameters.sites is None else parameters.sites)),
        label=("duration", labels),
        interval_factor=("duration", factor),
    )
    return DesignTable(summary.transpose("site", "duration", "period"))
