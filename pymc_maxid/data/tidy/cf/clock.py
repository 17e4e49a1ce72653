"""The dates of a time variable, by its units, calendar and bounds."""

import re
from collections import Counter
from contextlib import suppress
from datetime import timedelta
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.log import YEAR
from pymc_maxid.data.messages import option
from pymc_maxid.data.open.netcdf import written
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import STANDARD_CALENDAR
from pymc_maxid.data.tidy.cf.variable_roles import attribute, bounds_of, candidates

_LONG_STEPS = re.compile(
    r"(?:common_|calendar_)?(year|yr|month)s? since (\d+)(?:-(\d+))?(?:-(\d+))?", re.IGNORECASE
)
_DAY = timedelta(days=1)


def _from_numbers(numbers: np.ndarray, units: str, calendar: str) -> Any:
    if steps := _LONG_STEPS.match(units):
        # CF's year is 365.242 days, but files that count in years mean those of the calendar.
        year, month, day = int(steps[2]), int(steps[3] or 1) or 1, int(steps[4] or 1) or 1
        months = numbers * (1 if steps[1].lower() == "month" else 12) + 12 * year + month - 1
        months = months + (day - 1) / 31 + 1e-3
        return [
            cftime.datetime(int(m // 12), int(m % 12) + 1, int(m % 1 * 28) + 1, calendar=calendar)
            for m in months
        ]
    if units.startswith("day as %Y%m%d"):
        days = numbers.astype(int).tolist()
        return [
            cftime.datetime(d // 10000, d // 100 % 100, d % 100, calendar=calendar) for d in days
        ]
    coded = xr.Variable("time", numbers, {"units": units, "calendar": calendar})
    return xr.coders.CFDatetimeCoder(use_cftime=True).decode(coded).to_numpy()


def _dates(values: xr.DataArray, like: xr.DataArray) -> np.ndarray | None:
    """Dates as objects, with None for gaps. Bounds take their units from `like`."""
    given = written(values.variable).to_numpy().ravel()
    units = _time_units(values) or attribute(like, "units") * (values is not like)
    dates, present = np.full(given.shape, None), ~pd.isna(given)
    if given.dtype.kind == "M":
        dates[present] = pd.DatetimeIndex(given[present]).floor("s").to_pydatetime()
    elif given.dtype.kind in "iuf" and units:
        calendar = (attribute(like, "calendar") or "standard").lower()
        try:
            dates[present] = _from_numbers(given[present], units, calendar)
        except (ValueError, OverflowError) as error:
            raise ValueError(
                f"The times in {values.name!r} cannot be read as {units!r} in the calendar "
                f"{calendar!r}. Correct those attributes, as in 'days since 1950-01-01'."
            ) from error
    elif present.any() and isinstance(given[present][0], cftime.datetime):
        dates[present] = given[present]
    else:
        return None
    return dates.reshape(values.shape)


def _time_units(values: xr.DataArray) -> str:
    """The units of a variable of times that are still numbers; empty for any other."""
    units = str(values.attrs.get("units", "")).strip()
    return units if re.search(r" since |^day as %Y%m%d", units, re.IGNORECASE) else ""


def _text(dates: np.ndarray, zone: str = "") -> np.ndarray:
    """Dates as text, with their time of day unless all are at midnight and in no `zone`."""
    timed = zone or any(date.hour or date.minute for date in dates.ravel() if date)
    form = "{0.year:04}-{0.month:02}-{0.day:02}" + ("T{0.hour:02}:{0.minute:02}" if timed else "")
    stamps = [form.format(date) + zone if date else "" for date in dates.ravel()]
    return np.array(stamps, dtype=object).reshape(dates.shape)


def _bounds(dataset: xr.Dataset, clock: xr.DataArray) -> tuple[np.ndarray, np.ndarray] | None:
    names = *bounds_of(clock), f"{clock.name}_bnds", f"{clock.name}_bounds"
    found = next((dataset[name] for name in names if name in dataset.variables), None)
    if found is None or (found.shape != (*clock.shape, 2) and found.shape != (2, *clock.shape)):
        return None
    ends = _dates(found.transpose(*clock.dims, ...), clock)
    return None if ends is None or pd.isna(ends).any() else (ends.min(axis=-1), ends.max(axis=-1))


def _ends_its_step(dataset: xr.Dataset, dates: np.ndarray, options: Options) -> bool:
    """Whether values come from GRIB with a period. Daily ones have been stamped anew by someone."""
    named = candidates(dataset, "value", options) if options.column("value") else dataset.data_vars
    steps = {attribute(dataset[name], "GRIB_stepType") for name in named} - {""}
    timed = not pd.isna(dates).any() and len({date.hour for date in dates.ravel()}) > 1
    return bool(steps) and steps <= {"accum", "avg", "max", "min"} and timed


def _name_zone(clock: xr.DataArray, dates: np.ndarray, daily: bool, options: Options) -> None:
    """Name stamps that may be a year's first hours in the gauges' zone. CF's times are in UTC."""
    stamps = [date for date in dates.ravel() if date]
    late = [date for date in stamps if date.hour >= 12 and (date + _DAY).day == 1]
    late = [date for date in late if date.month == (options.months or (1, 12))[1]]
    offset = re.search(r":\d\d ?(\+\d\d?:?\d\d)$", attribute(clock, "units"))
    # Noon and the last minute of a year are stamps in their own right.
    evenings = not daily and all(d.hour > 12 and d.minute % 15 == 0 for d in stamps)
    zoned = offset and re.search("[1-9]", offset[1])
    if late and not options.timezone and (zoned or (evenings and len(late) == len(stamps))):
        text = f"the time zone decides the year of stamps such as {late[0]}, and UTC was taken"
        cure = f"Give the gauges' zone with {option('timezone')}, even if it is UTC."
        options.log.note(YEAR, text, cure)


def with_dates(
    dataset: xr.Dataset, clock: str, daily: bool, options: Options
) -> tuple[xr.Dataset, str, tuple[int, int] | None]:
    """Write times as dates, with those of `clock` inside the periods that its bounds give.

    Returns the dataset, its calendar, and the months of its year if the bounds give them.
    """
    dates, months, dims = _dates(dataset[clock], dataset[clock]), None, dataset[clock].dims
    if dates is None:
        return dataset, STANDARD_CALENDAR, None
    first = next((date for date in dates.ravel() if date is not None), None)
    if bounds := _bounds(dataset, dataset[clock]):
        start, end = bounds
        dates = start + (end - start) / 2
        days = ((end - start) / _DAY).astype(float)
        if daily and days.max() > 1.5 > days.min():
            dataset = dataset.assign(period_days=(dims, days.round().clip(1).astype(int)))
        if not daily and days.min() > 27:
            # A period is named after the year of its last day.
            dates = end - _DAY
            spans = Counter(
                (a.month, b.month) for a, b in zip(start.ravel(), dates.ravel(), strict=True)
            )
            span, most = spans.most_common(1)[0]
            months = span if most == dates.size else None
        options.log.note(
            YEAR, f"times were taken from the bounds of {clock!r}, not from its stamps"
        )
    elif daily and not options.stamps and _ends_its_step(dataset, dates, options):
        dates = dates - timedelta(minutes=1)
        options.log.note(YEAR, "each stamp ends its step, as in GRIB, so 00:00 ends the day before")
    else:
        _name_zone(dataset[clock], dates, daily, options)
    for name, values in dataset.data_vars.items():
        if name != clock and values.ndim == 1 and _time_units(values):
            with suppress(ValueError):  # such as the day on which a station opened
                dataset = dataset.assign(
                    {name: (values.dims, _text(np.asarray(_dates(values, values))))}
                )
    calendar = getattr(first, "calendar", STANDARD_CALENDAR)
    marks = "standard_name", "axis", "bounds", "climatology"
    attrs = {name: attribute(dataset[clock], name) for name in marks}
    stamps = _text(dates, "Z" if options.timezone else "")  # CF's times are in UTC
    return dataset.assign_coords({clock: (dims, stamps, attrs)}), calendar, months
