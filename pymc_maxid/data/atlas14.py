"""NOAA Atlas 14 annual maximum series: a title, then each station's line and its values."""

import re

import pandas as pd

from pymc_maxid.data.text import clean

_STATION = re.compile(r"([^,]+),(.*),([^,]*),([^,]*),([^,]*),([^,]*)")
_VALUE = re.compile(r"(?:(-?\d\d?)/-?\d\d?/)?(\d{4}) (\S+)")


def is_atlas14(text: str) -> bool:
    title = clean(text[:500].lstrip().partition("\n")[0])
    return bool(re.search(r"annual max.*(water ?year ?=|units in)", title, re.IGNORECASE))


def read_atlas14(text: str, name: str) -> pd.DataFrame:
    """A long table with inline coordinates and the values last, indexed by line number."""
    lines = [(i, tidy) for i, line in enumerate(text.split("\n"), 1) if (tidy := clean(line))]
    title = lines[0][1]
    units = re.search(r"units in (\w+)", title, re.IGNORECASE)
    start = re.search(r"water ?year ?= ?(\d+)", title, re.IGNORECASE)
    first_month = int(start[1]) if start else 1
    rows, station = {}, None
    for i, line in lines[1:]:
        if (value := _VALUE.fullmatch(line)) and station:
            # A water year is named after the calendar year in which it ends.
            year = int(value[2]) + (1 < first_month <= int(value[1] or 0))
            rows[i] = (*station, year, value[3])
        elif fields := _STATION.fullmatch(line):
            station = [field.strip() for field in fields.groups()]
        else:
            raise ValueError(
                f"{name}, row {i}: {line!r} is neither an Atlas 14 station (id, name, state, "
                "latitude, longitude, elevation) nor a date and a value below one. Correct it."
            )
    if not rows:
        raise ValueError(f"{name} has an Atlas 14 title, but no values.")
    quantity = f"{title.partition(',')[0]} precipitation" + (f" ({units[1]})" if units else "")
    columns = ["station", "name", "state", "lat", "lon", "elevation_ft", "year", quantity]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
