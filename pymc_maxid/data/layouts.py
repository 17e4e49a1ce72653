"""Recognising and reading long tables, and wide ones with stations across or down."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_maxid.data.cells import GAPS, date_parts, is_number, year_label
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.names import roles_in, split_units, usual
from pymc_maxid.data.records import Records, stack, station_ids, with_ids
from pymc_maxid.data.table import Table
from pymc_maxid.data.times import STANDARD_CALENDAR, times_of


def _is_time(cell: str) -> bool:
    return bool(year_label(cell) or date_parts(cell))


def _time_columns(table: Table, daily: bool) -> list[str]:
    year, date = table.find("year"), table.find("date")
    if not daily:
        column = date if table.options.column("date") or not year else year
        return [] if column is None else [column]
    parts = [name for name in (year, table.find("month"), table.find("day")) if name]
    if len(parts) == 3 and not table.options.column("date"):
        return parts
    return [date] if date else parts[-1:]


def _constant(table: Table, column: str, groups: np.ndarray) -> bool:
    """Whether a column has one value in each group, apart from empty cells."""
    places, cells = table.distinct(column)
    filled = np.array([bool(cell) for cell in cells])[places]
    return not (pd.Series(places[filled]).groupby(groups[filled]).nunique() > 1).any()


def _is_prose(table: Table, column: str) -> bool:
    """Whether a column holds words, and no numbers."""
    cells = table.distinct(column)[1]
    return not any(map(is_number, cells)) and any(c.casefold() not in GAPS for c in cells)


def _value_column(table: Table, others: list[str], covariates: list[str]) -> str:
    if table.options.column("value"):
        return str(table.find("value"))
    numeric = [name for name in others if not _is_prose(table, name)]
    varying = [name for name in numeric if name not in covariates]
    candidates = varying or numeric or others
    likely = usual("value", candidates) or candidates
    if len(likely) != 1:
        example = option("columns", {"value": likely[0] if likely else "NAME"})
        what = f"single column of values (candidates: {some(likely) or 'none'})"
        raise table.lacks(what, f"Choose with {example}.")
    return likely[0]


def _long(table: Table, station: str, when: list[str], daily: bool, calendar: str) -> Records:
    ids, time = station_ids(table, station), times_of(table, when, daily, calendar)
    groups = pd.factorize(ids)[0]
    calendar_parts = {table.find(role) for role in ("year", "date", "month", "day")}
    rest = [name for name in table.columns if name not in {"", station, *calendar_parts}]
    named = [table.options.column("lon"), table.options.column("lat"), "geometry"]
    planar = table.find("x") and table.find("y")
    roles = ("lon", "lat", "x", "y") if planar else ("lon", "lat")
    where = [n for n in rest if n in named or any(usual(role, [n]) for role in roles)]
    others = [name for name in rest if name not in where]
    of_station = [name for name in others if _constant(table, name, groups)]
    rivals = [name for name in others if name not in of_station]
    of_year = [] if daily else [name for name in rivals if _constant(table, name, time)]
    value = _value_column(table, others, of_station + of_year)
    of_year = [name for name in of_year if name != value]
    unused = [name for name in rivals if name not in (value, *of_year)]
    if unused and not table.options.column("value"):
        warn(
            f"{table.name}: the values were taken from {value!r}, and {some(map(repr, unused))} "
            f"left out. Confirm with {option('columns', {'value': value})}."
        )
    numbers, typed = table.measurements(value, table.options.missing)
    long_name, units = split_units(value)
    if typed and units and typed != units:
        raise ValueError(f"{table.name}: the cells of {value!r} are in {typed}. Rename the column.")
    places = with_ids(table, ids, [n for n in rest if n in where + of_station and n != value])
    places = places.take(~places.frame.apply(lambda c: c.factorize()[0]).duplicated().to_numpy())
    by_year = table.covariates(of_year).groupby(time).first()
    values = stack(ids, time, numbers, table.frame.index)
    return Records(values, table.name, long_name, units or typed, calendar, places, by_year)


def _block(table: Table, columns: list[str]) -> tuple[np.ndarray, str]:
    """Columns of values as (row, column), and their unit."""
    shape = (len(table.frame), len(columns))
    if len({table[name].dtype for name in columns}) == 1:
        # Parsed together, the columns share their evidence about the decimal mark.
        cells = pd.DataFrame({"value": table.frame[columns].to_numpy().ravel()})
        try:
            values, unit = replace(table, frame=cells).measurements("value", table.options.missing)
            return values.reshape(shape), unit
        except ValueError:
            for name in columns:  # again, for a message that names the cell
                table.measurements(name, table.options.missing)
            raise
    parsed = [table.measurements(name, table.options.missing) for name in columns]
    return np.column_stack([values for values, _ in parsed]), max(unit for _, unit in parsed)


def _stations_across(table: Table, when: list[str], daily: bool) -> Records:
    skipped = {"", *when, table.find("year"), table.find("date")}
    columns = [name for name in table.columns if name not in skipped]
    labels = table.ids(when[0])
    if not columns or (len(when) == 1 and len(set(labels)) <= len(labels) / 2 and not daily):
        raise table.lacks(
            "station column", f"Name it with {option('columns', {'station': 'NAME'})}."
        )
    if 0 < len(remarks := [n for n in columns if _is_prose(table, n)]) < len(columns):
        warn(f"{table.name}: the column(s) {some(remarks)} hold no numbers, and were left out.")
        columns = [name for name in columns if name not in remarks]
    names, units = zip(
        *(split_units(n) if n[-1] in ")]" else (n, "") for n in columns), strict=True
    )
    if len(set(units)) > 1 or len(set(names)) < len(names):
        names, units = tuple(columns), ("",)
    ids = replace(table, frame=pd.DataFrame({"id": names})).ids("id")
    places = None
    # Rows above the first time that are labelled lon, lat, elevation and so on.
    top = next((i for i, label in enumerate(labels) if any(map(str.isdigit, label))), 0)
    if roles_in(labels[:top]) & {"lon", "x"}:
        about = table.frame[columns].iloc[:top].set_axis(labels[:top]).T
        places = with_ids(replace(table, frame=about), ids, list(labels[:top]))
        table = table.take(slice(top, None))
    time, (numbers, typed) = times_of(table, when, daily), _block(table, columns)
    values = stack(ids, time[:, None], numbers, table.frame.index.to_numpy()[:, None])
    return Records(values, table.name, units=typed or units[0], places=places)


def _stations_down(table: Table, station: str, columns: list[str], daily: bool) -> Records:
    ids = station_ids(table, station)
    header = replace(table, frame=pd.DataFrame({"header": columns}, ["of names"] * len(columns)))
    time, (numbers, units) = times_of(header, ["header"], daily), _block(table, columns)
    rest = [name for name in table.columns if name != station and name not in columns]
    if odd := [name for name in rest if name[:1].isdigit()]:
        raise ValueError(f"{table.name}: the column(s) {some(odd)} are not years. Rename them.")
    values = stack(ids[:, None], time, numbers, table.frame.index.to_numpy()[:, None])
    return Records(values, table.name, units=units, places=with_ids(table, ids, rest))


def has_times(table: Table) -> bool:
    """Whether a table has years or dates, down a column or across its header."""
    return bool(_time_columns(table, False)) or sum(map(_is_time, table.columns)) > 1


def from_table(table: Table, daily: bool, calendar: str = STANDARD_CALENDAR) -> Records:
    """Recognise a table's layout, and read it."""
    station, when, first = table.find("station"), _time_columns(table, daily), table.columns[0]
    if when and station:
        return _long(table, station, when, daily, calendar)
    if when and not table.options.column("value"):
        return _stations_across(table, when, daily)
    across = [name for name in table.columns if _is_time(name)]
    labels = table.distinct(first)[1]
    down = sum(map(_is_time, labels)) > 0.7 * sum(any(map(str.isdigit, c)) for c in labels) > 0
    mostly_times = len(across) > max(1, sum(name[:1].isdigit() for name in table.columns) / 2)
    # A number in the corner means that the header is missing.
    if not when and (station or not is_number(first)):
        if mostly_times and (station or not down):
            return _stations_down(table, station or first, across, daily)
        if down and not mostly_times and first in ("", station):
            return _stations_across(table, [first], daily)
        if not first:
            raise table.lacks("name for its first column", "Call it 'station', 'year' or 'date'.")
    role = "station" if when else "date" if daily else "year"
    raise table.lacks(
        f"{role} column",
        f"Name it with {option('columns', {role: 'NAME'})}. If the file has no header, name all "
        f"of its columns in order, as in {option('names', ['station', 'year', 'value'])}.",
    )
