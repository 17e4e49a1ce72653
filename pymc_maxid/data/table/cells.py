"""What a cell of text means as a number, an id or a date."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_maxid.data.table.names import known_unit
from pymc_maxid.data.writing import unquote

GAPS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "--", "\u2013", "\u2014", "."}
TRUTH = {"true": True, "yes": True, "false": False, "no": False}

_NUMBER = re.compile(r"([+-]?)([.,]?\d[\d., ']*?)(e[+-]?\d+)?(-?)(?: ?([^\d\s.,'].*))?", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*")
_YEAR = re.compile(r"(?:[xy]|yr|year)?[_ .]?(1[5-9]\d\d|2[0-3]\d\d)(?:\.0+)?", re.I)
_CLOCK = r"(?:[T ]\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _CLOCK + r"|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})" + _CLOCK)
_TRACE = re.compile(r"(0[.,]?0* ?)?(t|tr|trace|traces|trz|ip)\.?|nil|dry|< ?0?[.,]\d+", re.I)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


# Caching also makes equal cells one object, which keeps long daily series small.
@lru_cache(maxsize=2**16)
def clean(cell: str) -> str:
    """A cell without invisible differences from the same cell typed elsewhere."""
    visible = re.sub("[\ufeff\u200b\0]", "", unicodedata.normalize("NFC", cell))
    return unquote(" ".join(visible.split()))


def as_text(cell: object) -> str:
    """A cell of any type as tidy text; 12.0 is 12, as it is in a spreadsheet."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    if isinstance(cell, str):
        return clean(cell)
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, date):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell).removesuffix(".0")


def as_floats(values: ArrayLike) -> np.ndarray:
    """A copy of an array as floats, with NaN where it is masked."""
    floats = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    floats[np.isnan(floats)] = np.nan  # R's NA is a signalling NaN, which makes arithmetic warn
    return floats


def number(cell: str, mark: str = "") -> tuple[float, str] | None:
    """The value and unit of a cell, with `mark` or else either as the decimal mark."""
    if not mark:
        return number(cell, ".") or number(cell, ",")
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if not (match := _NUMBER.fullmatch(text)):
        return None
    sign, digits, exponent, minus, unit = match.groups("")
    whole, _, fraction = digits.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    if not (whole + fraction).isdecimal() or (sign and minus) or (unit and not known_unit(unit)):
        return None
    return float(f"{sign or minus}{whole}.{fraction}{exponent}"), known_unit(unit)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks shown by those cells that can be read in one way only."""
    marks: set[str] = set()
    for cell in cells:
        for mark in {".", ","} - marks:
            if mark in cell and number(cell, mark) and not number(cell, ".,".replace(mark, "")):
                marks.add(mark)
    return marks


def id_key(name: str) -> str:
    """A station id without what spreadsheets and R change: case, zeros and a leading X."""
    return re.sub(r"^(?:x(?=\d))?0*(?=\d)", "", name.casefold())


def year_label(cell: str) -> int | None:
    """The year in a label such as 1960 or X1960."""
    match = _YEAR.fullmatch(cell)
    return int(match[1]) if match else None


def month_number(cell: str) -> int | None:
    """The month that an English name or its abbreviation stands for."""
    name = cell.casefold()[:3]
    return _MONTHS.index(name) + 1 if name in _MONTHS else None


def is_trace(cell: str) -> bool:
    """Whether a cell stands for rain too slight to measure, which is an observation of 0."""
    return bool(_TRACE.fullmatch(cell))


# The files of a folder repeat each other's dates.
@lru_cache(maxsize=2**16)
def date_parts(cell: str) -> tuple[int, int, int, bool] | None:
    """Year, month and day, and whether the last two might be the other way round."""
    if match := _YEAR_FIRST.fullmatch(cell):
        year, month, day = (int(part) for part in match.groups() if part)
        return year, month, day, False
    if match := _YEAR_LAST.fullmatch(cell):
        return int(match[3]), int(match[1]), int(match[2]), True
    words = re.findall(r"[a-z]+|\d+", re.sub(_CLOCK + "$", "", cell).lower())
    if len(words) == 3:
        dd, name, yyyy = sorted(words, key=lambda w: 1 if w.isalpha() else 2 * (len(w) == 4))
        if dd.isdigit() and (named := month_number(name)) and yyyy.isdigit() and len(yyyy) == 4:
            return int(yyyy), named, int(dd), False
    return None
