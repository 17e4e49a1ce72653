"""Regular grids: making one over an area, and recognising one among points."""

import os
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from pymc_maxid.data.geometry import (
    EARTH_RADIUS,
    GEOGRAPHIC,
    axes,
    hull,
    make_sites,
    map_coordinates,
    unwrap_longitudes,
)
from pymc_maxid.data.open.vector import read_vector

_MOST_POINTS = 20_000_000


def read_polygon(source: Any, data: xr.Dataset) -> shapely.Geometry:
    """The union of the polygons in `source`, in the map coordinates of `data`.

    Parameters
    ----------
    source : shapely geometry, GeoDataFrame, GeoSeries or path
        A bare geometry is in the coordinates of `data`; the others may be in any CRS.
    data : xarray.Dataset
        The stations. Longitudes are unwrapped around them.
    """
    if isinstance(source, str | os.PathLike):
        source = read_vector(source)
    if isinstance(source, shapely.Geometry):
        source = gpd.GeoSeries([source])
    if not isinstance(source, gpd.GeoDataFrame | gpd.GeoSeries):
        raise TypeError(
            "Give the area as a shapely polygon, a GeoDataFrame or a vector file, "
            f"not {type(source).__name__}."
        )
    shapes = source.geometry.explode()
    shapes = shapes[shapes.geom_type.isin(["Polygon", "MultiPolygon"]) & ~shapes.is_empty]
    if shapes.empty:
        raise ValueError("The area holds no polygon. Points and lines cannot bound a region.")
    if axes(data)[0] == "lon":
        if shapes.crs is not None:
            shapes = shapes.to_crs(GEOGRAPHIC)
        if (np.abs(shapes.total_bounds) > [360, 90, 360, 90]).any():
            raise ValueError(
                "The polygon is not in degrees and does not state its CRS. "
                "Give it one: geopandas.read_file(path).set_crs(...)."
            )
        shapes = shapes.transform(
            lambda xy: np.column_stack([unwrap_longitudes(xy[:, 0], data["lon"]), xy[:, 1]])
        )
    return shapes.make_valid().union_all()


def make_grid(
    data: xr.Dataset, spacing: float | None = None, *, within: Any = None, n_points: int = 2500
) -> xr.Dataset:
    """A regular grid of points to predict at.

    Parameters
    ----------
    data : xarray.Dataset
        The stations. The grid is regular in their coordinates.
    spacing : float, optional
        The step in km; for longitude, at the middle latitude.
    within : shapely polygon, GeoDataFrame or path, optional
        The area to cover. By default, the stations' convex hull.
    n_points : int
        Roughly how many points to make when `spacing` is not given.

    Returns
    -------
    xarray.Dataset
        Coordinates along ``site``, for ``at=``.

    Examples
    --------
    >>> grid = mx.make_grid(data, spacing=5, within="catchment.gpkg")
    """
    if n_points < 1 or not (spacing is None or 0 < spacing < np.inf):
        raise ValueError("The grid's spacing (km) and number of points must be positive.")
    area = hull(data) if within is None else read_polygon(within, data)
    if within is None and area.area <= 1e-3 * area.length**2:
        # Stations on a line enclose nothing, so cover a strip along it.
        area = area.buffer(0.05 * area.length or 0.1)
    low, high = np.reshape(area.bounds, (2, 2))
    km = np.ones(2)
    if axes(data)[0] == "lon":
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
        km = np.radians(EARTH_RADIUS) * np.array([np.cos(np.radians(low[1] + high[1]) / 2), 1])
    spacing = spacing or np.sqrt(area.area * km.prod() / n_points)
    step = spacing / km
    counts = np.floor((high - low) / step) + 1
    if counts.prod() > _MOST_POINTS:
        raise ValueError(
            f"A spacing of {spacing:g} km makes {counts.prod():,.0f} points. Choose a wider one."
        )
    lines = (
        middle + size * (np.arange(count) - (count - 1) / 2)
        for middle, size, count in zip((low + high) / 2, step, counts, strict=True)
    )
    east, north = np.meshgrid(*lines)
    inside = shapely.intersects_xy(area, east, north)
    if not inside.any():
        raise ValueError(f"No point {spacing:g} km apart falls in the area. Use a finer spacing.")
    return make_sites(east[inside], north[inside], data)


def _lattice(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The evenly spaced axis that `values` lie on, up to rounding, and their places on it."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-6]
    if not gaps.size:
        return None
    steps = int(np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum())
    place = (values - values.min()) / np.ptp(values) * steps
    if steps > 10 * len(values) or np.abs(place - place.round()).max() > 0.05:
        return None
    return np.linspace(values.min(), values.max(), steps + 1), place.round().astype(int)


def as_raster(values: Any, sites: xr.Dataset) -> xr.DataArray | None:
    """Unstack values at sites that lie on a regular lattice.

    Parameters
    ----------
    values : DataArray (..., site) or array (site,)
    sites : xarray.Dataset

    Returns
    -------
    DataArray (..., lat, lon) or (..., y, x), or None
        Both axes ascend, longitudes are unwrapped, and cells without a site are NaN.
        None if the sites are scattered.
    """
    across, up = (_lattice(column) for column in map_coordinates(sites).T)
    if across is None or up is None:
        return None
    (east, column), (north, row) = across, up
    cells = row * (len(east) + 1) + column
    # Rounded coordinates of scattered points lie on a lattice too, but seldom side by side.
    adjacent = np.isin(cells + 1, cells) | np.isin(cells + len(east) + 1, cells)
    if len(np.unique(cells)) < len(cells) or adjacent.mean() < 0.5:
        return None
    first, second = axes(sites)
    (dim,) = sites[first].dims
    field = values if isinstance(values, xr.DataArray) else xr.DataArray(values, dims=[dim])
    field = field.transpose(..., dim)
    raster = np.full((*field.shape[:-1], len(north), len(east)), np.nan)
    raster[..., row, column] = field.to_numpy()
    coords = {name: coord for name, coord in field.coords.items() if dim not in coord.dims}
    coords |= {second: north, first: east}
    return xr.DataArray(raster, coords, (*field.dims[:-1], second, first), field.name, field.attrs)
