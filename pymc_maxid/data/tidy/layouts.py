"""Recognising and reading long tables, and wide ones with stations across or down."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_maxid.data.log import SOURCE
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table import units
from pymc_maxid.data.table.cells import GAPS, date_parts, is_trace, number, year_label
from pymc_maxid.data.table.flags import REMARKS
from pymc_maxid.data.table.names import (
    extreme_of,
    is_duration,
    is_water_year,
    key,
    roles_in,
    split_units,
    usual,
)
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.times import (
    STANDARD_CALENDAR,
    is_utc,
    other_years,
    times_of,
    water_years,
)
from pymc_maxid.data.tidy.qualifiers import (
    Qualifiers,
    quantity_of,
    statistic_of,
    tells_apart,
    variable_name,
)
from pymc_maxid.data.tidy.records import Records, stack, station_ids, with_ids

#: Columns with these names may number the rows or flag them, and not name the station.
VAGUE_IDS = ("id", "code", "name", "location")
_STATION_ID = re.compile(r"(station|site|location|gau?ge)(id|no|number|code)$")


def _is_time(cell: str) -> bool:
    return bool(year_label(cell) or date_parts(cell))


def time_columns(table: Table, daily: bool) -> list[str]:
    """The column of years or dates, or the three of year, month and day."""
    year, date = table.find("year"), table.find("date")
    if not (daily or table.options.months or table.stated.months):
        column = date if table.options.column("date") or not year else year
        return [] if column is None else [column]
    parts = [name for name in (year, table.find("month"), table.find("day")) if name]
    if len(parts) == 3 and not table.options.column("date"):
        return parts
    if daily:
        return [date] if date else [n for n in [table.find("day")] if n and len(parts) == 1]
    if not table.options.column("year"):
        year = next(iter(water_years(table.columns, table.options.months)), year)
    column = year if table.options.column("year") or not date else date
    return [] if column is None else [column]


def _clock_parts(table: Table) -> set[str]:
    """The columns that may hold a part of a row's time."""
    parts = {table.find(role) or "" for role in ("year", "date", "month", "day")}
    return parts | {*usual("hour", table.columns), *usual("date", table.columns)}


def constant(table: Table, column: str, groups: np.ndarray, gaps: bool = True) -> bool:
    """Whether a column has one value in each group, apart from any `gaps`."""
    places, cells = table.distinct(column)
    filled = np.array([bool(cell) or not gaps for cell in cells])[places]
    return not (pd.Series(places[filled]).groupby(groups[filled]).nunique() > 1).any()


def _is_prose(table: Table, column: str) -> bool:
    """Whether a column holds words, and no numbers."""
    cells = table.distinct(column)[1]
    words = [cell for cell in cells if cell.casefold() not in GAPS and not is_trace(cell)]
    return bool(words) and not any(map(number, cells))


def _are_marks(table: Table, column: str) -> bool:
    """Whether a column is mostly empty, and otherwise holds short marks such as E or *."""
    places, cells = table.distinct(column)
    short = all(len(cell) <= 3 and not number(cell) for cell in cells)
    return short and not cells[np.bincount(places).argmax()]


def if_durations(names: Sequence[str]) -> str:
    """Advice about headers that are numbers, and so may be durations."""
    if len(names) < 2 or not all(re.fullmatch(r"\D{0,9}\d[\d.]{0,5}", name) for name in names):
        return ""
    return f" If {some(names, 3)} are durations, state their unit with {option('duration_units')}."


def _value_column(table: Table, others: list[str], aside: list[str]) -> str:
    if table.options.column("value") or "value" in table.stated.roles:
        return str(table.find("value"))
    numeric = [name for name in others if not _is_prose(table, name)]
    varying = [name for name in numeric if name not in aside]
    candidates = varying or numeric or others
    likely = usual("value", candidates) or candidates
    if len(likely) != 1:
        wanted = "minima" if table.options.minima else "maxima"
        likely = sorted(likely, key=lambda name: (is_duration(name), extreme_of(name) != wanted))
        example = table.options.advice("columns", {"value": likely[0] if likely else "NAME"})
        what = f"single column of values (candidates: {some(likely) or 'none'})"
        raise table.lacks(what, f"Choose one, as in {example}.{if_durations(likely)}")
    return likely[0]


