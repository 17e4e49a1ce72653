"""The UK National River Flow Archive's .AM files of annual maximum flows.

The archive's water year starts at 09:00 on 1 October and is named after the year in which it
starts. Here, as for every format, it is named after the year in which it ends.
"""

import re

import pandas as pd

from pymc_maxid.data.messages import option
from pymc_maxid.data.open.file import File
from pymc_maxid.data.table.cells import clean, date_parts, month_number
from pymc_maxid.data.table.flags import Scheme
from pymc_maxid.data.table.names import key
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Quantity, Stated
from pymc_maxid.data.table.times import exists, year_from

type Lines = list[tuple[int, list[str]]]
_REJECTED = {"status": Scheme({"rejected": "a year that the archive rejects"})}
_QUANTITIES = {
    "flow": Quantity("peak flow", "m3/s", flags=_REJECTED),
    "stage": Quantity("peak stage", "m", flags=_REJECTED),
}


def _sections(file: File) -> dict[str, Lines]:
    """The cells of each line between a [title] and its [END]."""
    sections: dict[str, Lines] = {}
    title = "end"
    for i, line in file.lines():
        cells = [
            clean(cell).strip('"')
            for cell in re.split(r"[;\t]" if re.search(r"\S[;\t]", line) else ",", line)
        ]
        if cells[0].startswith("["):
            title = key(cells[0])
            if title in sections:
                raise file.bad_line(i, line, "the first such section: give a file for each station")
        elif any(cells) and not cells[0].startswith("#"):
            if title != "end":
                sections.setdefault(title, []).append((i, cells))
            elif sections and date_parts(cells[0]):
                raise file.bad_line(i, line, "inside a section")
    if title != "end":
        raise ValueError(f"{file.name} stops before its last [END]. Download it again.")
    return sections


def _first_month(file: File, details: Lines) -> int:
    for i, cells in details:
        if key(cells[0]) == "yeartype":
            if "calendar" in key(cells[1:2]):
                return 1
            if month := month_number("".join(cells[2:3])):
                return month
            raise file.bad_line(i, ",".join(cells), "a kind of year, such as 'Water Year,Oct'")
    return 10


def _rejected(file: File, ranges: Lines) -> set[int]:
    years: set[int] = set()
    for i, cells in ranges:
        if not all(re.fullmatch(r"\d{4}", cell) for cell in filter(None, cells)):
            raise file.bad_line(i, ",".join(cells), "a first and a last rejected year")
        ends = [int(cell) for cell in cells if cell]
        for start in range(0, len(ends), 2):
            years.update(range(ends[start], ends[start : start + 2][-1] + 1))
    return years


def _starts(file: File, peaks: Lines, first: int) -> list[int]:
    """The year in which each peak's water year starts."""
    starts, unsure = [], []
    for i, cells in peaks:
        if not (date := date_parts(cells[0])) or len(cells) < 2 or any(cells[3:]):
            raise file.bad_line(i, ",".join(cells), "a date, a flow and a stage")
        # Dates of numbers alone have the day first in Britain.
        year, month, day = (date[0], date[2], date[1]) if date[3] else date[:3]
        if not exists(year * 10000 + month * 100 + day):
            raise file.bad_line(i, cells[0], "a date that exists")
        clock = re.search(r"(\d\d?):\d\d", cells[0])
        opening = (month, day) == (first, 1) and first > 1
        starts.append(year - (month < first or bool(opening and clock and int(clock[1]) < 9)))
        unsure.append(opening and not clock)
    # Without its hour, a peak on the first day is the old year's if the new year has another.
    return [
        start - (doubt and starts.count(start) > 1 and start - 1 not in starts)
        for start, doubt in zip(starts, unsure, strict=True)
    ]


def read(file: File) -> Table | None:
    if not any(line.lstrip('"').upper().startswith("[AM VALUES]") for line in file.head):
        return None
    sections = _sections(file)
    if not (peaks := sections.get("amvalues")):
        raise ValueError(f"{file.name} has no values in its section [AM Values].")
    first = _first_month(file, sections.get("amdetails", []))
    starts, rejected = _starts(file, peaks, first), _rejected(file, sections.get("amrejected", []))
    value = "stage" if key(file.options.column("value")) == "stage" else "flow"
    cells = ["".join(row[1 + (value == "stage") :][:1]) for _, row in peaks]
    columns = {
        "year": [start + (first > 1) for start in starts],
        # Negative numbers stand for no value.
        value: ["" if re.fullmatch(r"-9+([.,]\d*)?|-1([.,]0*)?", cell) else cell for cell in cells],
        "status": ["rejected" if start in rejected else "" for start in starts],
    }
    frame = pd.DataFrame(columns, [i for i, _ in peaks])
    if number := sections.get("stationnumber"):
        frame.insert(0, "station", number[0][1][0])
    months = year_from(first)
    if file.options.months not in (None, months):
        raise ValueError(
            f"{file.name}'s years start in month {first}. Leave out {option('months')}."
        )
    stated = Stated("NRFA annual maxima", {"value": value}, _QUANTITIES, months=months)
    return Table(frame, file.name, file.options, stated=stated)
