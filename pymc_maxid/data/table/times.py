"""The time of each row: a year, or a day as the integer YYYYMMDD in any CF calendar."""

import re
from calendar import month_name
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import cftime
import numpy as np
import pandas as pd

from pymc_maxid.data.log import YEAR
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.cells import as_text, date_parts, month_number, number, year_label
from pymc_maxid.data.table.names import is_water_year, key, usual
from pymc_maxid.data.table.parsed import Table

STANDARD_CALENDAR = "proleptic_gregorian"
_MONTH = re.compile(r"(\d{4})[-/.]?(0[1-9]|1[0-2])|(0?[1-9]|1[0-2]|[A-Za-z]{3,9})[-/ ](\d{4})")
_CLOCK = re.compile(r"(?:^|[T ])(\d\d?):(\d\d)|^(\d\d?)(\d\d)?$")
_ZONE = re.compile(r"(?<=\d:\d\d)(?::[\d.]+)? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")

#: Columns (row,): ``time``, and as far as they are known ``day`` and ``clock`` (HHMM).
type Times = dict[str, np.ndarray]


def day_text(day: int) -> str:
    return f"{day // 10000:04}-{day // 100 % 100:02}-{day % 100:02}"


def block_of(days: np.ndarray, months: tuple[int, int]) -> np.ndarray:
    """The year in which each day's block of months ends."""
    first, last = months
    return days // 10000 + ((first > last) & (days // 100 % 100 >= first))


def in_block(days: np.ndarray, months: tuple[int, int]) -> np.ndarray:
    """Which days fall in the block of months."""
    first, last = months
    return (days // 100 % 100 - first) % 12 <= (last - first) % 12


def year_from(first: int) -> tuple[int, int]:
    """The first and last month of a whole year."""
    return first, (first - 2) % 12 + 1


def water_years(names: Iterable[str], months: tuple[int, int] | None) -> list[str]:
    """Those of `names` that are water years, if a year that spans New Year is wanted."""
    return list(filter(is_water_year, names)) if months and months[0] > months[1] else []


def kind_of_year(months: tuple[int, int]) -> str:
    """A block of months in words."""
    first, last = months
    if months == (1, 12):
        return "calendar years"
    span = f"{month_name[first]} to {month_name[last]}"
    return f"{span}, named after the year in which it ends" if first > last else span


@lru_cache(maxsize=2**16)
def exists(day: int, calendar: str = STANDARD_CALENDAR) -> bool:
    try:
        cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar)
    except ValueError:
        return False
    return True


def day_before(days: np.ndarray, calendar: str) -> np.ndarray:
    places, distinct = pd.factorize(days)
    before = distinct - 1
    for i in np.flatnonzero(distinct % 100 == 1):
        month = distinct[i] // 100 - (89 if distinct[i] // 100 % 100 == 1 else 1)
        before[i] = max(day for day in 100 * month + np.arange(28, 32) if exists(day, calendar))
    return before[places]


def _whole(table: Table, column: str, what: str) -> np.ndarray:
    places, cells = table.distinct(column)
    labels = [month_number(cell) if what == "month" else year_label(cell) for cell in cells]
    if all(labels):
        return np.array(labels)[places]
    values = np.array([(number(cell) or (np.nan, ""))[0] for cell in cells])[places]
    if (bad := (values != np.round(values)) | (np.abs(values) > 1e6)).any():
        raise table.error(column, bad, f"is not a {what}. Write it as one, or remove the row.")
    return values.astype(np.int64)


def _month(cell: str) -> int:
    """A cell such as 2001-02, 02/2001 or Feb 2001 as YYYYMM; 0 for any other."""
    if not (found := _MONTH.fullmatch(cell)):
        return 0
    name = found[2] or found[3]
    month = int(name) if name.isdigit() else month_number(name)
    return 100 * int(found[1] or found[4]) + month if month else 0


