"""Arrays and R matrices, whose rows and columns may be known by their order alone."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.log import SOURCE
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.cells import as_floats, year_label
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.tidy.layouts import has_times
from pymc_maxid.data.tidy.stations import in_order


def labelled(values: Any, years: Any, ids: list[str] | None, table: Table | None) -> xr.Dataset:
    """An array with its years, and its own ids or those of the station table."""
    values = as_floats(values)
    years = np.arange(len(values)) + 1 if years is None else np.asarray(years)
    if values.ndim != 2 or years.shape != values.shape[:1]:
        raise ValueError(
            f"The values must have the shape (year, station) with {years.size} years, "
            f"not {values.shape}."
        )
    if ids is None:
        ids = [f"S{i + 1:0{len(str(values.shape[1]))}d}" for i in range(values.shape[1])]
        if table is not None and (column := table.find("station")):
            in_order(table, ids)
            ids = list(table.ids(column))
    return xr.Dataset({"maxima": (("year", "station"), values)}, {"year": years, "station": ids})


def from_matrix(matrix: Table, table: Table | None, options: Options) -> Table | xr.Dataset:
    """An R matrix as an array, unless its names say both which station and when."""
    columns, years = [name for name in matrix.columns if name], options.years
    rows = list(matrix.ids("")) if "" in matrix.columns else None
    numbered = columns == [str(i) for i in range(len(columns))]
    turned = rows is None and all(map(year_label, columns)) and years is None
    if matrix.find("station") or (has_times(matrix) and not turned and years is None):
        return matrix
    if rows and all(map(year_label, rows)) and years is None:
        if not numbered:
            return matrix
        years = [year_label(row) for row in rows]
    values = np.column_stack([matrix.values(name)[0] for name in columns])
    if turned:
        return labelled(values.T, [year_label(name) for name in columns], None, table)
    if years is None:
        cure = f"Give the years with {option('years')}."
        options.log.note(SOURCE, "the rows were taken as the years 1, 2 and so on", cure)
    return labelled(values, years, None if numbered else columns, table)
