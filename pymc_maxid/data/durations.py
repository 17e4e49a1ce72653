"""Durations, and what a dataset says of the interval that its values were gathered over."""

import numpy as np
import xarray as xr

from pymc_maxid.data.table.spans import DAY, label, minutes

__all__ = ["describe", "label", "minutes"]

#: The attribute ``interval`` of data whose gauges are all known to be read once a day.
CALENDAR_DAY = "calendar day"
#: Along ``station``: the factor for one day that was applied, and NaN where none was stated.
APPLIED = "applied_daily_factor"
_UNCORRECTED = (
    "Gauges read once a day miss part of the 24-hour peak, and no factor was applied to these. A "
    "24-hour depth is usually about 13% more."
)


def factors(data: xr.Dataset, minutes: float | xr.DataArray) -> xr.DataArray:
    """The factor in each station's depths over `minutes`; NaN unless they are of calendar days.

    Weiss (1964) finds that n fixed intervals miss the share 1 / (8 n) of the sliding maximum. So
    the share that the factor for one day makes up for is divided by n.
    """
    known = 1.0 if data.attrs.get("interval") == CALENDAR_DAY else np.nan
    one_day = data.get(APPLIED, xr.full_like(data["station"], np.nan, float)).fillna(known)
    return (1 / (1 - (1 - 1 / one_day) * DAY / minutes)).where(minutes >= DAY).round(12)


def is_daily(data: xr.Dataset) -> bool:
    """Whether any of the gauges is known to be read once a day."""
    return bool(factors(data, DAY).notnull().any())


def _in_words(data: xr.Dataset, minutes: float) -> tuple[str, str]:
    """A duration's label, and any remark on its daily gauges that is too long to be part of it."""
    of_station = factors(data, minutes).to_numpy()
    if not len(daily := of_station[~np.isnan(of_station)]):
        return label(minutes), ""
    days = CALENDAR_DAY + "s" * (minutes > DAY)
    share = f" at {len(daily):,} of {of_station.size:,} stations" * (len(daily) < of_station.size)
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
    notes = [_UNCORRECTED] if any((factors(data, x) == 1).any() for x in durations) else []
    if remarks := [describe(data, x) for x in durations if _in_words(data, float(x))[1]]:
        notes.append(f"From gauges read once a day: {'; '.join(remarks)}.")
    return notes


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
        "24 h (calendar day x 1.13 at 49 of 92 stations)". Empty if nothing is known.
    """
    if minutes is None and "duration" in data.coords:
        ends = dict.fromkeys([float(data["duration"].min()), float(data["duration"].max())])
        return " to ".join(describe(data, end) for end in ends)
    if minutes is None and not is_daily(data):
        return ""
    words, remark = _in_words(data, DAY if minutes is None else float(minutes))
    return f"{words} ({remark})" if remark else words
