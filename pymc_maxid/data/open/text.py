"""From the bytes of a text file to a grid of cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pymc_maxid.data.export import unquote
from pymc_maxid.data.messages import option, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def decode(raw: bytes, name: str, encoding: str | None) -> str:
    """Decode a file. Unicode is recognised; `encoding` is for files that are not Unicode."""
    marked = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    if not marked and raw[:200].count(0) > 0.4 * len(raw[:200]):
        marked = "utf-16-le" if raw[0] else "utf-16-be"
    if not marked and re.search(b"[\x01-\x08]", raw[:2000]):
        raise ValueError(f"{name} is in an unknown format. Save it as CSV, Excel or NetCDF.")
    try:
        text = raw.decode(marked) if marked else raw.decode("utf-8-sig", "surrogateescape")
        stray = _UNDECODED.search(text)
        if stray and encoding:
            text = raw.decode(encoding)
        elif stray:
            text = _UNDECODED.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252"), text)
    except UnicodeError as error:
        raise ValueError(
            f"{name} is not readable text ({error}). If it is a text file, give its code page "
            f"with {option('encoding')}, or save it as UTF-8."
        ) from None
    if stray and not encoding:
        lines = text[: stray.end() + 12].splitlines()[: len(text[: stray.end()].splitlines())]
        warn(
            f"{name} is not UTF-8, and was read as Western European: row {len(lines)} has "
            f"{lines[-1][-40:]!r}. Confirm with {option('encoding', 'cp1252')}, or name another."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")


def clean(cell: str) -> str:
    """A cell without invisible differences from the same cell typed elsewhere."""
    visible = re.sub("[\ufeff\u200b\0]", "", unicodedata.normalize("NFC", cell))
    return unquote(" ".join(visible.split()))


def _rows(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The separator that gives the most rows one width."""
    shapes = {}
    for separator in "\t;|, ":
        widths = Counter(len(row) for row in _rows(lines, separator) if len(row) > 1)
        shapes[separator] = max(((n, width) for width, n in widths.items()), default=(0, 0))
    # Commas and spaces also occur inside cells, so the rarer separators go first.
    most = max(rows for rows, _ in shapes.values())
    best = next(separator for separator, (rows, _) in shapes.items() if rows >= 0.5 * most)
    spaced = best == "," and all(np.greater(shapes[" "], shapes[","]))
    return " " if spaced and "," not in lines[0] else best


def split_cells(text: str, name: str) -> pd.DataFrame:
    """The cells of delimited text, indexed by line number; None where a row ends early."""
    cells: list[str] = []
    widths, numbers = [], []
    # Caching also makes equal cells one object, which keeps long daily series small.
    tidy = cache(clean)
    try:
        sample = islice((line for line in text[:2_000_000].split("\n") if line.strip()), 500)
        declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
        reader = _rows(io.StringIO(text), declared[1] if declared else _separator(list(sample)))
        start = 1
        for row in reader:
            if reader.line_num - start > 10 or (
                reader.line_num > start and any(c.count(reader.dialect.delimiter) > 2 for c in row)
            ):
                raise csv.Error(f"the quotation mark in row {start} is not closed")
            cells.extend(map(tidy, row))
            widths.append(len(row))
            numbers.append(start)
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name} cannot be split into cells: {error}. Check its quotes.") from None
    grid = np.full((len(widths), max(widths, default=0)), None, dtype=object)
    grid[np.arange(grid.shape[1]) < np.array(widths)[:, None]] = cells
    return pd.DataFrame(grid, index=numbers, dtype=object)
