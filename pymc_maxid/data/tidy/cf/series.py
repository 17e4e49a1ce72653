"""Records from a Dataset: stations or a grid along time, or a list of observations."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import CALENDAR_DAY, STEP
from pymc_maxid.data.log import Log
from pymc_maxid.data.messages import some
from pymc_maxid.data.table.cells import as_text
from pymc_maxid.data.table.names import split_units, usual
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.spans import DAY
from pymc_maxid.data.table.times import times_of, water_years
from pymc_maxid.data.tidy.cf import ragged, variable_roles
from pymc_maxid.data.tidy.cf.clock import with_dates
from pymc_maxid.data.tidy.cf.places import flatten, place_dims
from pymc_maxid.data.tidy.grid import Grid
from pymc_maxid.data.tidy.layouts import from_table
from pymc_maxid.data.tidy.qualifiers import selected
from pymc_maxid.data.tidy.records import Records, loaded, stack, station_ids, with_ids

_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


def _clock(dataset: xr.Dataset, name: str, options: Options, daily: bool) -> str:
    by_date = daily or options.column("date") or (options.months and not options.column("year"))
    roles = ("date", "year") if by_date else ("year", "date")
    found = [n for role in roles for n in variable_roles.candidates(dataset, role, options)]
    if not (daily or options.column("year") or variable_roles.candidates(dataset, "date", options)):
        found = water_years(map(str, dataset.variables), options.months) + found
    if not (found := [label for label in found if dataset[label].ndim in (1, 2)]):
        raise ValueError(
            f"{name} has no coordinate of years or dates among {list(dataset.variables)}. "
            f"Name it with {options.advice('columns', {roles[0]: 'NAME'})}."
        )
    return min(found, key=lambda label: dataset[label].ndim)


def _observations(
    dataset: xr.Dataset, clock: str, name: str, options: Options, daily: bool, year: tuple
) -> Records:
    """Read one list of observations, or series that each have their own times."""
    (calendar, months), dims = year, dataset[clock].dims
    if len(dims) == 2:
        dataset = ragged.with_ids(dataset, (place_dims(dataset, options) or dims)[0], options)
    for dim in dims:
        if dim in dataset.indexes and dim not in (clock, *usual("station", [str(dim)])):
            dataset = dataset.drop_vars([dim])  # it only counts the observations
    if not usual("date", [clock]) and not usual("year", [clock]):
        options = replace(options, columns={"date": clock, **(options.columns or {})})
    table = flatten(dataset, dims, name, options)
    if len(dims) == 2:
        table = table.take(table.ids(clock) != "")  # the padding after shorter series
    known = {
        n: variable_roles.quantity(dataset, n) for n in table.columns if n in dataset.data_vars
    }
    stated = replace(table.stated, quantities=known, months=months)
    records = from_table(selected(replace(table, stated=stated)), daily, calendar)
    if records.variable in dataset:
        records.minima = variable_roles.are_minima(dataset[records.variable], clock, options, daily)
    return records


def _station_dims(
    dataset: xr.Dataset, array: xr.DataArray, time_dim: Hashable, options: Options
) -> list[Hashable]:
    dims, spanned = [dim for dim in array.dims if dim != time_dim], place_dims(dataset, options)
    extra = [dim for dim in dims if dim not in spanned and array.sizes[dim] > 1]
    problem = f"{array.name!r} has the dimensions {array.dims}, but needs time and stations only."
    if time_dim not in array.dims or not dims:
        raise ValueError(
            f"{problem} Choose another with {options.advice('columns', {'value': 'NAME'})}."
        )
    if extra and (spanned or len(extra) > 1):
        labels = [as_text(label) for label in dataset[extra[0]].to_numpy()]
        raise ValueError(
            f"{problem} {extra[0]!r} has {some(labels)}: choose one, as in "
            f"{options.advice('select', {str(extra[0]): labels[0]})}, or with xarray's .sel()."
        )
    return dims


def yearly(dataset: xr.Dataset, name: str, options: Options) -> Table:
    """A Dataset of year covariates as a table."""
    clock = _clock(dataset, name, options, daily=False)
    dataset = with_dates(dataset, clock, False, replace(options, log=Log()))[0]
    return flatten(dataset, dataset[clock].dims, name, options)


def from_dataset(
    dataset: xr.Dataset, name: str, options: Options, daily: bool, station: str | None = None
) -> Records:
    """Read a Dataset. `station` is the id for a single series that has none of its own."""
    if any(_PACKING & set(values.attrs) for values in dataset.variables.values()):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    dataset, options = variable_roles.selected(ragged.unpacked(dataset, name, options), options)
    clock = _clock(dataset, name, options, daily)
    dataset, calendar, months = with_dates(dataset, clock, daily, options)
    dataset = ragged.with_fixed_places(dataset, clock, name, options)
    time_dim = dataset[clock].dims[0]
    if dataset[clock].ndim == 2 or time_dim in place_dims(dataset, options):
        return _observations(dataset, clock, name, options, daily, (calendar, months))
    value = variable_roles.choose_values(dataset, time_dim, options)
    if dataset[value].ndim == 1:
        dataset = ragged.with_station_dim(dataset.set_coords(clock), options, station or "0")
    array = dataset[value]
    dims = _station_dims(dataset, array, time_dim, options)
    timeline, places = (flatten(dataset, d, name, options) for d in ([time_dim], dims))
    timeline.stated = replace(timeline.stated, months=months)
    times, column = times_of(timeline, [clock], daily, calendar), places.find("station")
    time = times["time"]
    ids = (
        np.arange(len(places.frame)).astype(str) if column is None else station_ids(places, column)
    )
    if station and column is None and len(ids) == 1:
        ids = np.array([station])
    attrs = dataset.attrs | array.attrs if value == "maxima" else array.attrs
    negated = attrs.get("extreme") == "minima"
    quantity = variable_roles.quantity(dataset, value)
    beside = {
        n: dataset.variables[n]
        for n in variable_roles.companions(dataset, value, unsure=True)
        if time_dim in dataset[n].dims or n in quantity.flags
    }
    hours = times.get("clock") if daily else None
    grid = Grid(array, time_dim, time, ids, name, options, quantity, beside, daily, negated, hours)
    long_name, units = ("", "") if value == "maxima" else split_units(value)
    of_year = [] if daily else [label for label in timeline.columns if label != clock]
    records = Records(
        stack(ids, np.empty((0, len(ids))), time=0),
        name,
        as_text(attrs.get("long_name", long_name)),
        as_text(attrs.get("units", units)),
        calendar,
        with_ids(places, ids, [label for label in places.columns if label not in (column, STEP)]),
        timeline.covariates(of_year).groupby(time).first(),
        negated if "extreme" in attrs else variable_roles.are_minima(array, clock, options, daily),
        ordered=True,
        variable=value,
        statistic=as_text(attrs.get("standard_name", "")),
        months=options.months,
        grids=[grid],
    )
    if value == "maxima":
        options.log.resume(str(attrs.get("history", "")))
    if daily:
        return records
    records = loaded(records)
    if STEP in places.columns:
        records.values["step"] = places.numbers(STEP)[records.values["station"].cat.codes]
    elif value == "maxima" and attrs.get("interval") == CALENDAR_DAY:
        records.values["step"] = DAY
    return records
