"""Durations, and what a dataset says of the interval that its values were gathered over."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.data.messages import some
from pymc_maxid.data.table.spans import DAY, label, minutes

__all__ = ["describe", "interval_factor", "label", "minutes"]

#: The attribute ``interval`` of data whose gauges are all known to be read once a day.
CALENDAR_DAY = "calendar day"
#: Along ``station``: the factor for one day that was applied, and NaN where none was stated.
APPLIED = "applied_daily_factor"
#: Along ``station``, and ``duration`` if it differs by that: the minutes between the readings. It
#: is 0 for values that are sliding maxima or were corrected to them, and NaN where it is not known.
STEP = "reading_step"


def _steps(data: xr.Dataset, minutes: float | xr.DataArray) -> xr.DataArray:
    """Each station's step in its values over `minutes`."""
    steps = data.get(STEP, xr.full_like(data["station"], np.nan, float))
    if "duration" in steps.dims:
        steps = steps.sel(duration=minutes, method="nearest", drop=True)
    return steps.fillna(DAY) if data.attrs.get("interval") == CALENDAR_DAY else steps


def factors(data: xr.Dataset, minutes: float | xr.DataArray) -> xr.DataArray:
    """The factor in each station's depths over `minutes`; NaN unless they are of calendar days.

    Weiss (1964) finds that n fixed intervals miss the share 1 / (8 n) of the sliding maximum. So
    the share that the factor for one day makes up for is divided by n.
    """
    known = xr.where(_steps(data, minutes) == DAY, 1.0, np.nan)
    one_day = known if APPLIED not in data else known.where(data[APPLIED].isnull(), data[APPLIED])
    return (1 / (1 - (1 - 1 / one_day) * DAY / minutes)).where(minutes >= DAY).round(12)


def interval_factor(data: xr.Dataset, minutes: ArrayLike | None = None) -> xr.DataArray:
    """The factor that is still needed to turn levels over fixed intervals into sliding ones.

    For a duration of n steps it is 1 / (1 - 1 / (8 n)), from Weiss (1964). It is 1 for values whose
    step is not known, that are sliding maxima, or that have had a daily factor. Where stations
    differ, it is the geometric mean over all the values of that duration.

    Parameters
    ----------
    data : xarray.Dataset
        From `read_maxima` or `block_maxima`.
    minutes : float or array (duration,), optional
        The data's own durations by default. Between them the factor is interpolated in logarithms,
        as the levels are.

    Returns
    -------
    xarray.DataArray (duration,)
        Data that state no duration have one factor, at 1440 minutes.
    """
    own, logs = np.ravel(data.coords.get("duration", DAY)), []
    for length in own:
        values = data["maxima"].sel(duration=length) if "duration" in data.dims else data["maxima"]
        applied = factors(data, length)
        steps = _steps(data, length).fillna(xr.where(applied == 1, DAY, 0)).where(~(applied > 1), 0)
        missed = (steps / length).clip(max=1) / 8
        logs.append(float(-np.log1p(-missed).weighted(values.count("year")).mean().fillna(0)))
    asked, order = own if minutes is None else np.ravel(minutes), np.argsort(own)
    between = np.interp(np.log(asked), np.log(own[order]), np.array(logs)[order])
    return xr.DataArray(np.exp(between), {"duration": asked}, name="interval_factor")


def is_daily(data: xr.Dataset) -> bool:
    """Whether any of the gauges is known to be read once a day."""
    return bool(factors(data, DAY).notnull().any())


def _share(some_stations: np.ndarray, all_stations: np.ndarray) -> str:
    n, total = some_stations.size, all_stations.size
    return f" at {n:,} of {total:,} stations" if n < total else ""


def _in_words(data: xr.Dataset, minutes: float) -> tuple[str, str]:
    """A duration's label, and any remark on its daily gauges that is too long to be part of it."""
    of_station = factors(data, minutes).to_numpy()
    if not len(daily := of_station[~np.isnan(of_station)]):
        return label(minutes), ""
    days = CALENDAR_DAY + "s" * (minutes > DAY)
    share = _share(daily, of_station)
    if (daily != 1).any():
        days += " x " + " to ".join(dict.fromkeys(f"{f:.3g}" for f in (daily.min(), daily.max())))
    elif not share:
        return f"{minutes / DAY:.3g} {days}" if minutes > DAY else days, ""
    return label(minutes), f"{days}{share}"


def short_label(data: xr.Dataset, minutes: float) -> str:
    """`describe`, without what `daily_notes` says."""
    return _in_words(data, float(minutes))[0]


def daily_notes(data: xr.Dataset, durations: np.ndarray) -> list[str]:
    """What the reader of a table over these minutes must know of gauges read once a day."""
    remarks = [describe(data, x) for x in durations if _in_words(data, float(x))[1]]
    return [f"From gauges read once a day: {'; '.join(remarks)}."] if remarks else []


def describe(data: xr.Dataset, minutes: float | None = None) -> str:
    """What a value of the data is a maximum over, in the words that results use.

    Parameters
    ----------
    data : xarray.Dataset
        From `read_maxima` or `block_maxima`.
    minutes : float, optional
        The duration. By default it is the data's own, or their range if they have several.

    Returns
    -------
    str
        Such as "1 h", "calendar day", "3 calendar days", "24 h (calendar day x 1.13)" or
        "24 h (calendar day x 1.13 at 49 of 92 stations)". A step under a day is named if the
        duration has 12 or fewer: "2 h (fixed steps of 1 h)". Empty if nothing is known.
    """
    if minutes is None and "duration" in data.coords:
        ends = dict.fromkeys([float(data["duration"].min()), float(data["duration"].max())])
        return " to ".join(describe(data, end) for end in ends)
    if minutes is None and not is_daily(data):
        return ""
    length = DAY if minutes is None else float(minutes)
    (words, remark), steps = _in_words(data, length), _steps(data, length).to_numpy()
    if len(coarse := steps[(steps < DAY) & (12 * steps >= length)]) and not remark:
        remark = f"fixed steps of {some(map(label, np.unique(coarse)))}{_share(coarse, steps)}"
    return f"{words} ({remark})" if remark else words
