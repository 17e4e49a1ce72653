"""R's .RData and .rds files: their data frames and matrices, also inside lists."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.open.file import File, unpacking
from pymc_maxid.data.open.objects import from_frame
from pymc_maxid.data.table.cells import as_floats, year_label
from pymc_maxid.data.table.names import roles_in
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Stated


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.floor(as_floats(days)), unit="D")


def _times(seconds: Any, attrs: Mapping[str, Any]) -> Any:
    """Clock times in the zone that they were saved with. Local times lose theirs, and are UTC."""
    zone = "".join(np.ravel(attrs.get("tzone", ""))[:1]) or "UTC"
    return pd.to_datetime(as_floats(seconds), unit="s", utc=True).tz_convert(zone)


def _load(file: File) -> Any:
    import rdata  # seldom needed

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
    with unpacking(file.name), warnings.catch_warnings():
        # It warns of each R class that it has no counterpart for, and returns the contents.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_file(file.path)
        return rdata.conversion.convert(parsed, classes, default_encoding=file.options.encoding)


def _matrix(matrix: np.ndarray | xr.DataArray) -> pd.DataFrame:
    """Rows and columns without names are numbered from 0."""
    if isinstance(matrix, np.ndarray):
        return pd.DataFrame(as_floats(matrix) if matrix.dtype.kind in "iuf" else matrix)
    rows, columns = (matrix.indexes.get(dim) for dim in matrix.dims)
    frame = _matrix(matrix.to_numpy())
    frame = frame if rows is None else frame.set_axis(list(rows))
    return frame if columns is None else frame.set_axis(list(columns), axis=1)


def _spatial_points(points: SimpleNamespace) -> gpd.GeoDataFrame:
    """The SpatialPoints or SpatialPointsDataFrame of the package sp."""
    args = np.ravel(getattr(getattr(points, "proj4string", None), "projargs", ""))[0] or ""
    # PROJ has given up "+init=", whose code any parameters after it overrule.
    crs = re.sub(r"\+init=\S+" if "+proj=" in args else r"\+init=", "", str(args)).strip()
    shapes = gpd.points_from_xy(*as_floats(points.coords).T[:2], crs=crs or None)
    columns = getattr(points, "data", pd.DataFrame(index=range(len(shapes))))
    return gpd.GeoDataFrame(columns.reset_index(drop=True), geometry=shapes)


def _tables(name: str, found: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """The tables in an object, under names such as ``list$element``."""
    if isinstance(found, pd.DataFrame):
        # Rows that were never named keep their old numbers in a subset.
        timed = roles_in(map(str, found.columns)) & {"year", "date", "lon", "x"}
        are_years = not timed and all(year_label(str(row)) for row in found.index)
        is_named = are_years or found.index.dtype.kind not in "iu"
        yield name, found if is_named else found.reset_index(drop=True)
    elif isinstance(found, np.ndarray | xr.DataArray) and found.ndim == 2:
        yield name, _matrix(found)
    elif isinstance(found, SimpleNamespace) and hasattr(found, "coords"):
        yield name, _spatial_points(found)
    elif isinstance(found, Mapping):
        for label, inner in found.items():
            yield from _tables(f"{name}${label}" if name else str(label), inner)


def read(file: File) -> Table | None:
    if file.suffix not in (".rdata", ".rda", ".rds"):
        return None
    contents = _load(file)
    with unpacking(file.name):
        frames = dict(_tables("", contents))
    if not frames:
        raise ValueError(f"{file.name} holds no matrix or data frame. Save one with saveRDS().")

    def table(label: str) -> Table:
        name = f"{file.name}#{label}" if len(frames) > 1 else file.name
        return replace(from_frame(frames[label], name, file.options), stated=Stated(matrix=True))

    if inside := [label for label in frames if label.startswith(f"{file.part}$")]:
        return replace(file, part=None).pick({label: partial(table, label) for label in inside})
    return file.pick({label: partial(table, label) for label in frames})