def _place_columns(table: Table, columns: list[str]) -> list[str]:
    named = [table.options.column("lon"), table.options.column("lat"), "geometry"]
    named += [table.stated.roles.get(role) for role in ("x", "y")]
    planar = table.find("x") and table.find("y")
    roles = ("lon", "lat", "x", "y") if planar else ("lon", "lat")
    return [n for n in columns if n in named or any(usual(role, [n]) for role in roles)]


def _name_unused(table: Table, value: str, unused: list[str], quiet: bool) -> None:
    chosen = quiet or table.options.column("value") or "value" in table.stated.roles
    text = f"the values were taken from {value!r}, and {some(map(repr, unused))} left out"
    cure = f"Confirm with {table.options.advice('columns', {'value': value})}, or name another."
    table.options.log.note(SOURCE, text, "" if chosen else cure)


def _told_apart(table: Table) -> Table:
    """Beside a known column of values, repeated names get underscores, which mean nothing."""
    if table.columns.count(table.find("value") or "") != 1:
        return table
    seen = pd.Series(table.columns).groupby(table.columns).cumcount()
    names = [name + "_" * n for name, n in zip(table.columns, seen, strict=True)]
    return replace(table, frame=table.frame.set_axis(names, axis=1))


def _long(given: Table, station: str, when: list[str], daily: bool, calendar: str) -> Records:
    ids, times = station_ids(given, station), times_of(given, when, daily, calendar)
    table = _told_apart(given)
    groups, time, clock = pd.factorize(ids)[0], times["time"], _clock_parts(table)
    years = [] if daily else other_years(table, when[0])
    spent = {"", *when, station, *map(table.find, ("station", "year", "date"))}
    rest = [name for name in table.columns if name not in spent]
    where = _place_columns(table, rest)
    others = [name for name in rest if name not in where]
    qualifiers = Qualifiers(table, others, daily)
    # An empty cell among flags means that all is well, so it counts as one of their values.
    remarks = [name for name in qualifiers.flags if REMARKS.search(name.lower())]
    sparse = {*qualifiers.flags, *qualifiers.periods} - set(remarks)
    gaps = {name: name not in sparse and not _are_marks(table, name) for name in others}
    of_station = [name for name in others if constant(table, name, groups, gaps[name])]
    timeless = [name for name in others if name not in (*clock, *years)]
    # "hr" may be a humidity and "dia" a diameter, if nothing else varies.
    if set(timeless) <= set(of_station):
        timeless = [n for n in others if key(n) not in ("month", "day", "date", "time")] or others
    rivals = [name for name in timeless if name not in of_station]
    of_year = [] if daily else [name for name in rivals if constant(table, name, time, gaps[name])]
    # Where each year has one row, any column is constant in it, and may as well be the value.
    aside = of_station + (of_year if pd.Index(time).has_duplicates else [])
    plain = [name for name in timeless if name not in qualifiers.columns]
    splitting = [n for n in rivals if not usual("value", [n]) and n != table.find("value")]
    splitting.sort(key=is_duration, reverse=True)
    apart = tells_apart(table, splitting if len(rivals) > 1 else [], groups, time)
    unused = [name for name in plain if name in rivals and name not in aside]
    value = _value_column(table, plain or timeless, [*aside, *(apart or ())[:1]])
    given.check_single(value, *where, *qualifiers.columns)
    varying = [name for name in plain if name in rivals and name != value and not apart]
    flagging = qualifiers.adopt(value, varying, aside)
    prose = [name for name in of_year if _is_prose(table, name)]
    if unused := [name for name in unused if name not in (value, *flagging, *prose)]:
        _name_unused(table, value, unused, quiet=bool(apart))
    numbers, typed = table.values(value)
    # With one station, every column is constant in each year.
    shown = of_station + [name for name in of_year if qualifiers.flags.get(name) and groups.any()]
    qualifiers.screen(value, numbers, set(shown) - set(remarks))
    stated, (long_name, unit) = qualifiers.convert(value, numbers), split_units(value)
    if typed and unit and typed != unit:
        raise ValueError(f"{table.name}: the cells of {value!r} are in {typed}. Rename the column.")
    of_year += [n for n in years if n in others and n != "year" and constant(table, n, time)]
    stale = [name for name in qualifiers.units if qualifiers.is_spent(name)]
    of_station, of_year = (
        [n for n in names if n not in (value, *stale, *quantity_of(table, value).flags)]
        for names in (of_station, of_year)
    )
    places = with_ids(table, ids, [n for n in rest if n in where + of_station and n != value])
    places = places.take(~places.frame.apply(lambda c: c.factorize()[0]).duplicated().to_numpy())
    return Records(
        stack(ids, numbers, table.frame.index, **times),
        table.name,
        quantity_of(table, value).long_name or variable_name(table) or long_name,
        stated or unit or typed,
        calendar,
        places,
        table.covariates(of_year).groupby(time).first(),
        variable=variable_name(table) or value,
        statistic=statistic_of(table),
        apart=apart,
    )


