"""Excel workbooks, new (.xlsx) and old (.xls)."""

import io
import struct
import warnings
from contextlib import closing
from functools import partial
from typing import Any

import pandas as pd

from pymc_maxid.data.open.file import File, unpacking
from pymc_maxid.data.open.header import find_table
from pymc_maxid.data.table.cells import as_text
from pymc_maxid.data.table.table import Table

type Sheets = dict[str, list[list[str]]]


def _new(file: File) -> Sheets:
    import openpyxl  # slow to import, and seldom needed

    with unpacking(file.name), warnings.catch_warnings(), file.path.open("rb") as stream:
        # Its warnings are about styles and extensions, which hold no data.
        warnings.simplefilter("ignore")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()
            return {s.title: [[*map(as_text, row)] for row in s.values] for s in book.worksheets}


def _old(file: File) -> Sheets:
    import xlrd

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return as_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    with unpacking(file.name, xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error):
        book = xlrd.open_workbook(file_contents=file.path.read_bytes(), logfile=io.StringIO())
        return {s.name: [[*map(text, row)] for row in s.get_rows()] for s in book.sheets()}


def read(file: File) -> Table | None:
    parse = {b"PK\x03\x04": _new, b"\xd0\xcf\x11\xe0": _old}.get(file.start[:4])
    if parse is None:
        return None
    sheets = parse(file)

    def table(title: str) -> Table:
        name = f"{file.name}#{title}" if len(sheets) > 1 else file.name
        width = max(map(len, sheets[title]), default=0)
        rows = [row + [""] * (width - len(row)) for row in sheets[title]]
        grid = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)
        return Table(find_table(grid, name, file.options), name, file.options)

    titles = [title for title, rows in sheets.items() if any(rows)] or list(sheets)
    return file.pick({title: partial(table, title) for title in titles})
