"""Where a Dataset's values are: its coordinates, their units and its grid mapping."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from pymc_maxid.data.geometry import LOCAL
from pymc_maxid.data.log import CONVERSIONS
from pymc_maxid.data.messages import option
from pymc_maxid.data.open.netcdf import written
from pymc_maxid.data.table.cells import as_text
from pymc_maxid.data.table.names import key, usual
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Stated
from pymc_maxid.data.table.units import metres_in
from pymc_maxid.data.tidy.cf.variable_roles import attribute, candidates, find_variable

type Pair = tuple[str, str]
_RADIANS = ("rad", "radian", "radians")
_AROUND_THE_EARTH = 4e7  # metres


def _mapping(dataset: xr.Dataset) -> dict[str, Any]:
    """The attributes of the grid mapping that the values name, or else of any."""
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
    found = [name for name, v in dataset.variables.items() if marks & set(v.attrs)]
    named = " ".join(attribute(dataset[name], "grid_mapping") for name in dataset.data_vars)
    used = [name for name in named.replace(":", " ").split() if name in found]
    return dict(dataset[(used or found)[0]].attrs) if found else {}


def _is_rotated(dataset: xr.Dataset, name: str) -> bool:
    values = dataset[name]
    standard, units = attribute(values, "standard_name"), key(attribute(values, "units"))
    if standard.startswith("grid_l") or "rotated" in attribute(values, "long_name").lower():
        return True
    mapped = _mapping(dataset).get("grid_mapping_name") == "rotated_latitude_longitude"
    unmarked = not standard and units in ("", "degree", "degrees", *_RADIANS)
    return name in ("rlon", "rlat") or (mapped and unmarked and name in dataset.dims)


def _on_earth(dataset: xr.Dataset, name: str) -> bool:
    """Whether a variable that may be a longitude or latitude is a true one."""
    projected = attribute(dataset[name], "standard_name").startswith("projection_")
    length = metres_in(attribute(dataset[name], "units"))
    return not (projected or length or _is_rotated(dataset, name))


def _pairs(dataset: xr.Dataset, options: Options) -> tuple[Pair | None, Pair | None]:
    """True longitude and latitude, and the axes of a projected or rotated grid."""
    earth, plane = [], []
    for angle, axis in (("lon", "x"), ("lat", "y")):
        angles = candidates(dataset, angle, options)
        axes = [*candidates(dataset, axis, options), *{f"r{angle}"} & set(dataset.variables)]
        named = bool(options.column(angle))
        true = [
            n
            for n in angles
            if _on_earth(dataset, n) and not (named and usual(axis, [n]) and _mapping(dataset))
        ]
        others = [name for name in angles if name not in true]
        earth += true[:1]
        plane += [n for n in (others if named else axes + others) if n not in true][:1]
    return tuple((p[0], p[1]) if len(p) == 2 else None for p in (earth, plane))  # type: ignore[return-value]


def _degrees(values: np.ndarray, units: str, options: Options) -> np.ndarray:
    if key(units) in _RADIANS:
        options.log.note(CONVERSIONS, "the coordinates were converted from radians")
        return np.degrees(values.astype(float))
    if key(units).removeprefix("degree").removeprefix("s") in ("west", "w", "south"):
        options.log.note(CONVERSIONS, f"the coordinates in {units} had their sign changed")
        return -values
    return values


def _crs(dataset: xr.Dataset, plane: Pair, metres: float | None, name: str) -> Any:
    cure = f"Give the Dataset with its grid mapping, or the system with {option('crs')}."
    if not (attrs := _mapping(dataset)):
        if _is_rotated(dataset, plane[0]):
            raise ValueError(f"{name} is on a rotated grid, but does not give the pole. {cure}")
        return dataset.attrs.get("crs")
    # CF gives a false origin in the unit of the axes, but many files give metres regardless.
    origin: dict[str, float] = {
        n: float(attrs[n]) * (metres or 1)
        for n in ("false_easting", "false_northing")
        if n in attrs
    }
    if all(abs(offset) < _AROUND_THE_EARTH for offset in origin.values()):
        attrs |= origin
    try:
        return pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise ValueError(f"The grid mapping of {name} is incomplete ({error}). {cure}") from error


def _length(dataset: xr.Dataset, plane: Pair, columns: dict[str, Any], options: Options) -> str:
    """The unit of length of a grid's axes. Axes that are angles are converted in `columns`."""
    units = [attribute(dataset[axis], "units") for axis in plane]
    if height := key(units[0]) in _RADIANS and _mapping(dataset).get("perspective_point_height"):
        # A geostationary satellite's scanning angles.
        columns |= {axis: columns[axis] * float(height) for axis in plane}
        return "m"
    east, north = map(metres_in, units)
    if east and north and east != north:
        columns[plane[1]] = columns[plane[1]] * (north / east)
    if east:
        return units[0]
    for axis, unit in zip(plane, units, strict=True):
        columns[axis] = _degrees(columns[axis], unit, options)
    if key(units[0]) not in ("", "1", *_RADIANS) and not key(units[0]).startswith("deg"):
        cure = "If they are others, set the axes' units to 'm' or 'km'."
        options.log.note(
            CONVERSIONS, f"the axes' units {units[0]!r} were taken to be the system's", cure
        )
    return ""