def _parsed(table: Table, columns: list[str]) -> tuple[np.ndarray, list[str]]:
    shape = (len(table.frame), len(columns))
    if len({table[name].dtype for name in columns}) == 1:
        # Parsed together, the columns share their evidence about the decimal mark.
        cells = pd.DataFrame({"value": table.frame[columns].to_numpy().ravel()})
        try:
            values, unit = replace(table, frame=cells).values("value")
            return values.reshape(shape), [unit] * len(columns)
        except ValueError:
            for name in columns:  # again, for a message that names the cell
                table.values(name)
            raise
    parsed = [table.values(name) for name in columns]
    return np.column_stack([values for values, _ in parsed]), [unit for _, unit in parsed]


def _block(
    table: Table,
    columns: list[str],
    qualifiers: Qualifiers,
    headed: Sequence[str] = (),
    covariates: Sequence[str] = (),
) -> tuple[np.ndarray, str]:
    """Columns of values as (row, column), and their unit. `headed` has the headers' units."""
    numbers, typed = _parsed(table, columns)
    counts: Counter[str] = Counter()
    for i, name in enumerate(columns):
        typed[i] = typed[i] or (headed[i] if headed else "")
        if qualifiers.columns:
            qualifiers.screen(name, numbers[:, i], covariates)
            typed[i] = qualifiers.convert(name, numbers[:, i]) or typed[i]
        if typed[i]:
            counts[typed[i]] += int(np.isfinite(numbers[:, i]).sum())
    unit = units.common_unit(counts, table.name, table.options)
    if len(counts) > 1:
        for i, own in enumerate(typed):
            numbers[:, i] = units.convert(numbers[:, i], own, unit)
    return numbers, unit


def _stations_across(table: Table, when: list[str], daily: bool) -> Records:
    skipped = {"", *when, table.find("year"), table.find("date")}
    columns = [name for name in table.columns if name not in skipped and not is_water_year(name)]
    qualifiers = Qualifiers(table, columns, daily, wide=True)
    # Where no day repeats, a column called HH is a station.
    hours = usual("hour", columns) if daily and table.frame.duplicated(when).any() else []
    columns = [name for name in columns if name not in (*qualifiers.columns, *hours)]
    labels = table.ids(when[0])
    if not columns or (len(when) == 1 and len(set(labels)) <= len(labels) / 2 and not daily):
        raise table.unnamed("station column", "station")
    if 0 < len(remarks := [n for n in columns if _is_prose(table, n)]) < len(columns):
        warn(f"{table.name}: the column(s) {some(remarks)} hold no numbers, and were left out.")
        columns = [name for name in columns if name not in remarks]
    names, headed = zip(
        *(split_units(n) if n[-1] in ")]" else (n, "") for n in columns), strict=True
    )
    # Brackets that differ and hold no units, such as "Paris (Nord)", are part of the ids.
    mixed = len(set(headed)) > 1 and not all(map(units.size_of, headed))
    if mixed or len(set(names)) < len(names):
        names, headed = tuple(columns), ()
    ids = replace(table, frame=pd.DataFrame({"id": names})).ids("id")
    places = None
    # Rows above the first time that are labelled lon, lat, elevation and so on.
    top = next((i for i, label in enumerate(labels) if any(map(str.isdigit, label))), 0)
    if roles_in(labels[:top]) & {"lon", "x"}:
        about = table.frame[columns].iloc[:top].set_axis(labels[:top]).T
        places = with_ids(replace(table, frame=about), ids, list(labels[:top]))
        table = table.take(slice(top, None))
        qualifiers = Qualifiers(table, sorted(qualifiers.columns), daily, wide=True)
    times = times_of(table, when, daily)
    numbers, unit = _block(table, columns, qualifiers, headed)
    apart = tells_apart(table, [name for name in remarks if name not in columns], times["time"])
    down = {name: part[:, None] for name, part in times.items()}
    values = stack(ids, numbers, table.frame.index.to_numpy()[:, None], **down)
    # A lone column is one gauge, and its header may name the quantity, as in precip_in.
    quantity, named = split_units(columns[0]) if len(columns) == 1 else ("", "")
    quantity = variable_name(table) or (quantity if named else "")
    return Records(values, table.name, quantity, unit or named, places=places, apart=apart)


