"""From the bytes of a text file to a grid of cells."""

import csv
import io
import re

import charset_normalizer
import numpy as np
import pandas as pd

from pymc_maxid.data.messages import option, warn
from pymc_maxid.data.table.cells import clean

_UNICODE = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def decode(raw: bytes, name: str, encoding: str | None) -> str:
    """Decode a file. Unicode is recognised; `encoding` is for files that are not Unicode."""
    likely = [*_UNICODE[: 3 if encoding else None], encoding or "cp1252"]
    matches = charset_normalizer.from_bytes(raw, cp_isolation=likely, threshold=np.inf)
    # Its measure of mess may prefer a code page to valid UTF-8 that is full of symbols.
    best = min(matches, key=lambda m: m.encoding != "utf_8" or 0 in raw[:9], default=None)
    if best is None or re.search("[\x01-\x08]", (text := str(best))[:2000]):
        raise ValueError(
            f"{name} is in an unknown format. If it is text, give "
            f"{f'another code page than {encoding}' if encoding else 'its code page'} with "
            f"{option('encoding')}. Otherwise save it as CSV, Excel or NetCDF."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")
    if not (encoding or best.encoding in _UNICODE) and (odd := re.search("[^\0-\x7f].{,12}", text)):
        lines = text[: odd.end()].split("\n")
        warn(
            f"{name} is not UTF-8, and was read as Western European: row {len(lines)} has "
            f"{lines[-1][-40:]!r}. Confirm with {option('encoding', 'cp1252')}, or name another."
        )
    return text


def _separator(text: str) -> str:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return declared[1]
    import clevercsv  # slow to import

    # Only the header shows whether "1951 41,2" is split at its space or at its comma.
    lines = [line.strip(" ") for line in text[:50_000].split("\n")[:300]]
    sample = re.sub(" +", " ", "\n".join(filter(None, lines)))
    dialect = clevercsv.Detector().detect(sample, delimiters=list("\t;|, "), method="consistency")
    return (dialect and dialect.delimiter) or ","


def split_cells(text: str, name: str) -> pd.DataFrame:
    """The cells of delimited text, indexed by line number; None where a row ends early."""
    cells: list[str] = []
    widths, numbers, separator = [], [1], _separator(text)
    lines = io.StringIO(text)
    spaced = (" ".join(line.split()) for line in lines) if separator == " " else lines
    reader = csv.reader(spaced, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            more = reader.line_num - numbers[-1]
            if more > 10 or (more and any(cell.count(separator) > 2 for cell in row)):
                raise csv.Error(f"the quotation mark in row {numbers[-1]} is not closed")
            cells.extend(map(clean, row))
            widths.append(len(row))
            numbers.append(reader.line_num + 1)
    except csv.Error as error:
        raise ValueError(f"{name} cannot be split into cells: {error}. Check its quotes.") from None
    grid = np.full((len(widths), max(widths, default=0)), None, dtype=object)
    grid[np.arange(grid.shape[1]) < np.array(widths)[:, None]] = cells
    return pd.DataFrame(grid, index=numbers[:-1], dtype=object)
