"""The time of each row: a year, or a day as the integer YYYYMMDD in any CF calendar."""

import calendar as names
from functools import lru_cache

import cftime
import numpy as np

from pymc_maxid.data.log import YEAR
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.cells import date_parts, month_number, number, year_label
from pymc_maxid.data.table.names import key
from pymc_maxid.data.table.table import Table

STANDARD_CALENDAR = "proleptic_gregorian"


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


def kind_of_year(months: tuple[int, int]) -> str:
    """A block of months in words."""
    first, last = months
    if months == (1, 12):
        return "calendar years"
    span = f"{names.month_name[first]} to {names.month_name[last]}"
    return f"{span}, named after the year in which it ends" if first > last else span


def _whole(table: Table, column: str, what: str) -> np.ndarray:
    places, cells = table.distinct(column)
    labels = [month_number(cell) if what == "month" else year_label(cell) for cell in cells]
    if all(labels):
        return np.array(labels)[places]
    parsed = [number(cell, ".") or number(cell, ",") or (np.nan, "") for cell in cells]
    values = np.array([value for value, _ in parsed])[places]
    if (bad := (values != np.round(values)) | (np.abs(values) > 1e6)).any():
        raise table.error(column, bad, f"is not a {what}. Write it as one, or remove the row.")
    return values.astype(np.int64)


def _dates(table: Table, column: str, need_days: bool) -> np.ndarray:
    """Unless `need_days`, a date whose day and month may be swapped gets 0 for both."""
    places, cells = table.distinct(column)
    parts = [date_parts(cell) for cell in cells]
    if None in parts:
        problem = "is not a date with a four-digit year. Write dates as YYYY-MM-DD."
        raise table.error(column, places == parts.index(None), problem)
    year, month, day, unsure = np.array(parts).T
    unsure = unsure.astype(bool)
    day_first, month_first = (month[unsure] > 12).any(), (day[unsure] > 12).any()
    doubt = unsure & (month != day) & (day_first == month_first)
    if need_days and doubt.any():
        problem = "may have the day or the month first. Write dates as YYYY-MM-DD."
        raise table.error(column, doubt[places], problem)
    if day_first:
        month, day = np.where(unsure, day, month), np.where(unsure, month, day)
    return (year * 10000 + np.where(doubt, 0, month * 100 + day))[places]


def _has_dates(table: Table, column: str) -> bool:
    return any(map(date_parts, table.distinct(column)[1][:20]))


def years_of(table: Table, column: str) -> np.ndarray:
    """The years (row,) in a column of years or dates."""
    if _has_dates(table, column):
        years = _dates(table, column, need_days=False) // 10000
    else:
        years = _whole(table, column, "year")
    ordered = np.unique(years)
    middle = np.median(years)
    # A slipped digit, or a spreadsheet's day number in place of a date. Years counted
    # from 1, as in simulations, may run as far as they like without a jump.
    stray = (np.abs(years - middle) > 300 + len(ordered)) | (ordered[0] > 9999)
    if stray.any():
        problem = "is not a plausible year. Write years in full, and dates as YYYY-MM-DD."
        raise table.error(column, stray, problem)
    return years


@lru_cache(maxsize=2**16)
def _exists(day: int, calendar: str) -> bool:
    try:
        cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar)
    except ValueError:
        return False
    return True


def _days(table: Table, columns: list[str], need_days: bool) -> np.ndarray:
    if len(columns) == 1:
        return _dates(table, columns[0], need_days)
    parts = zip(columns, ("year", "month", "day"), strict=True)
    year, month, day = (_whole(table, name, what) for name, what in parts)
    return year * 10000 + month.clip(0, 99) * 100 + day.clip(0, 99)


def _annual(table: Table, columns: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    years, log = years_of(table, columns[0]), table.options.log
    months = table.options.months or table.stated.months
    if len(columns) == 1 and not _has_dates(table, columns[0]):
        if months:
            log.note(YEAR, f"{kind_of_year(months)}; the years are the file's own")
        return years, None
    days = _days(table, columns, need_days=months not in (None, (1, 12)))
    if not months:
        log.note(YEAR, "the calendar year of each date")
        return years, days
    if (outside := ~in_block(days, months) & (days % 10000 > 0)).any():
        problem = (
            f"is not in the months {months[0]} to {months[1]}. Correct {option('months')}, or for "
            "daily series use block_maxima (--daily)."
        )
        raise table.error(columns[-1], outside, problem)
    log.note(YEAR, kind_of_year(months))
    return block_of(days, months), days


def dates_within(table: Table, years: np.ndarray) -> np.ndarray | None:
    """The dates that stand beside a column of years, if those are their calendar years."""
    parts, date = [table.find(role) for role in ("year", "month", "day")], table.find("date")
    columns = [date] if date else [name for name in parts if name]
    if len(columns) != (1 if date else 3) or key(parts[0]) in ("wateryear", "wy"):
        return None
    try:
        days = _days(table, columns, need_days=False)
    except ValueError:  # they are not needed, so their faults do not matter
        return None
    return days if (days // 10000 == years).all() else None


def times_of(
    table: Table, columns: list[str], daily: bool, calendar: str = STANDARD_CALENDAR
) -> tuple[np.ndarray, np.ndarray | None]:
    """The times (row,) in one column, or in columns of year, month and day.

    They are days for daily series. Otherwise they are years, and come with any dates given.
    """
    if not daily:
        return _annual(table, columns)
    days = _days(table, columns, need_days=True)
    for day in np.unique(days).tolist():
        if not _exists(day, calendar):
            problem = f"is not a day of the {calendar} calendar. Correct it, or remove the row."
            raise table.error(columns[-1], days == day, problem)
    return days, None
