"""The US Geological Survey's tab-delimited RDB files: annual peaks, sites and daily values.

The codes are those listed at the top of every file of peaks.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_maxid.data.log import GAPS, SOURCE, YEAR
from pymc_maxid.data.messages import option
from pymc_maxid.data.open.file import File
from pymc_maxid.data.open.header import find_table
from pymc_maxid.data.open.text import split_cells
from pymc_maxid.data.table.cells import clean, number
from pymc_maxid.data.table.flags import Scheme
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Quantity, Stated

_WIDTHS = re.compile(r'("?\d+[sdn]"?([ ,;|]+|$)){2}', re.IGNORECASE)
_DATES = {"Bd": "day not exact", "Bm": "month not exact", "B": "day or month not exact"}
_SOURCES = {"F": "from another agency", "R": "revised"}


def _codes(cell: str) -> list[str]:
    return re.findall(r"B[dm]|[A-Z\d]", cell)


# Historic and opportunistic peaks were recorded because they were large, so they are not a
# sample of annual maxima.
_DISCHARGE = Scheme(
    bad={"3": "dam failure", "7": "historic peak", "O": "opportunistic", "A": "year not exact"},
    doubtful={
        "1": "a daily average",
        "4": "less than the value given",
        "8": "greater than the value given",
        "5": "regulated or diverted to an unknown degree",
        "6": "regulated or diverted",
        "C": "urbanised or otherwise changed",
    },
    harmless={
        "2": "estimate",
        "9": "snowmelt, hurricane or ice jam",
        "D": "base discharge changed",
        "E": "only the annual maximum is known",
        **_DATES,
        **_SOURCES,
    },
    codes=_codes,
)
# What rules out a peak's discharge rules out its stage, which has its own codes for the rest.
_EVENT = Scheme(_DISCHARGE.bad, codes=lambda cell: [c for c in _codes(cell) if c in _DISCHARGE.bad])
_STAGE = Scheme(
    bad={"2": "not the year's maximum"},
    doubtful={
        "1": "backwater",
        "3": "another site or datum",
        "4": "below the lowest recordable",
        "6": "datum changed",
    },
    harmless={"5": "estimate", "7": "debris or mud", "8": "tidal", **_DATES, **_SOURCES},
    codes=_codes,
)
_DAILY = Scheme(
    doubtful={"<": "less than the value given", ">": "greater than the value given"},
    harmless={"A": "", "P": "provisional", "e": "estimate", "R": "revised"},
    codes=lambda cell: re.findall(r"[^:, ]+", cell),
)
_PARAMETERS = {"00060": ("discharge", "cfs"), "00065": ("gage height", "ft")}
_STATISTICS = {"_00001": "daily maximum ", "_00002": "daily minimum "}
# Words in place of a daily value: ice, equipment, season, discontinued, rating and the like.
_NO_VALUE = ("Ice", "Eqp", "Ssn", "Dis", "Rat", "Mnt", "Bkw", "Pr", "Tst", "Fld", "***")
_HIGHEST = {"gage_ht": "ag_gage_ht", "gage_ht_cd": "ag_gage_ht_cd", "peak_dt": "ag_dt"}
_UNUSED = re.compile(r"peak_(tm|va|cd)|gage_ht(_cd)?|year_last_pk|ag_(dt|tm|gage_ht(_cd)?)")


def read(file: File) -> Table | None:
    """A header and a row of the columns' widths and types, below any comments."""
    start = re.sub(r'(?m)^[\s\ufeff"]*#.*', "", file.text[:500_000]).split("\n")
    if not any(map(_WIDTHS.match, [clean(line) for line in start if line.strip()][1:4])):
        return None
    grid = split_cells(re.sub(r'(?m)^[ \ufeff"]*#.*', "", file.text), file.name)
    grid = grid.where(grid.notna(), "")
    grid = grid[grid.astype(bool).any(axis=1)]
    typed = grid.iloc[:, :3].apply(lambda cells: cells.str.fullmatch(r"\d*[sdnSDN]"))
    widths = typed.sum(axis=1) > 1
    headers = widths.shift(-1, fill_value=False)
    # Downloads that were joined repeat their header.
    if len(grid[headers].drop_duplicates()) > 1:
        raise ValueError(
            f"{file.name}, row {grid.index[headers][1]}: another table starts, with other "
            "columns. Download one file for each site, and give the folder."
        )
    grid = pd.concat([grid[headers][:1], grid[widths.cummax() & ~widths & ~headers]])
    table = Table(find_table(grid, file.name, Options()), file.name, file.options)
    return interpret(table, rdb=True) or _daily(table)


