"""Frames, series, dicts and xarray objects that are already in memory."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.table.cells import as_text
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table


def from_frame(frame: pd.DataFrame, name: str, options: Options) -> Table:
    if frame.empty:
        raise ValueError(f"{name} is empty.")
    crs = None
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name:
        points, crs = frame.geometry, frame.crs
        frame = pd.DataFrame(frame).select_dtypes(exclude="geometry").assign(geometry=points.array)
    if isinstance(frame.columns, pd.MultiIndex):
        # As left by pivoting or unstacking a single quantity.
        if frame.columns.droplevel(-1).nunique() > 1:
            raise ValueError(f"{name} has several levels of columns. Select one quantity.")
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
    counted = frame.index.names == [None] and frame.index.equals(pd.RangeIndex(len(frame)))
    rows = frame.index if counted else pd.RangeIndex(len(frame))
    if not counted and not set(frame.index.names) & set(frame.columns):
        labels = [level or "" for level in frame.index.names]
        frame = frame.reset_index(names=labels, allow_duplicates=True)
    names = ["" if column == "Unnamed: 0" else as_text(column) for column in frame.columns]
    if options.names:
        if len(options.names) != len(names):
            raise ValueError(f"{name} has {len(names)} columns, but {len(options.names)} names.")
        names = list(options.names)
    return Table(frame.set_axis(names, axis=1).set_axis(rows), name, options, crs)


def take(source: Any, name: str, options: Options) -> Table | xr.Dataset:
    if isinstance(source, xr.DataArray):
        own = source.name in source.coords or source.name is None
        return source.to_dataset(name="value" if own else source.name)
    if isinstance(source, xr.Dataset):
        return source
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    elif isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    elif isinstance(source, Mapping):
        source = pd.DataFrame(dict(source), [0] if all(map(np.isscalar, source.values())) else None)
    if not isinstance(source, pd.DataFrame):
        raise TypeError(
            f"{name} must be a path, a DataFrame or an xarray object, not {type(source).__name__}."
        )
    return from_frame(source, name, options)
