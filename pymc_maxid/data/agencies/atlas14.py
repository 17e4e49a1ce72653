"""NOAA Atlas 14 annual maximum series: a title, then each station's line and its values."""

import re
from dataclasses import replace

import pandas as pd

from pymc_maxid.data.open.file import File
from pymc_maxid.data.table.cells import clean
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.spans import unit_in
from pymc_maxid.data.table.stated import Stated
from pymc_maxid.data.table.times import year_from

_STATION = re.compile(r"([^,]+),(.*),([^,]*),([^,]*),([^,]*),([^,]*)")
_VALUE = re.compile(r"(?:(-?\d\d?)/(-?\d\d?)/)?(\d{4}) (\S+)")


def read(file: File) -> Table | None:
    title = "".join(file.head[:1])
    if not re.search(r"annual max.*(water ?year ?=|units in)", title, re.IGNORECASE):
        return None
    lines = [(i, tidy) for i, line in file.lines() if (tidy := clean(line))]
    units = re.search(r"units in (\w+)", title, re.IGNORECASE)
    start = re.search(r"water ?year ?= ?(\d+)", title, re.IGNORECASE)
    months = year_from(int(start[1])) if start else None
    rows, station = {}, None
    for i, line in lines[1:]:
        if (value := _VALUE.fullmatch(line)) and station:
            # A month or a day that is not known is negative.
            month, day = (max(int(part or 0), 0) for part in value.groups()[:2])
            rows[i] = (*station, f"{value[3]}-{month:02}-{day:02}", value[4])
        elif fields := _STATION.fullmatch(line):
            station = [field.strip() for field in fields.groups()]
        else:
            station_line = "an Atlas 14 station (id, name, state, latitude, longitude, elevation)"
            raise file.bad_line(i, line, f"{station_line}, nor a date and a value below one")
    if not rows:
        raise ValueError(f"{file.name} has an Atlas 14 title, but no values.")
    quantity = f"{title.partition(',')[0]} precipitation" + (f" ({units[1]})" if units else "")
    columns = ["station", "name", "state", "lat", "lon", "elevation_ft", "date", quantity]
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
    options = replace(file.options, columns={**(file.options.columns or {}), "value": quantity})
    # The series in hours are of clock hours, and those in days are of calendar days.
    unit = re.match(r"\d+-?([hd])", title, re.IGNORECASE)
    stated = Stated("NOAA Atlas 14", months=months, step=unit_in(unit[1]) if unit else None)
    return Table(frame, file.name, options, stated=stated)