def flatten(dataset: xr.Dataset, dims: Sequence[Hashable], name: str, options: Options) -> Table:
    """The variables that lie along `dims` and no other, with one row for each combination."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = {
        as_text(label): written(variable).set_dims(sizes).to_numpy().ravel()
        for label, variable in dataset.variables.items()
        if variable.dims and set(variable.dims) <= set(dims)
    }
    earth, plane = (p if p and set(p) <= set(columns) else None for p in _pairs(dataset, options))
    crs, stated = LOCAL if dataset.attrs.get("crs") == LOCAL else None, Stated()
    if plane and (options.crs or not earth):
        length = _length(dataset, plane, columns, options)
        crs = crs or (None if options.crs else _crs(dataset, plane, metres_in(length), name))
        # Under the names lon and lat they would pass for degrees.
        east, north = (f"r{n}" if usual("lon", [n]) or usual("lat", [n]) else n for n in plane)
        columns |= {east: columns.pop(plane[0]), north: columns.pop(plane[1])}
        stated = Stated(roles={"x": east, "y": north}, length=length)
        roles = {
            k: v for k, v in (options.columns or {}).items() if earth or k not in ("lon", "lat")
        }
        options = replace(options, columns=roles)
        if isinstance(crs, pyproj.CRS):
            kind = _mapping(dataset).get("grid_mapping_name", crs.name)
            options.log.note(CONVERSIONS, f"the places were converted from the grid mapping {kind}")
    found = {"station": find_variable(dataset, "station", options)}
    for role, axis in zip(("lon", "lat"), earth or (), strict=False):
        columns[axis] = _degrees(columns[axis], attribute(dataset[axis], "units"), options)
        found[role] = axis
    for role, label in found.items():
        if label in columns and not options.column(role) and usual(role, columns)[:1] != [label]:
            columns[role] = columns.pop(label)
    frame = pd.DataFrame(columns, index=range(int(np.prod(list(sizes.values())))))
    return Table(frame, name, options, crs, stated)


def place_names(dataset: xr.Dataset, options: Options) -> list[str]:
    """The variables that say where, or failing those, which station."""
    earth, plane = _pairs(dataset, options)
    return list(earth or plane or candidates(dataset, "station", options)[:1])


def place_dims(dataset: xr.Dataset, options: Options) -> list[Hashable]:
    """The dimensions that the coordinates span: one for stations, two for a grid."""
    names = reversed(place_names(dataset, options))
    return list(dict.fromkeys(dim for name in names for dim in dataset[name].dims))
