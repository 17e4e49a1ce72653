"""Where the rows of a table are, as longitude and latitude or on a plane."""

import re
from typing import Any

import numpy as np
import pyproj
import shapely

from pymc_maxid.data.geometry import GEOGRAPHIC, LOCAL, wrap_longitudes
from pymc_maxid.data.log import CONVERSIONS
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.names import match, split_units
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.units import metres_in


def split_crs(crs: Any) -> tuple[Any, str]:
    """A system, and the unit that may follow its name, as in "EPSG:32633 km"."""
    found = re.fullmatch(r"(.+) (km|m|ft)", crs) if isinstance(crs, str) else None
    return (found[1], found[2]) if found else (crs, "")


def _system(crs: Any) -> Any:
    crs = split_crs(crs)[0]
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


def has_coordinates(table: Table) -> bool:
    """Whether a table has places. The columns that the user named may be another table's."""
    named = filter(None, map(table.options.column, ("lon", "lat")))
    return all(match(name, table.columns) for name in named) and bool(coordinate_columns(table))


def _points(table: Table) -> tuple[np.ndarray, np.ndarray]:
    shapes = table["geometry"].to_numpy()
    kind = shapely.get_type_id(shapes)
    single = (kind == shapely.GeometryType.MULTIPOINT) & (shapely.get_num_geometries(shapes) == 1)
    if (bad := (kind > shapely.GeometryType.POINT) & ~single).any():
        raise ValueError(
            f"{table.name}, row {table.frame.index[bad][0]} is a {shapes[bad][0].geom_type}, not "
            "a point. Take centroids, or cover an area with make_grid(data, within=) (--within)."
        )
    east, north = shapely.bounds(shapes)[:, :2].T
    return east, north


def _check_degrees(table: Table, columns: list[str], lon: np.ndarray, lat: np.ndarray) -> None:
    bad = (np.abs(lon) > 360) | (np.abs(lat) > 90)
    if not bad.any():
        return
    row = np.argmax(bad)
    if np.nanmax(np.abs(lon)) <= 90 and np.nanmax(np.abs(lat)) <= 360:
        cure = f"The axes look swapped. {swap_cure(table, columns)}"
    else:
        cure = f"Correct it, or if the coordinates are projected give {option('crs')}."
    raise ValueError(
        f"{table.name}, row {table.frame.index[row]}: longitude {lon[row]:.10g} and latitude "
        f"{lat[row]:.10g} are not a place on Earth. {cure}"
    )


def swap_cure(table: Table, columns: list[str]) -> str:
    if len(columns) == 1:
        return "Points must be (longitude, latitude)."
    swapped = table.options.advice("columns", {"lon": columns[1], "lat": columns[0]})
    return f"Exchange them with {swapped}."


def _unit(table: Table, columns: list[str]) -> str:
    """The unit of length that the user, the file or the columns' names give the coordinates."""
    named = {split_units(name)[1] for name in columns}
    headed = named.pop() if len(named) == 1 else ""
    unit = split_crs(table.options.crs)[1] or table.stated.length or headed
    return unit if unit and metres_in(unit) else ""


def _scale(table: Table, unit: str, metres: float) -> float:
    """The factor from `unit` to the unit of the system, which is `metres` long."""
    factor = (metres_in(unit) or metres) / metres if unit else 1.0
    # Files say "ft" for the survey foot too, which is two millionths longer.
    if abs(factor - 1) < 1e-5:
        return 1.0
    table.options.log.note(CONVERSIONS, f"the coordinates were read in {unit}")
    return factor


def _check_metres(table: Table, crs: pyproj.CRS, east: np.ndarray, north: np.ndarray) -> None:
    """Refuse projected coordinates that are plainly degrees or km."""
    reach = np.abs([east, north]).max(axis=1)
    if (reach <= (360, 90)).all():
        raise ValueError(
            f"The coordinates in {table.name} look like degrees, but {crs.name} is projected. "
            f"Leave out {option('crs')}, or if they are km give {_with_unit(crs, 'km')}."
        )
    if reach.max() < 20_000 and (area := crs.area_of_use):
        project = pyproj.Transformer.from_crs(crs, GEOGRAPHIC, always_xy=True)
        near = shapely.box(*area.bounds).buffer(1)
        middle = np.median([east, north], axis=1)
        as_given, as_km = (project.transform(*(middle * factor)) for factor in (1, 1000))
        # Some systems have their origin inside the area that they serve.
        tiny = np.hypot(np.ptp(east), np.ptp(north)) < 2000 and len(east) > 1
        if not shapely.intersects_xy(near, *as_given) or (
            tiny and shapely.intersects_xy(near, *as_km)
        ):
            raise ValueError(
                f"The coordinates in {table.name} look like km, but {crs.name} is in metres: the "
                f"places would be {np.hypot(np.ptp(east), np.ptp(north)):,.0f} m across. Give "
                f"{_with_unit(crs, 'km')}, or the same with m if they are metres."
            )


def _with_unit(crs: pyproj.CRS, unit: str) -> str:
    return option("crs", f"{':'.join(crs.to_authority() or ()) or crs.srs} {unit}")


def locate(table: Table) -> dict[str, np.ndarray]:
    """``lon`` and ``lat``, or ``x`` and ``y`` for a local plane; (row,), NaN where absent."""
    columns = coordinate_columns(table)
    if not columns:
        raise table.unnamed("coordinates", "lon", "lat")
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
    unit = _unit(table, columns)
    if isinstance(crs, str):
        if columns[0] == table.find("lon") and not table.options.column("lon"):
            raise table.lacks("x and y in km", "Longitude and latitude are not on a local plane.")
        factor = _scale(table, unit, 1000)
        return {"x": east * factor, "y": north * factor}
    present = np.isfinite(east) & np.isfinite(north)
    if crs is None or crs.is_geographic:
        _check_degrees(table, columns, east, north)
    elif unit:
        factor = _scale(table, unit, crs.axis_info[0].unit_conversion_factor)
        east, north = east * factor, north * factor
    elif present.any():
        _check_metres(table, crs, east[present], north[present])
    if crs is not None and crs != GEOGRAPHIC:
        project = pyproj.Transformer.from_crs(crs, GEOGRAPHIC, always_xy=True)
        east, north = map(np.array, project.transform(east.tolist(), north.tolist()))
        if (bad := present & ~np.isfinite(east + north)).any():
            raise table.error(columns[0], bad, f"lies outside {crs.name}. Check {option('crs')}.")
    east, north = np.where(present, east, np.nan), np.where(present, north, np.nan)
    return {"lon": wrap_longitudes(east), "lat": north}
