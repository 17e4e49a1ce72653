"""The time of each row: a year, or a day as the integer YYYYMMDD in any CF calendar."""

import cftime
import numpy as np

from pymc_maxid.data.cells import date_parts, number, year_label
from pymc_maxid.data.table import Table

STANDARD_CALENDAR = "proleptic_gregorian"


def _whole(table: Table, column: str, what: str) -> np.ndarray:
    places, cells = table.distinct(column)
    labels = [year_label(cell) for cell in cells]
    if all(labels):
        return np.array(labels)[places]
    parsed = [number(cell, ".") or number(cell, ",") or (np.nan, "") for cell in cells]
    values = np.array([value for value, _ in parsed])[places]
    if (bad := (values != np.round(values)) | (np.abs(values) > 1e6)).any():
        raise table.error(column, bad, f"is not a {what}. Write it as one, or remove the row.")
    return values.astype(np.int64)


def _dates(table: Table, column: str, need_days: bool) -> np.ndarray:
    places, cells = table.distinct(column)
    parts = [date_parts(cell) for cell in cells]
    if None in parts:
        problem = "is not a date with a four-digit year. Write dates as YYYY-MM-DD."
        raise table.error(column, places == parts.index(None), problem)
    year, month, day, unsure = np.array(parts).T
    unsure = unsure.astype(bool)
    day_first, month_first = (month[unsure] > 12).any(), (day[unsure] > 12).any()
    if need_days and day_first == month_first and (doubt := unsure & (month != day)).any():
        problem = "may have the day or the month first. Write dates as YYYY-MM-DD."
        raise table.error(column, doubt[places], problem)
    if day_first:
        month, day = np.where(unsure, day, month), np.where(unsure, month, day)
    return (year * 10000 + month * 100 + day)[places]


def years_of(table: Table, column: str) -> np.ndarray:
    """The years (row,) in a column of years or dates."""
    cells = table.distinct(column)[1]
    if any(map(date_parts, cells[:20])):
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


def _days_of(table: Table, columns: list[str], calendar: str) -> np.ndarray:
    """The days (row,) in a column of dates, or in columns of year, month and day."""
    if len(columns) == 1:
        days = _dates(table, columns[0], need_days=True)
    else:
        year, month, day = (_whole(table, name, "whole number") for name in columns)
        days = year * 10000 + month.clip(0, 99) * 100 + day.clip(0, 99)
    for key in np.unique(days).tolist():
        try:
            cftime.datetime(key // 10000, key // 100 % 100, key % 100, calendar=calendar)
        except ValueError:
            problem = f"is not a day of the {calendar} calendar. Correct it, or remove the row."
            raise table.error(columns[-1], days == key, problem) from None
    return days


def times_of(
    table: Table, columns: list[str], daily: bool, calendar: str = STANDARD_CALENDAR
) -> np.ndarray:
    """Days for daily series, else years."""
    return _days_of(table, columns, calendar) if daily else years_of(table, columns[0])
