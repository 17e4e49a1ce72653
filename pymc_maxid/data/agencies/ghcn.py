"""GHCN-Daily as archived: .dly files, by-station and by-year CSV, and ghcnd-stations.txt.

The layouts, elements and flags are those of NOAA's ``readme.txt`` for the data set.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_maxid.data.open.file import File, decimals
from pymc_maxid.data.open.header import find_table
from pymc_maxid.data.open.text import split_cells
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.names import key, roles_in
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Quantity, Stated

ELEMENTS = {
    "PRCP": Quantity("precipitation", "mm", 10),
    "SNOW": Quantity("snowfall", "mm"),
    "SNWD": Quantity("snow depth", "mm"),
    "TMAX": Quantity("maximum temperature", "degC", 10),
    "TMIN": Quantity("minimum temperature", "degC", 10),
    "TAVG": Quantity("average temperature", "degC", 10),
    "TOBS": Quantity("temperature at observation", "degC", 10),
    "EVAP": Quantity("pan evaporation", "mm", 10),
    "WESD": Quantity("water equivalent of snow on the ground", "mm", 10),
    "WESF": Quantity("water equivalent of snowfall", "mm", 10),
    "AWND": Quantity("average wind speed", "m/s", 10),
    "WSFG": Quantity("peak gust", "m/s", 10),
    **{f"WSF{span}": Quantity("fastest wind speed", "m/s", 10) for span in "125IM"},
}
#: Totals and extremes over several days are elements of their own.
MULTIDAY = {"MDPR": "PRCP", "MDSF": "SNOW", "MDTX": "TMAX", "MDTN": "TMIN", "MDEV": "EVAP"}

_MONTH = re.compile(r"\S{11}\d{6}[A-Z][A-Z\d]{3}[ \d-]")
_VALUE = r"(?: {4}\d| {3}[\d-]\d| {2}[\d-]\d{2}| [\d-]\d{3}|[\d-]\d{4})"
_WHOLE_MONTH = re.compile(r"\S{11}\d{4}(0[1-9]|1[0-2])\w{4}(" + _VALUE + "...){31}")
_DAY = re.compile(r'"?\w{11}[" ]*[,; ][" ]*\d{4}-?\d\d-?\d\d(\.0)?[" ]*[,; ][" ]*[A-Z][A-Z\d]{3}\b')
_STATION = re.compile(r"\S{11} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} [ \d-]{4}\.\d( .*)?")
_BY_STATION = ["station", "date", "element", "value", "mflag", "qflag", "sflag", "obstime"]
_STATION_FIELDS = {
    "station": (0, 11),
    "lat": (12, 20),
    "lon": (21, 30),
    "elevation": (31, 37),
    "state": (38, 40),
    "name": (41, 71),
}


def _series(table: Table) -> Table:
    """State what a table with the columns element, value, mflag and qflag means."""
    elements = table.frame["element"].astype("category")
    gathered = np.where(elements.isin(MULTIDAY), "multiday", "")
    daily = elements.map(lambda element: MULTIDAY.get(element, element))
    frame = table.frame.assign(element=daily, period=pd.Categorical(gathered))
    schemes = {"qflag": flags.GHCN, "mflag": flags.GHCN_MEASUREMENT, "period": flags.MULTIDAY}
    other = Quantity(evidence="the values are as archived; see the data set's readme.txt")
    quantities = {
        element: replace(ELEMENTS.get(element, other), flags=schemes) for element in daily.unique()
    }
    stated = Stated("GHCN-Daily", {"value": "value"}, quantities, missing=(-9999,))
    return replace(table, frame=frame, stated=stated)


def _dly(file: File) -> Table:
    rows, lines = zip(*((i, line.strip().ljust(269)) for i, line in file.lines()), strict=True)
    for row, line in zip(rows, lines, strict=True):
        if not (_WHOLE_MONTH.fullmatch(line) and line.isascii()):
            raise file.bad_line(row, line, "a month of GHCN-Daily, with 31 values in 269 columns")
    day = np.dtype([("value", "S5"), ("mflag", "S1"), ("qflag", "S1"), ("sflag", "S1")])
    fields = [("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4")]
    months = np.frombuffer("".join(lines).encode(), [*fields, ("days", day, 31)])
    values = months["days"]["value"].astype(int)
    # Every month has 31 days, and those that do not exist are missing.
    month, days = np.nonzero(values != -9999)
    if not len(month):
        raise ValueError(f"{file.name} has no values: every day is -9999.")
    columns = {
        "station": pd.Categorical(months["station"].astype(str))[month],
        "year": months["year"].astype(int)[month],
        "month": months["month"].astype(int)[month],
        "day": days + 1,
        "element": pd.Categorical(months["element"].astype(str))[month],
        "value": values[month, days],
        **{n: pd.Categorical(months["days"][n][month, days].astype(str)) for n in _BY_STATION[4:6]},
    }
    return _series(Table(pd.DataFrame(columns, np.array(rows)[month]), file.name, file.options))


def _stations(file: File) -> Table:
    lines = dict(file.lines())
    for row, line in lines.items():
        if not _STATION.fullmatch(line.strip()):
            raise file.bad_line(row, line, "a station in the columns of ghcnd-stations.txt")
    text = pd.Series(lines).str.strip()
    frame = pd.DataFrame({n: text.str[a:b].str.strip() for n, (a, b) in _STATION_FIELDS.items()})
    return Table(frame, file.name, file.options, stated=Stated("GHCN-Daily", missing=(-999.9,)))


def _without_header(file: File) -> Table | None:
    days = [bool(_DAY.match(line)) for line in file.head]
    if file.options.names or sum(days) <= len(days) / 2:
        return None
    above = re.split(r"[,; ]", " ".join(file.head[: days.index(True)][-1:]))
    grid = split_cells(file.text, file.name)
    if len(roles_in(above)) > 1 or "element" in map(key, above) or grid.shape[1] < 6:
        return None
    # Empty columns at the end would not count towards the table's width.
    width = grid.astype(bool).any().to_numpy().nonzero()[0][-1] + 1
    names = [*_BY_STATION, *map(str, range(width))][:width]
    frame = find_table(grid, file.name, replace(file.options, names=names))
    frame = frame.reindex(columns=_BY_STATION, fill_value="")
    return interpret(Table(frame, file.name, file.options))


def read(file: File) -> Table | None:
    if any(map(_MONTH.match, file.head[:3])) or file.suffix == ".dly":
        return _dly(file) if file.head else None
    if _STATION.fullmatch(file.text[:2000].replace("\xa0", " ").strip().partition("\n")[0].strip()):
        return _stations(file)
    return _without_header(file)


def interpret(table: Table) -> Table | None:
    """The by-station layout, which some of NOAA's servers give a header."""
    aliases = {"id": "station", "datavalue": "value", "datetime": "date"}
    names = [aliases.get(key(name), key(name)) for name in table.columns]
    if names[:6] != _BY_STATION[:6]:
        return None
    renamed = table.frame.set_axis(names, axis=1)
    if decimals(table, table.columns[3]):
        return None
    # The user's names for the columns no longer apply, but a choice of element does.
    own = {key(name) for name in table.columns}
    roles = {r: name for r, name in (table.options.columns or {}).items() if key(name) not in own}
    frame = renamed[_BY_STATION[:6]]
    return _series(replace(table, frame=frame, options=replace(table.options, columns=roles)))
