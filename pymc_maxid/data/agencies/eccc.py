"""The annual maxima in Table 1 of Environment and Climate Change Canada's IDF files."""

import re

import pandas as pd

from pymc_maxid.data.open.file import File
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Stated

_STATION = re.compile(
    r"^ *(\S.*?) +([A-Z]{2}) +(\w{7})\s+(?:\(composite\)\s+)?Latitude: *(\d+) +(\d+)'N\s+"
    r"Longitude: *(\d+) +(\d+)'W\s+Elevation/Altitude: *(\S+)",
    re.MULTILINE,
)


def read(file: File) -> Table | None:
    if not any("Short Duration Rainfall Intensity-Duration" in line for line in file.head[:5]):
        return None
    lines, station = file.lines(), _STATION.search(file.text)
    top = next((i for i, line in lines if re.match(r"\s*Year +\d+ ?min", line)), 0)
    end = next((i for i, line in lines if i > top and line.strip().startswith("---")), 0)
    if not (station and top and end):
        raise ValueError(f"{file.name} lacks its station or its Table 1. Download it again.")
    durations = re.findall(r"\d+ ?[a-z]+", dict(lines)[top])
    rows = {i: line.split() for i, line in lines if top < i < end and re.search(r"\d", line)}
    for i, cells in rows.items():
        if len(cells) != len(durations) + 1:
            raise file.bad_line(i, " ".join(cells), f"a year and {len(durations)} depths")
    columns = ["year", *(f"rainfall {duration} (mm)" for duration in durations)]
    frame = pd.DataFrame(list(rows.values()), list(rows), columns).assign(
        station=station[3],
        name=station[1],
        province=station[2],
        lat=int(station[4]) + int(station[5]) / 60,
        lon=-int(station[6]) - int(station[7]) / 60,
        elevation=station[8],
    )
    return Table(frame, file.name, file.options, stated=Stated("ECCC IDF", missing=(-99.9,)))
