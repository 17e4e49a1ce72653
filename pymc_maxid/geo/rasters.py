"""Covariates read from rasters, such as elevation from a terrain model."""

import os
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from pymc_maxid.data.geometry import GEOGRAPHIC, axes
from pymc_maxid.data.messages import some, warn
from pymc_maxid.data.open.paths import locate

_TILE = 1024  # cells along the side of the largest piece that is read at once
# Usual codes for empty cells. No terrain or climate has them, so they must not pass as values.
_CODES = (-9999.0, -32767.0, -32768.0, -99999.0, 65535.0)
_HUGE = 1e30


def rioxarray() -> ModuleType:
    """The optional package that reads and writes rasters."""
    try:
        import rioxarray
    except ImportError:
        raise ValueError(
            "Rasters need the package rioxarray. In the clone, run: pip install '.[raster]'"
        ) from None
    return rioxarray


def _band(source: Any, name: str, opened: ExitStack) -> xr.DataArray:
    """The raster as (y, x), not yet read."""
    library, part = rioxarray(), None
    if isinstance(source, str | os.PathLike):
        path, part = locate(source)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "Dataset has no geotransform")
                # rioxarray's own scaling passes over bands that differ in it, so we apply it.
                warnings.filterwarnings("ignore", "(Scales|Offsets) differ across bands")
                source = library.open_rasterio(path, masked=True, cache=False)
        except (OSError, UserWarning) as error:
            raise ValueError(
                f"{path.name} is not a raster that says where it lies ({error}). Give a GeoTIFF."
            ) from error
        for piece in source if isinstance(source, list) else [source]:
            opened.callback(piece.close)
    if not isinstance(source, xr.DataArray):
        raise ValueError(f"The raster of {name!r} must be a GeoTIFF's path or one DataArray.")
    bands = [str(band) for band in source["band"].to_numpy()] if "band" in source.dims else []
    if part not in (None, *bands) or (part is None and len(bands) > 1):
        raise ValueError(
            f"The raster of {name!r} has the band(s) {some(bands)}. Choose one, as in 'file.tif#1'."
        )
    band = source.isel(band=bands.index(part) if part else 0) if bands else source
    for of_each, of_all in (("scales", "scale_factor"), ("offsets", "add_offset")):
        if of_each in band.attrs:
            band = band.assign_attrs({of_all: band.attrs[of_each][int(band["band"]) - 1]})
    if band.ndim != 2:
        raise ValueError(f"The raster of {name!r} runs along {band.dims}. Select a single map.")
    try:
        dims = band.rio.y_dim, band.rio.x_dim
    except library.exceptions.MissingSpatialDimensionError:
        raise ValueError(f"Name the axes of the raster of {name!r} x and y.") from None
    return band.transpose(*dims)


def _coordinates(band: xr.DataArray, places: xr.Dataset, name: str) -> tuple[Any, Any]:
    """The places in the raster's own system."""
    east, north = (places[axis].to_numpy() for axis in axes(places))
    crs = pyproj.CRS(band.rio.crs) if band.rio.crs else None
    on_earth = crs is not None and not crs.is_engineering
    if axes(places)[0] == "x":
        if on_earth:
            raise ValueError(
                f"The data lie on a local plane, but the raster of {name!r} lies on the Earth. "
                "Read the data with their own crs=, or give a raster in their x and y, with no CRS."
            )
        return east, north
    if crs is None or not on_earth:
        raise ValueError(
            f"The raster of {name!r} does not state its CRS. Give it one, with "
            "raster.rio.write_crs(...) or gdal_edit -a_srs."
        )
    east, north = pyproj.Transformer.from_crs(GEOGRAPHIC, crs, always_xy=True).transform(
        east, north
    )
    if crs.is_geographic:  # its longitudes may run from 0 to 360
        west = min(band.rio.bounds()[::2])
        east = np.where((east < west) | (east >= west + 360), (east - west) % 360 + west, east)
    return east, north


