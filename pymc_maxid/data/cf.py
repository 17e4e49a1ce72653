"""Tables from xarray objects, and so from NetCDF files, following the CF conventions."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from pymc_maxid.data.cells import as_text
from pymc_maxid.data.geometry import LOCAL
from pymc_maxid.data.layouts import from_table
from pymc_maxid.data.messages import option
from pymc_maxid.data.names import match, split_units, usual
from pymc_maxid.data.options import Options
from pymc_maxid.data.records import Records, stack, station_ids, with_ids
from pymc_maxid.data.table import Table
from pymc_maxid.data.times import STANDARD_CALENDAR, times_of

_MARKS = {
    "station": ("cf_role", "timeseries_id"),
    "lon": ("standard_name", "longitude"),
    "lat": ("standard_name", "latitude"),
    "date": ("standard_name", "time"),
}


def _find_variable(dataset: xr.Dataset, role: str, options: Options) -> str | None:
    """The variable that the user named for `role`, or that CF or its name marks for it."""
    names = [str(name) for name in dataset.variables]
    if (wanted := options.column(role)) is not None:
        if (found := match(wanted, names)) is None and role != "station":
            raise ValueError(f"There is no variable {wanted!r} among {names}.")
        if found is not None:
            return found
    attribute, mark = _MARKS.get(role, ("", ""))
    marked = [name for name in names if dataset[name].attrs.get(attribute, 0) == mark]
    return next(iter(marked + usual(role, names)), None)


def _crs(dataset: xr.Dataset, on_earth: bool) -> Any:
    if dataset.attrs.get("crs") == LOCAL:
        return LOCAL
    if on_earth:
        return None
    for variable in dataset.variables.values():
        if {"grid_mapping_name", "crs_wkt"} & set(variable.attrs):
            if any(dataset[n].attrs.get("units") == "km" for n in ("x", "y") if n in dataset):
                raise ValueError(
                    "x and y are in km, but the grid mapping is in metres. Convert them."
                )
            return pyproj.CRS.from_cf(variable.attrs)
    return dataset.attrs.get("crs")


def flatten(dataset: xr.Dataset, dims: Sequence[Hashable], name: str, options: Options) -> Table:
    """The variables that lie along `dims` and no other, with one row for each combination."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = {
        as_text(label): variable.set_dims(sizes).to_numpy().ravel()
        for label, variable in dataset.variables.items()
        if variable.dims and set(variable.dims) <= set(dims)
    }
    for role in ("station", "lon", "lat"):
        found = _find_variable(dataset, role, options)
        if found in columns and not options.column(role) and not usual(role, [found]):
            columns[role] = columns.pop(found)
    frame = pd.DataFrame(columns, index=range(int(np.prod(list(sizes.values())))))
    return Table(frame, name, options, _crs(dataset, bool(usual("lon", columns))))


def place_dims(dataset: xr.Dataset, options: Options) -> list[Hashable]:
    """The dimensions that the coordinates span: one for stations, two for a grid."""
    for roles in (("lat", "lon"), ("y", "x"), ("station",)):
        found = [_find_variable(dataset, role, options) for role in roles]
        if all(found):
            return list(dict.fromkeys(dim for name in found for dim in dataset[name].dims))
    return []


def _choose_values(dataset: xr.Dataset, time_dim: Hashable, options: Options) -> xr.DataArray:
    """The variable that holds the measurements."""
    if options.column("value"):
        return dataset[_find_variable(dataset, "value", options)]
    numeric = {
        str(name): values
        for name, values in dataset.data_vars.items()
        if time_dim in values.dims and values.dtype.kind in "iuf"
        if not str(name).endswith(("_bnds", "_bounds"))
    }
    rank = max((values.ndim for values in numeric.values()), default=0)
    names = [name for name, values in numeric.items() if values.ndim == rank]
    if len(names) != 1:
        raise ValueError(
            f"The variables along {time_dim!r} are {names}. Choose the one to model with "
            f"{option('columns', {'value': names[0] if names else 'NAME'})}."
        )
    return numeric[names[0]]


def from_dataset(dataset: xr.Dataset, name: str, options: Options, daily: bool) -> Records:
    """Read stations or a grid, with a dimension of years or dates."""
    roles = ("date", "year") if daily or options.column("date") else ("year", "date")
    clock = next(filter(None, (_find_variable(dataset, role, options) for role in roles)), None)
    if clock is None or dataset[clock].ndim != 1:
        raise ValueError(
            f"{name} has no coordinate of years or dates among {list(dataset.variables)}. "
            f"Name it with {option('columns', {roles[0]: 'NAME'})}."
        )
    (time_dim,), spanned = dataset[clock].dims, place_dims(dataset, options)
    calendar = getattr(dataset[clock].to_numpy()[0], "calendar", STANDARD_CALENDAR)
    if time_dim in spanned:
        if time_dim in dataset.indexes and time_dim not in (
            clock,
            *usual("station", [str(time_dim)]),
        ):
            dataset = dataset.drop_vars([time_dim])  # it only counts the observations
        return from_table(flatten(dataset, [time_dim], name, options), daily, calendar)
    array = _choose_values(dataset, time_dim, options)
    dims = [dim for dim in array.dims if dim != time_dim]
    extra = [dim for dim in dims if dim not in spanned and array.sizes[dim] > 1]
    if time_dim not in array.dims or not dims or (extra and (spanned or len(extra) > 1)):
        raise ValueError(
            f"{array.name!r} has the dimensions {array.dims}, but needs time and stations only. "
            "Select the rest with xarray's .sel()."
        )
    timeline, places = (flatten(dataset, d, name, options) for d in ([time_dim], dims))
    time, station = times_of(timeline, [clock], daily, calendar), places.find("station")
    ids = (
        np.arange(len(places.frame)).astype(str)
        if station is None
        else station_ids(places, station)
    )
    cells = pd.DataFrame({"value": array.transpose(time_dim, *dims).to_numpy().ravel()})
    numbers, _ = Table(cells, name, options).measurements("value", options.missing)
    attrs = dataset.attrs | array.attrs if array.name == "maxima" else array.attrs
    minima = attrs.get("extreme") == "minima"
    numbers = (-numbers if minima else numbers).reshape(len(time), len(ids))
    long_name, units = ("", "") if array.name == "maxima" else split_units(str(array.name))
    of_year = [] if daily else [column for column in timeline.columns if column != clock]
    return Records(
        stack(ids, time[:, None], numbers, -1),
        name,
        as_text(attrs.get("long_name", long_name)),
        as_text(attrs.get("units", units)),
        calendar,
        with_ids(places, ids, [column for column in places.columns if column != station]),
        timeline.covariates(of_year).groupby(time).first(),
        minima,
        ordered=True,
    )
