"""Where the rows of a table are, as longitude and latitude or on a plane."""

from typing import Any

import numpy as np
import pyproj
import shapely

from pymc_maxid.data.geometry import GEOGRAPHIC, LOCAL, wrap_longitudes
from pymc_maxid.data.messages import option
from pymc_maxid.data.table import Table


def _system(crs: Any) -> Any:
    if crs is None or (isinstance(crs, str) and crs.lower() == LOCAL):
        return crs and LOCAL
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"Unknown CRS {crs!r}. Give a code such as 'EPSG:32633', or 'local' for km on a plane."
        ) from None


def coordinate_columns(table: Table) -> list[str]:
    """The geometry column, or the columns east and north; empty if there are none."""
    named = table.options.column("lon") or table.options.column("lat")
    if not named and "geometry" in table.columns and table["geometry"].dtype == "geometry":
        return ["geometry"]
    crs = _system(table.options.crs or table.crs)
    planar = crs is not None and (isinstance(crs, str) or crs.is_projected) and not named
    for roles in [("lon", "lat"), ("x", "y")][:: -1 if planar else 1]:
        east, north = map(table.find, roles)
        if east and north:
            return [east, north]
    return []


def _points(table: Table) -> tuple[np.ndarray, np.ndarray]:
    shapes = table["geometry"].to_numpy()
    kind = shapely.get_type_id(shapes)
    single = (kind == shapely.GeometryType.MULTIPOINT) & (shapely.get_num_geometries(shapes) == 1)
    if (bad := (kind > shapely.GeometryType.POINT) & ~single).any():
        raise ValueError(
            f"{table.name}, row {table.frame.index[bad][0]} is a {shapes[bad][0].geom_type}, not "
            "a point. Take centroids, or cover an area with make_grid(data, within=)."
        )
    east, north = shapely.bounds(shapes)[:, :2].T
    return east, north


def _check_degrees(table: Table, columns: list[str], lon: np.ndarray, lat: np.ndarray) -> None:
    bad = (np.abs(lon) > 360) | (np.abs(lat) > 90)
    if not bad.any():
        return
    row = np.argmax(bad)
    if np.nanmax(np.abs(lon)) <= 90 and np.nanmax(np.abs(lat)) <= 360:
        cure = f"The axes look swapped. {_swap_cure(columns)}"
    else:
        cure = f"Correct it, or if the coordinates are projected give {option('crs')}."
    raise ValueError(
        f"{table.name}, row {table.frame.index[row]}: longitude {lon[row]:.10g} and latitude "
        f"{lat[row]:.10g} are not a place on Earth. {cure}"
    )


def _swap_cure(columns: list[str]) -> str:
    if len(columns) == 1:
        return "Points must be (longitude, latitude)."
    return f"Exchange them with {option('columns', {'lon': columns[1], 'lat': columns[0]})}."


def locate(table: Table) -> dict[str, np.ndarray]:
    """``lon`` and ``lat``, or ``x`` and ``y`` for a local plane; (row,), NaN where absent."""
    columns = coordinate_columns(table)
    if not columns:
        cure = f"Name them with {option('columns', {'lon': 'NAME', 'lat': 'NAME'})}."
        raise table.lacks("coordinates", cure)
    crs = _system(table.options.crs or table.crs)
    if columns == ["geometry"]:
        east, north = _points(table)
        crs = crs if table.crs is None or isinstance(crs, str) else table.crs
    else:
        east, north = map(table.numbers, columns)
        crs = _system(table.options.crs) if table.options.column("lon") else crs
        if crs is None and columns[0] != table.find("lon"):
            raise ValueError(
                f"{table.name} does not say what system {columns[0]!r} and {columns[1]!r} are in. "
                f"Give {option('crs')}: 'EPSG:4326' for degrees, the projection's code, or "
                "'local' for km on a plane."
            )
    if isinstance(crs, str):
        if columns[0] == table.find("lon") and not table.options.column("lon"):
            raise table.lacks("x and y in km", "Longitude and latitude are not on a local plane.")
        return {"x": east, "y": north}
    present = np.isfinite(east) & np.isfinite(north)
    if crs is None or crs.is_geographic:
        _check_degrees(table, columns, east, north)
    elif present.any() and (np.abs([east, north])[:, present].max(axis=1) <= (360, 90)).all():
        raise ValueError(
            f"The coordinates in {table.name} look like degrees, but {crs.name} is projected. "
            f"Leave out {option('crs')}, or convert them to its units."
        )
    if crs is not None and crs != GEOGRAPHIC:
        project = pyproj.Transformer.from_crs(crs, GEOGRAPHIC, always_xy=True)
        east, north = map(np.array, project.transform(east.tolist(), north.tolist()))
        if (bad := present & ~np.isfinite(east + north)).any():
            raise table.error(columns[0], bad, f"lies outside {crs.name}. Check {option('crs')}.")
    east, north = np.where(present, east, np.nan), np.where(present, north, np.nan)
    return {"lon": wrap_longitudes(east), "lat": north}
