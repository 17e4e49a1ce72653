"""Opening whatever a user hands over, as a table or as an xarray Dataset.

A format is a module with one or both of two functions, each of which returns None for what is
not its own:

``read(file)``
    makes a table of a file that has a syntax of its own.
``interpret(table)``
    knows an agency's table by its header, whether that came as text, a workbook or a frame.

What the format's specification says of flags, units, codes and years goes in the table's
`stated`, and is applied by the same code for every format.
"""

import io
import os
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

from pymc_maxid.data.agencies import atlas14, bom, ecad, eccc, ghcn, ghcn_csv, nrfa, usgs
from pymc_maxid.data.open import delimited, excel, netcdf, objects, parquet, r, vector
from pymc_maxid.data.open.file import File, Suits
from pymc_maxid.data.open.paths import locate
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table

# Binary formats come first, since the others decode the file as text.
_READERS = (vector, r, excel, parquet, netcdf, atlas14, eccc, ghcn, ecad, bom, usgs, nrfa)
_INTERPRETERS = (ghcn, ghcn_csv, ecad, bom, usgs)


def _read(source: Any, name: str, options: Options, suits: Suits) -> Table | xr.Dataset:
    if isinstance(source, io.IOBase):
        content = source.read()
        raw = content.encode() if isinstance(content, str) else content
        file = File(Path(name), options, suits, content=raw)
    else:
        path, part = locate(source)
        # A pipe can be read only once.
        file = File(path, options, suits, part, None if path.is_file() else path.read_bytes())
    for format in _READERS:
        if (found := format.read(file)) is not None:
            return found
    return delimited.table(file)


def open_source(
    source: Any, name: str, options: Options, suits: Suits
) -> AbstractContextManager[Table | xr.Dataset]:
    """Open a file or take an object. `suits` picks the table of a file that has several."""
    is_file = isinstance(source, str | os.PathLike | io.IOBase)
    found = _read(source, name, options, suits) if is_file else objects.take(source, name, options)
    if isinstance(found, xr.Dataset):
        return closing(found) if is_file else nullcontext(found)
    known = (format.interpret(found) for format in _INTERPRETERS if not found.stated.format)
    return nullcontext(next(filter(None, known), found))
