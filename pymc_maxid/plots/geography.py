"""What is drawn around a map's values: land and sea, borders, stations and the user's outlines."""

from functools import lru_cache
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from pymc_maxid.data.geometry import GEOGRAPHIC, map_coordinates, unwrap_longitudes
from pymc_maxid.geo.grids import as_raster
from pymc_maxid.geo.outlines import outlines

_LAND, _WATER = "#f1efe9", "#dde9f2"
# From the bottom up. An image of values can lie under the sea, but dots never do.
BACKGROUND, IMAGE, _SEA_MASK, CROWDED_DOTS, _LINES, DOTS = 0.0, 1.0, 1.2, 1.3, 1.4, 1.6
_LEAST_LAKE = 1e-3  # as a share of the map; smaller ones are only clutter
CROWD = 1000  # stations; the dots of more would hide the map
_MOSTLY = 0.9  # coastlines are good to a km or so, which puts a few coastal stations at sea


def aspect(places: xr.Dataset) -> float:
    """The ratio of the axes' scales that keeps shapes true at the middle latitude."""
    if "lat" not in places.variables:
        return 1.0
    return 1.0 / max(np.cos(np.radians(float(places["lat"].min() + places["lat"].max()) / 2)), 0.1)


def _lines(shapes: Any) -> list[np.ndarray]:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    lines = *shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]
    return [shapely.get_coordinates(line) for line in lines]


def _filled(area: Any) -> Path:
    parts = shapely.get_parts(shapely.get_parts(area))
    # Matplotlib tells holes from their surroundings by the direction of their rings.
    polygons = [shapely.geometry.polygon.orient(p) for p in parts if p.area > 0]
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in _lines(polygons)))


def _draw(ax: Axes, lines: list[np.ndarray], colour: str, width: float) -> None:
    drawn = LineCollection(lines, colors=colour, linewidths=width, zorder=_LINES)
    ax.add_collection(drawn, autolim=False)


class _Earth(NamedTuple):
    """What a map shows of the Earth, ready to draw."""

    land: shapely.Geometry
    ground: Path
    waters: tuple[Path, Path]
    states: list[np.ndarray]
    countries: list[np.ndarray]
    shores: list[np.ndarray]


# A report draws dozens of maps of one view.
@lru_cache(maxsize=8)
def _earth_in(west: float, east: float, south: float, north: float) -> _Earth:
    # Whole degrees, so that neighbouring panels share their outlines. The spare one lets a caller
    # widen the view a little.
    low, high = np.floor([west, south]) - 1, np.ceil([east, north]) + 1
    box = low[0], max(low[1], -90.0), high[0], min(high[1], 90.0)
    shapes = outlines(box)
    sea = shapely.box(*box).difference(shapes.land)
    lakes = shapely.get_parts(shapes.lakes)
    lakes = lakes[shapely.area(lakes) > _LEAST_LAKE * (east - west) * (north - south)]
    shapely.prepare(shapes.land)  # for the test of which stations are on it
    lines = map(_lines, (shapes.states, shapes.countries, [shapes.land, *lakes]))
    return _Earth(shapes.land, _filled(shapes.land), (_filled(sea), _filled(lakes)), *lines)


def _earth(ax: Axes, stations: np.ndarray | None, mask_sea: bool | None) -> None:
    earth = _earth_in(*sorted(ax.get_xlim()), *sorted(ax.get_ylim()))
    if mask_sea is None and stations is not None:
        mask_sea = shapely.intersects_xy(earth.land, stations).mean() >= _MOSTLY
    waters = [(path, _WATER, _SEA_MASK if mask_sea else BACKGROUND) for path in earth.waters]
    for path, colour, zorder in [(earth.ground, _LAND, BACKGROUND), *waters]:
        if len(path):
            ax.add_artist(PathPatch(path, facecolor=colour, linewidth=0, zorder=zorder))
    # A pale edge keeps the borders visible on dark colours.
    _draw(ax, earth.states + earth.countries, "#ffffff70", 1.1)
    _draw(ax, earth.states, "0.3", 0.35)
    _draw(ax, earth.countries, "0.25", 0.7)
    _draw(ax, earth.shores, "0.3", 0.4)


def _boundary(boundary: Any, places: xr.Dataset) -> list[np.ndarray]:
    shapes = boundary if hasattr(boundary, "geometry") else gpd.read_file(boundary)
    if "lat" not in places.variables:
        return _lines(shapes.geometry.to_numpy())
    if shapes.crs is None:
        raise ValueError("The boundary has no CRS. Give it one with set_crs.")
    lines = _lines(shapes.to_crs(GEOGRAPHIC).geometry.to_numpy())
    for line in filter(len, lines):
        east = unwrap_longitudes(line[:, 0], places["lon"].to_numpy())
        line[:, 0] = np.where(np.abs(np.diff(east, prepend=east[0])) > 180, np.nan, east)
    return lines


def _degrees(value: float, negative: str, positive: str) -> str:
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°" + ("" if value % 180 == 0 else negative if value < 0 else positive)


def is_dense_grid(places: xr.Dataset) -> bool:
    """Whether these are the cells of a grid, and too many to draw one by one."""
    count = len(map_coordinates(places))
    return count > CROWD and as_raster(np.zeros(count), places) is not None


def _mark_stations(ax: Axes, stations: xr.Dataset, points: np.ndarray) -> None:
    if is_dense_grid(stations):
        return  # their dots would add nothing but a moiré pattern
    size = ax.bbox.width / ax.figure.dpi * float(np.clip(400 / len(points), 0.5, 2.5))
    dots: dict[str, Any] = {"s": size, "edgecolors": "white", "linewidths": size / 20}
    if (share := CROWD / len(points)) < 1:
        # A crowd gets no more ink in all, by being both smaller and fainter.
        dots = {"s": size * share**0.75, "alpha": 0.6 * share**0.25, "linewidths": 0}
    ax.scatter(
        points[:, 0],
        points[:, 1],
        color="black",
        label="stations",
        zorder=DOTS,
        rasterized=share < 1,
        **dots,
    )


def frame(
    ax: Axes,
    places: xr.Dataset,
    boundary: Any,
    stations: xr.Dataset | None = None,
    mask_sea: bool | None = False,
) -> None:
    """Finish a map on which the values at `places` are drawn already."""
    on_earth = "lat" in places.variables
    if mask_sea and not on_earth:
        raise ValueError("These data lie on a local plane, so there is no sea to mask.")
    ax.use_sticky_edges = False  # an image would otherwise touch the frame
    ax.margins(0.04)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim(), aspect=aspect(places))
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    points = None if stations is None else map_coordinates(stations, places)
    # Values at the stations themselves need no marks on top of them.
    if points is not None and not np.array_equal(points, map_coordinates(places)):
        assert stations is not None
        _mark_stations(ax, stations, points)
    if on_earth:
        _earth(ax, points, mask_sea)
        ax.xaxis.set_major_formatter(lambda value, _: _degrees(value, "W", "E"))
        ax.yaxis.set_major_formatter(lambda value, _: _degrees(value, "S", "N"))
    else:
        ax.set(xlabel="x (km)", ylabel="y (km)")
    if boundary is not None:
        _draw(ax, _boundary(boundary, places), "black", 1.0)
