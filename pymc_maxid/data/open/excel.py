"""Excel workbooks, new (.xlsx) and old (.xls)."""

import io
import warnings
from functools import partial
from zipfile import ZipFile

import pandas as pd

from pymc_maxid.data.messages import some, warn
from pymc_maxid.data.open.file import File, unpacking
from pymc_maxid.data.open.header import find_table
from pymc_maxid.data.table.cells import as_text
from pymc_maxid.data.table.parsed import Table


def _check_workbook(file: File) -> None:
    """A new workbook is a zip archive, and so is many a download under another name."""
    with unpacking(file.name), ZipFile(file.path) as archive:
        members = archive.namelist()
    if "[Content_Types].xml" not in members:
        raise ValueError(
            f"{file.name} is a zip archive that holds {some(members)}. Unpack it, and give the "
            "files. If it is a spreadsheet, save it as .xlsx or CSV."
        )


def read(file: File) -> Table | None:
    engine = {b"PK\x03\x04": "openpyxl", b"\xd0\xcf\x11\xe0": "xlrd"}.get(file.start[:4])
    if engine is None:
        return None
    if engine == "openpyxl":
        _check_workbook(file)
    with unpacking(file.name), warnings.catch_warnings():
        # Their warnings are about styles and extensions, which hold no data.
        warnings.simplefilter("ignore")
        quiet = {"logfile": io.StringIO()} if engine == "xlrd" else {}
        with pd.ExcelFile(file.path, engine, engine_kwargs=quiet) as book:
            sheets = book.parse(None, header=None, dtype=object, na_filter=False)

    def table(title: str) -> Table:
        name = f"{file.name}#{title}" if len(sheets) > 1 else file.name
        grid = sheets[title].set_axis(sheets[title].index + 1)
        if len(failed := grid.index[grid.isna().any(axis=1)]):
            warn(f"{name}, row {some(failed)}: errors such as #N/A were read as empty cells.")
        cells = grid.map(as_text).astype(object)
        return Table(find_table(cells, name, file.options), name, file.options)

    titles = [title for title, grid in sheets.items() if grid.size] or list(sheets)
    return file.pick({title: partial(table, title) for title in titles})