def _daily(table: Table) -> Table:
    # A column's name starts with the number of its series, which differs from site to site.
    short = {name: re.sub(r"^\d+_(?=\d{5})", "", name) for name in table.columns}
    if len(set(short.values())) == len(short) and table.options.column("value") not in short:
        table = replace(table, frame=table.frame.rename(columns=short))
    quantities = {}
    for name in table.columns:
        if found := re.fullmatch(r"(?:\d+_)??(\d{5})(_\d{5})?", name):
            what, unit = _PARAMETERS.get(found[1], ("", ""))
            what = (_STATISTICS.get(found[2], "") + what).strip()
            quantities[name] = Quantity(what, unit, flags={f"{name}_cd": _DAILY})
            table.frame = table.frame.replace({name: {"ZFl": "0"}})  # zero flow
            text = f"day(s) of {name!r} were lost to flood damage (Fld)"
            cure = "Their years may lack their true maximum: check them."
            table.options.log.count(GAPS, np.sum(table.frame[name] == "Fld"), text, cure)
    roles = {"value": next(iter(quantities))} if len(quantities) == 1 else {}
    return replace(table, stated=Stated("USGS RDB", roles, quantities, _NO_VALUE))


def _highest_stages(table: Table, columns: dict[str, str]) -> Table:
    """Where the year's highest stage did not come with its peak flow, it has columns of its own."""
    other = np.array([bool(number(cell)) for cell in table.ids(columns["ag_gage_ht"])])
    frame = table.frame.copy()
    for name, own in _HIGHEST.items():
        if name in columns:
            new = table.ids(columns[own]) if own in columns else np.array("")
            taken = other & ((new != "") | (name != "peak_dt"))
            frame[columns[name]] = np.where(taken, new, table.ids(columns[name]))
    table.options.log.count(SOURCE, other.sum(), "stage(s) were taken from 'ag_gage_ht'")
    return replace(table, frame=frame)


def interpret(table: Table, rdb: bool = False) -> Table | None:
    columns = {name.lower().replace(" ", "_"): name for name in table.columns}
    if not {"peak_dt", "peak_va"} <= set(columns):
        return None
    # A table that only borrows the names may be in other units.
    original = rdb or "agency_cd" in columns
    known = {
        "peak_va": Quantity("peak discharge", "cfs", flags={"peak_cd": _DISCHARGE}),
        "gage_ht": Quantity("gage height", "ft", flags={"gage_ht_cd": _STAGE, "peak_cd": _EVENT}),
    }
    quantities = {
        columns[name]: replace(
            quantity,
            units=quantity.units if original else "",
            flags={columns.get(n, n): scheme for n, scheme in quantity.flags.items()},
        )
        for name, quantity in known.items()
        if name in columns
    }
    value = (table.options.column("value") or "peak_va").lower()
    if value == "gage_ht" and "ag_gage_ht" in columns:
        table = _highest_stages(table, columns)
    kept = {value, *known.get(value, Quantity()).flags}
    frame = table.frame.drop(
        columns=[c for n, c in columns.items() if _UNUSED.fullmatch(n) and n not in kept]
    )
    # An unknown month or day is 00, or is left off. The year is then the water year.
    date = columns["peak_dt"]
    dates = pd.Series(table.ids(date), frame.index).str.replace(r"^(\d{4})$", r"\1-00", regex=True)
    frame = frame.assign(**{date: dates.str.replace(r"^(\d{4}-\d\d)$", r"\1-00", regex=True)})
    roles = {"date": date, "value": columns["peak_va"]}
    if table.find("year") and not table.options.column("date"):
        return replace(table, frame=frame, stated=Stated("USGS peaks", roles, quantities))
    if not (original or table.options.months):
        cure = f"Confirm with {option('months', (10, 9))}, or give the months of another year."
        text = "the columns are named as by the USGS, whose years run from October to September"
        table.options.log.note(YEAR, text, cure)
    stated = Stated("USGS peaks", roles, quantities, months=(10, 9))
    return replace(table, frame=frame, stated=stated)
