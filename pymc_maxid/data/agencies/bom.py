"""The Australian Bureau of Meteorology's daily CSV files, and the notes that come with them."""

import re
from dataclasses import replace

import pandas as pd

from pymc_maxid.data.open.file import File
from pymc_maxid.data.table.flags import Scheme
from pymc_maxid.data.table.names import key, split_units
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Quantity, Stated

_FORMAT = "Bureau of Meteorology"
# Values in which errors were found are not published, so N does not mean a failure.
_QUALITY = Scheme(
    bad={"W": "wrong", "S": "suspect", "I": "inconsistent"},
    harmless={"Y": "", "N": "not through all quality control yet"},
)
_STATION = re.compile(r"(bureauofmeteorology)?stationnumber")
_VALUE = re.compile(r"rainfallamount.*|m..imumtemperature.*|dailyglobalsolarexposure.*")
_NOTES = {
    "station": r"Bureau of Meteorology station number",
    "name": r"Station name",
    "lat": r"Latitude \(decimal degrees[^:]*",
    "lon": r"Longitude \(decimal degrees[^:]*",
    "elevation": r"Height of station above mean sea level[^:]*",
}


def read(file: File) -> Table | None:
    """A station's note, as a table of one place."""
    text = "\n".join(file.head)
    found = {n: re.search(rf"^{label}: ?(.*)", text, re.M | re.I) for n, label in _NOTES.items()}
    if not (found["station"] and found["lat"] and found["lon"]):
        return None
    frame = pd.DataFrame({name: cell[1] for name, cell in found.items() if cell}, [1])
    return Table(frame, file.name, file.options, stated=Stated(_FORMAT))


def interpret(table: Table) -> Table | None:
    station, value = (
        next((name for name in table.columns if pattern.fullmatch(key(name))), None)
        for pattern in (_STATION, _VALUE)
    )
    product = [name for name in table.columns if key(name) == "productcode"]
    if not (station and value and (product or "bureau" in key(station))):
        return None
    long_name, unit = split_units(value)
    quality = {name: _QUALITY for name in table.columns if key(name) == "quality"}
    quantity = Quantity(long_name, "degC" if key(unit) == "degreec" else unit, flags=quality)
    # Spreadsheets take the zeros off the six digits.
    ids = pd.Series(table.ids(station), table.frame.index).str.replace(
        r"^\d+$", lambda digits: digits[0].zfill(6), regex=True
    )
    frame = table.frame.drop(columns=product).assign(**{station: ids})
    stated = Stated(_FORMAT, {"station": station, "value": value}, {value: quantity})
    return replace(table, frame=frame, stated=stated)