def _are_months(cells: list[str]) -> bool:
    """Whether cells such as 2001-02 are months. If no year has two, they may be winters."""
    return all(map(_month, cells)) and len({_month(cell) // 100 for cell in cells}) < len(cells)


def _has_dates(table: Table, column: str) -> bool:
    cells = table.take(slice(1000)).distinct(column)[1]
    return any(map(date_parts, cells[:20])) or _are_months(cells)


def _typed(table: Table, column: str) -> pd.DatetimeIndex | None:
    """A column of pandas' own times. Millions of stamps would take minutes to read as text."""
    cells = table[column]
    is_typed = pd.api.types.is_datetime64_any_dtype(cells) and cells.notna().all()
    return pd.DatetimeIndex(cells).tz_localize(None) if is_typed else None


def _dates(table: Table, column: str, need_days: bool) -> np.ndarray:
    """Unless `need_days`, a date whose day and month may be swapped gets 0 for both."""
    if (typed := _typed(table, column)) is not None:
        return (typed.year * 10000 + typed.month * 100 + typed.day).to_numpy(np.int64)
    places, cells = table.distinct(column)
    if _are_months(cells):
        return np.array([100 * _month(cell) for cell in cells])[places]
    parts = [date_parts(cell) for cell in cells]
    if None in parts:
        problem = "is not a date with a four-digit year. Write dates as YYYY-MM-DD."
        raise table.error(column, places == parts.index(None), problem)
    year, month, day, unsure = np.array(parts).T
    unsure = unsure.astype(bool)
    day_first, month_first = (month[unsure] > 12).any(), (day[unsure] > 12).any()
    doubt = unsure & (month != day) & (day_first == month_first) & (np.minimum(month, day) <= 12)
    if need_days and doubt.any():
        problem = "may have the day or the month first. Write dates as YYYY-MM-DD."
        raise table.error(column, doubt[places], problem)
    if day_first:
        month, day = np.where(unsure, day, month), np.where(unsure, month, day)
    return (year * 10000 + np.where(doubt, 0, month * 100 + day))[places]


def _plausible(table: Table, column: str, years: np.ndarray) -> np.ndarray:
    # A slipped digit, or a spreadsheet's day number in place of a date. Years counted
    # from 1, as in simulations, may run as far as they like without a jump.
    stray = (np.abs(years - np.median(years)) > 300 + len(set(years))) | (years.min() > 9999)
    if stray.any():
        problem = "is not a plausible year. Write years in full, and dates as YYYY-MM-DD."
        raise table.error(column, stray, problem)
    return years


def years_of(table: Table, column: str) -> np.ndarray:
    """The years (row,) in a column of years or dates."""
    dated = _has_dates(table, column)
    years = _dates(table, column, False) // 10000 if dated else _whole(table, column, "year")
    return _plausible(table, column, years)


def _days(table: Table, columns: list[str], need_days: bool) -> np.ndarray:
    if len(columns) == 1:
        return _dates(table, columns[0], need_days)
    parts = zip(columns, ("year", "month", "day"), strict=True)
    year, month, day = (_whole(table, name, what) for name, what in parts)
    if is_water_year(columns[0]):
        first, last = table.options.months or (1, 12)
        year = year - ((first > last) & (month >= first))
        if (first, last) == (1, 12):
            cure = f"Give the months of that year, as in {option('months', (10, 9))}."
            table.options.log.note(YEAR, f"{columns[0]!r} was read as the calendar year", cure)
    return year * 10000 + month.clip(0, 99) * 100 + day.clip(0, 99)


def _check_days(table: Table, column: str, days: np.ndarray, daily: bool, calendar: str) -> None:
    """The date of an annual value may have 00 for a month or a day that is not known."""
    if daily and not (days % 100).any():
        raise ValueError(
            f"{table.name} is monthly: {column!r} has no days. Totals and means have no daily "
            "extreme. If it holds each month's extreme, use read_maxima (leave out --daily) with "
            f"{option('duplicates', 'min' if table.options.minima else 'max')}."
        )
    for day in pd.unique(days).tolist():
        whole = day if daily else day + 100 * (not day // 100 % 100) + (not day % 100)
        if not exists(whole, calendar):
            problem = f"is not a day of the {calendar} calendar. Correct it, or remove the row."
            raise table.error(column, days == day, problem)


def _zones(table: Table, column: str) -> set[str]:
    return {
        z[1] for cell in table.take(slice(100)).distinct(column)[1] if (z := _ZONE.search(cell))
    }


def is_utc(table: Table, column: str) -> bool:
    """Whether a column's stamps are in UTC, which the user has not chosen for them."""
    zones = _zones(table, column)
    return bool(zones) and not (table.options.timezone or re.search("[1-9]", "".join(zones)))


def _in_zone(table: Table, column: str, zone: str) -> Table:
    if not _zones(table, column):
        raise ValueError(
            f"{table.name}: the times in {column!r} state no zone, so they cannot be moved to "
            f"another. Leave out {option('timezone')}, or end them with Z if they are in UTC."
        )
    places, cells = table.distinct(column)
    iso = [re.sub(" ?(UTC|GMT)$", "Z", cell) if _ZONE.search(cell) else "" for cell in cells]
    stamps = pd.to_datetime(iso, utc=True, format="ISO8601", errors="coerce")
    if (bad := stamps.isna()[places]).any():
        raise table.error(column, bad, "is not a time with a zone. Write YYYY-MM-DDThh:mmZ.")
    local = stamps.tz_convert(zone).tz_localize(None)[places]
    return replace(table, frame=table.frame.assign(**{column: local}))


def _clock(table: Table, columns: list[str]) -> np.ndarray:
    """Each row's time of day as HHMM, from its date or from columns of hours and minutes."""
    options, clock = table.options, np.zeros(len(table.frame), np.int32)
    # Only readings through the day have such columns. Elsewhere "hr" may be a humidity.
    roles = ("date", "hour") if options.duplicates or options.stamps or options.durations else ()
    beside = [name for role in roles for name in usual(role, table.columns)]
    for column in dict.fromkeys([*columns[: len(columns) == 1], *beside]):
        if (typed := _typed(table, column)) is not None:
            clock = clock | (typed.hour * 100 + typed.minute).to_numpy(np.int64)
            continue
        places, cells = table.distinct(column)
        found = (_CLOCK.search(cell) for cell in cells)
        hhmm = np.array(
            [int(f[1] or f[3]) * 100 + int(f[2] or f[4] or 0) if f else 0 for f in found]
        )
        clock = clock + hhmm[places] // 100 if key(column) == "minute" else clock | hhmm[places]
    return clock


def _dates_beside(table: Table, column: str, years: np.ndarray, calendar: str) -> Times:
    """The dates that stand beside a column of years, if those are their calendar years."""
    date, parts = table.find("date"), [column, table.find("month"), table.find("day")]
    columns = [date] if date else [name for name in parts if name]
    if len(columns) != (1 if date else 3) or is_water_year(column):
        return {}
    try:
        days = _days(table, columns, need_days=False)
    except ValueError:  # they are not needed, so they may be absent or in any form
        return {}
    _check_days(table, columns[-1], days, False, calendar)
    if (days // 10000 == years).all():
        return {"day": days}
    if date and (np.abs(days // 10000 - years) <= 1).all():
        _name_rival(table, column, "date", date)
    return {}


def other_years(table: Table, column: str) -> list[str]:
    """The other columns of years, such as the water year beside the calendar year."""
    if _has_dates(table, column) or table.frame.columns.has_duplicates:
        return []
    first = table.frame.iloc[0].map(as_text)
    years, like = _whole(table, column, "year"), []
    for name in first.index[first.map(year_label).notna()].drop(column, errors="ignore"):
        places, cells = table.distinct(name)
        own = np.array([year_label(cell) or 0 for cell in cells])[places]
        like += [name] if len(cells) > 2 and (np.abs(own - years) <= 1).all() else []
    return like


def _name_rival(table: Table, column: str, role: str, rival: str) -> None:
    options = table.options
    settled = options.months and is_water_year(column) != is_water_year(rival)
    if not (settled or options.column("year")):
        cure = (
            f"Choose with {options.advice('columns', {role: rival})}, or confirm with "
            f"{options.advice('columns', {'year': column})}."
        )
        options.log.note(YEAR, f"the years are those of {column!r}, not of {rival!r}", cure)


def times_of(
    table: Table, columns: list[str], daily: bool, calendar: str = STANDARD_CALENDAR
) -> Times:
    """The days if `daily`, or else the years, in one column or those of year, month and day."""
    options, column = table.options, columns[0]
    months = options.months or table.stated.months
    if not (daily or len(columns) > 1 or _has_dates(table, column)):
        years = years_of(table, column)
        if months:
            options.log.note(YEAR, f"{kind_of_year(months)}; the years are the file's own")
        for rival in other_years(table, column):
            if (years_of(table, rival) != years).any():
                _name_rival(table, column, "year", rival)
        return {"time": years} | _dates_beside(table, column, years, calendar)
    table = _in_zone(table, column, options.timezone) if options.timezone else table
    days = _days(table, columns, need_days=daily or months not in (None, (1, 12)))
    _check_days(table, columns[-1], days, daily, calendar)
    clock = _clock(table, columns)
    if options.stamps == "end":
        ends = (clock == 0) & (days % 100 > 0)
        days[ends], clock[ends] = day_before(days[ends], calendar), 2400
        options.log.note(YEAR, "each stamp at 00:00 was taken to end the day before")
    timed = {"clock": clock} if clock.any() else {}
    if daily:
        return {"time": days} | timed
    _plausible(table, column, days // 10000)
    options.log.note(YEAR, kind_of_year(months) if months else "the calendar year of each date")
    months = months or (1, 12)
    if (outside := ~in_block(days, months) & (days % 10000 > 0)).any():
        problem = (
            f"is not in the months {months[0]} to {months[1]}. Correct {option('months')}, or for "
            "daily series use block_maxima (--daily)."
        )
        raise table.error(columns[-1], outside, problem)
    return {"time": block_of(days, months), "day": days} | timed