def _stations_down(table: Table, station: str, columns: list[str], daily: bool) -> Records:
    ids = station_ids(table, station)
    header = replace(table, frame=pd.DataFrame({"header": columns}, ["of names"] * len(columns)))
    rest = [name for name in table.columns if name != station and name not in columns]
    qualifiers = Qualifiers(table, rest, daily, wide=True)
    rest = [name for name in rest if not qualifiers.is_spent(name)]
    time = times_of(header, ["header"], daily)["time"]
    numbers, unit = _block(table, columns, qualifiers, covariates=rest)
    if odd := [name for name in rest if name[:1].isdigit()]:
        raise ValueError(f"{table.name}: the column(s) {some(odd)} are not years. Rename them.")
    values = stack(ids[:, None], numbers, table.frame.index.to_numpy()[:, None], time=time)
    apart = tells_apart(table, rest, ids)
    places = with_ids(table, ids, [name for name in rest if not apart or name != apart[0]])
    return Records(values, table.name, variable_name(table), unit, places=places, apart=apart)


def has_times(table: Table) -> bool:
    """Whether a table has years or dates, down a column or across its header."""
    return bool(time_columns(table, False)) or sum(map(_is_time, table.columns)) > 1


def from_table(table: Table, daily: bool, calendar: str = STANDARD_CALENDAR) -> Records:
    """Recognise the layout of a table whose rows have been `selected`, and read it."""
    records = _by_layout(table, daily, calendar)
    records.months = table.options.months or table.stated.months
    if table.stated.step:
        records.values["step"] = table.stated.step
    records.utc = any(is_utc(table, name) for name in time_columns(table, daily))
    return records


def _station_column(table: Table, when: list[str]) -> str | None:
    """The column of stations. One that is called "id" may number the rows instead."""
    found, rows = table.find("station"), len(table.frame)
    if not (found and when and key(found) in VAGUE_IDS) or table.options.column("station"):
        return found
    if len(table.distinct(found)[1]) < rows or len(table.distinct(when[-1])[1]) < 5:
        return found
    named = [name for name in table.columns if _STATION_ID.search(key(name))]
    if len(named) != 1:
        raise table.unnamed(f"station column ({found!r} differs on every row)", "station")
    table.options.log.note(SOURCE, f"the stations are {named[0]!r}; {found!r} numbers the rows")
    return named[0]


def _by_layout(table: Table, daily: bool, calendar: str) -> Records:
    when, first = time_columns(table, daily), table.columns[0]
    station = _station_column(table, when)
    if when and station:
        return _long(table, station, when, daily, calendar)
    if when and not table.options.column("value"):
        return _stations_across(table, when, daily)
    across = [name for name in table.columns if _is_time(name)]
    labels = table.distinct(first)[1]
    down = sum(map(_is_time, labels)) > 0.7 * sum(any(map(str.isdigit, c)) for c in labels) > 0
    mostly_times = len(across) > max(1, sum(name[:1].isdigit() for name in table.columns) / 2)
    # A number in the corner means that the header is missing.
    if not when and (station or not number(first)):
        if mostly_times and (station or not down):
            return _stations_down(table, station or first, across, daily)
        if down and not mostly_times and first in ("", station):
            return _stations_across(table, [first], daily)
        if not first:
            raise table.lacks("name for its first column", "Call it 'station', 'year' or 'date'.")
    role = "station" if when else "date" if daily else "year"
    cure = f"Name it with {table.options.advice('columns', {role: 'NAME'})}"
    if role == "date":
        parts = {part: table.find(part) or "NAME" for part in ("year", "month", "day")}
        cure += f", or its parts with {table.options.advice('columns', parts)}"
        if table.find("month") and not table.find("day"):
            cure += ". If it is monthly, only each month's extreme will do: use read_maxima"
        elif table.find("year"):
            cure += ". For one value a year, use read_maxima (leave out --daily)"
    raise table.lacks(
        f"{role} column",
        f"{cure}. If the file has no header, name all of its columns in order, as in "
        f"{option('names', ['station', 'date' if daily else 'year', 'value'])}.",
    )
