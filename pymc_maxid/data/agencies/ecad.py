"""The European Climate Assessment & Dataset: daily series and stations.txt.

Each file describes its columns in the lines above its header.
"""

import html
import re
from dataclasses import replace

import pandas as pd

from pymc_maxid.data.open.file import File, decimals
from pymc_maxid.data.open.header import find_table
from pymc_maxid.data.open.text import split_cells
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.cells import clean
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Quantity, Stated

_ELEMENTS = {
    "RR": Quantity("precipitation", "mm", 10),
    "TX": Quantity("maximum temperature", "degC", 10),
    "TN": Quantity("minimum temperature", "degC", 10),
    "TG": Quantity("mean temperature", "degC", 10),
    "FX": Quantity("maximum wind gust", "m/s", 10),
    "FG": Quantity("mean wind speed", "m/s", 10),
    "PP": Quantity("sea level pressure", "hPa", 10),
    "SS": Quantity("sunshine", "h", 10),
    "SD": Quantity("snow depth", "cm"),
    "HU": Quantity("humidity", "%"),
    "QQ": Quantity("global radiation", "W m-2"),
}
_SEPARATOR = r'"? ?[,; ] ?"?'
_SERIES = re.compile(r'"?(STAID|SOUID)\b.*\bDATE\b.*\bQ_[A-Z]{2}\W*', re.IGNORECASE)
_STATIONS = re.compile(rf'"?STAID{_SEPARATOR}STANAME\b.*\bLAT\b.*', re.IGNORECASE)
_ANGLE = r"([+-]?)(\d+):(\d\d):(\d\d)"
# Names may hold commas, which are not quoted.
_STATION = re.compile(
    _SEPARATOR.join([r'"?(\d+)', "(.*?)", "([A-Za-z]{2})", _ANGLE, _ANGLE, r'(-?\d*)[",; ]*'])
)


def _degrees(sign: str, degrees: str, minutes: str, seconds: str) -> float:
    size = int(degrees) + int(minutes) / 60 + int(seconds) / 3600
    return -size if sign == "-" else size


def _stations(file: File, header: int) -> Table:
    rows = {}
    for i, line in file.lines():
        if i > header and re.search(r"\w", line):
            if not (found := _STATION.fullmatch(clean(line))):
                raise file.bad_line(i, line, "a station of ECA&D (id, name, country, position)")
            station, name, country, *angles, height = found.groups()
            rows[i] = station, name, country, _degrees(*angles[:4]), _degrees(*angles[4:]), height
    columns = ["station", "name", "country", "lat", "lon", "elevation"]
    frame = pd.DataFrame(list(rows.values()), list(rows), columns)
    return Table(frame, file.name, file.options, stated=Stated("ECA&D", missing=(-9999, -999)))


def read(file: File) -> Table | None:
    header = next((n for n in file.head if _SERIES.fullmatch(n) or _STATIONS.fullmatch(n)), None)
    if header is None:
        return None
    lines = file.text.split("\n")
    top = next(i for i, line in enumerate(lines) if clean(line) == header)
    if _STATIONS.fullmatch(header):
        return _stations(file, top + 1) if re.search(_ANGLE, "".join(lines[top:][:9])) else None
    # Blank lines in place of the description keep the rows' numbers.
    grid = split_cells("\n" * top + "\n".join(lines[top:]), file.name)
    table = Table(find_table(grid, file.name, file.options), file.name, file.options)
    return interpret(table, html.unescape("\n".join(lines[:top]))) or table


def interpret(table: Table, about: str = "") -> Table | None:
    """A series, with the lines `about` it unless it has lost them."""
    columns = {name.upper(): name for name in table.columns}
    elements = [name for name in columns if f"Q_{name}" in columns and len(name) == 2]
    if not (elements and "DATE" in columns and {"STAID", "SOUID"} & set(columns)):
        return None
    quantities = {}
    for element in elements:
        quantity = _ELEMENTS.get(element, Quantity())
        if said := re.search(rf"\b{element} *:.* in (0\.0*1|1) ", about):
            quantity = replace(quantity, divisor=round(1 / float(said[1])))
        if decimals(table, columns[element]):
            quantity = replace(quantity, divisor=1)
        quantities[columns[element]] = replace(
            quantity, flags={columns[f"Q_{element}"]: flags.ECAD}
        )
    frame = table.frame.drop(columns=columns.get("SOUID", []))
    if "STAID" not in columns and not table.find("station"):
        found = re.search(r"STAID:? *0*(\d+)", f"{about} {table.name}", re.IGNORECASE)
        frame = frame.assign(station=found[1]) if found else table.frame
    roles = {"value": columns[elements[0]]} if len(elements) == 1 else {}
    return replace(table, frame=frame, stated=Stated("ECA&D", roles, quantities, missing=(-9999,)))