def _cell_values(band: xr.DataArray, east: np.ndarray, north: np.ndarray, name: str) -> np.ndarray:
    """The value of the cell that holds each point; NaN outside the raster."""
    for dim in (dim for dim in band.dims if dim in band.indexes):
        steps = np.diff(band[dim].to_numpy().astype(float))
        if steps.size and np.ptp(steps) > 0.02 * np.abs(steps).max():
            raise ValueError(f"The raster of {name!r} is unevenly spaced in {dim}. Regrid it.")
    # A DataArray that was thinned or flipped still carries the transform that it was read with.
    transform = band.rio.transform()
    transform = band.rio.transform(recalc=transform.is_rectilinear and min(band.shape) > 1)
    inverse = np.reshape(tuple(~transform), (3, 3))
    with np.errstate(invalid="ignore"):  # a point that the projection cannot reach is inf
        column, row, _ = np.floor(inverse @ [east, north, np.ones_like(east)])
    inside = (row >= 0) & (row < band.shape[0]) & (column >= 0) & (column < band.shape[1])
    cells = pd.DataFrame({"row": row, "column": column})[inside].astype(int)
    values = np.full(len(east), np.nan)
    for _, tile in cells.groupby([cells["row"] // _TILE, cells["column"] // _TILE]):
        first, last = tile.min().to_numpy(), tile.max().to_numpy()
        window = band[first[0] : last[0] + 1, first[1] : last[1] + 1].to_numpy()
        values[tile.index] = window[tuple((tile.to_numpy() - first).T)]
    if band.rio.nodata is not None:
        values[values == band.rio.nodata] = np.nan
    if (coded := np.isin(values, _CODES) | (np.abs(values) > _HUGE)).any():
        raise ValueError(
            f"The raster of {name!r} holds {values[coded][0]:g}, which looks like a code for an "
            "empty cell. Declare it, with raster.rio.write_nodata(...) or gdal_edit -a_nodata."
        )
    return values * band.attrs.get("scale_factor", 1.0) + band.attrs.get("add_offset", 0.0)


def sample_rasters(
    places: xr.Dataset, rasters: Mapping[str, Any], *, drop_empty: bool = False
) -> xr.Dataset:
    """Add covariates to stations or to a grid, each from the raster's cell that holds the place.

    It needs the ``[raster]`` extra. Only the parts of a file that hold places are read.

    Parameters
    ----------
    places : xarray.Dataset
        From `read_maxima` or `make_grid`.
    rasters : dict
        By the covariate's name, a GeoTIFF in any CRS, or a DataArray with rioxarray's CRS.
        ``"file.tif#2"`` picks a band. A file's scale and offset are applied.
    drop_empty : bool
        Leave out, with a warning, the places that lie on an empty (nodata) cell or outside the
        raster. By default they are an error.

    Returns
    -------
    xarray.Dataset
        `places` with one more variable, (station,) or (site,), for each raster.

    Examples
    --------
    >>> terrain = {"height": "dem.tif"}
    >>> data = mx.sample_rasters(data, terrain)
    >>> grid = mx.sample_rasters(mx.make_grid(data), terrain, drop_empty=True)
    >>> mx.fit(data, "hybrid", mu="height").return_level(100, at=grid)
    """
    if not isinstance(places, xr.Dataset) or not isinstance(rasters, Mapping):
        raise TypeError(
            "Give the Dataset of read_maxima or make_grid, and then a dict such as "
            "{'elevation': 'dem.tif'}."
        )
    (dim,) = places[axes(places)[0]].dims
    for name, source in rasters.items():
        if name in places.variables:
            raise ValueError(f"The {dim}s have {name!r} already. Drop it, or use another name.")
        with ExitStack() as opened:
            band = _band(source, name, opened)
            values = _cell_values(band, *_coordinates(band, places, name), name)
        places, empty = places.assign({name: (dim, values)}), np.isnan(values)
        if not empty.any():
            continue
        finding = (
            f"The raster of {name!r} has no value at {empty.sum()} of {empty.size} {dim}s "
            f"({some(places[dim].to_numpy()[empty])}), which lie outside it or on empty cells."
        )
        if empty.all():
            raise ValueError(f"{finding} Check its CRS and its extent.")
        if not drop_empty:
            raise ValueError(
                f"{finding} Fill those cells, or leave the {dim}s out with drop_empty=True"
                + (" (--exclude ID)." if dim == "station" else ", or from the file of points.")
            )
        warn(f"{finding} They are left out.")
        places = places.isel({dim: ~empty})
    return places
