"""The steps from a source to the dataset: open, place, check, and attach covariates."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data import cf, quality
from pymc_maxid.data.cells import as_text, id_key
from pymc_maxid.data.daily import block_extremes
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.data.files import open_source
from pymc_maxid.data.layouts import from_table, has_times
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.options import Options
from pymc_maxid.data.records import Records
from pymc_maxid.data.stations import describe_stations, in_order, open_places
from pymc_maxid.data.table import Table
from pymc_maxid.data.times import years_of

_RESERVED = ("maxima", "year", "station", "site", "basis", "chain", "draw")


def _labelled(values: Any, table: Table | None, options: Options) -> xr.Dataset:
    """An array with its years, and the ids of the station table if that has any."""
    values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    years = np.arange(len(values)) + 1 if options.years is None else np.asarray(options.years)
    if values.ndim != 2 or years.shape != values.shape[:1]:
        raise ValueError(
            f"The values must have the shape (year, station) with {years.size} years, "
            f"not {values.shape}."
        )
    ids = [f"S{i + 1:0{len(str(values.shape[1]))}d}" for i in range(values.shape[1])]
    if table is not None and (column := table.find("station")):
        in_order(table, ids)
        ids = list(table.ids(column))
    return xr.Dataset({"maxima": (("year", "station"), values)}, {"year": years, "station": ids})


def _open(
    source: Any, stations: Any, options: Options, daily: bool
) -> tuple[Records, Table | None]:
    table = None if stations is None else open_places(stations, "the station table", options)
    positional = isinstance(stations, np.ndarray | list | tuple)
    if isinstance(source, np.ndarray | list | tuple):
        source = _labelled(source, table, options)
        positional = table is not None and not table.find("station")
    elif options.years is not None:
        raise ValueError("years= labels the rows of an array. Tables hold their own years.")
    name = Path(source).name if isinstance(source, str | os.PathLike) else "the data"
    found = open_source(source, name, options, has_times)
    if isinstance(found, xr.Dataset):
        records = cf.from_dataset(found, name, options, daily)
    else:
        records = from_table(found, daily)
    if records.values.empty:
        raise ValueError(f"There are no values in {records.name}: every cell is a gap.")
    records.minima |= options.minima
    if positional and table is not None:
        table = in_order(table, list(records.values["station"].cat.categories))
    return records, table


def _excluded(ids: list[str], options: Options) -> set[str]:
    found: set[str] = set()
    for name in map(as_text, options.exclude):
        alike = {name} if name in ids else {i for i in ids if id_key(i) == id_key(name)}
        if not alike:
            raise ValueError(f"The station {name!r} to exclude is not among {some(ids)}.")
        found |= alike
    return found


def _place(records: Records, table: Table | None, options: Options) -> pd.DataFrame:
    """Describe the stations, and reduce `records` to those that have a place."""
    column = records.values["station"]
    ids = list(column.cat.categories)
    wanted = set(ids) - _excluded(ids, options)
    if not wanted:
        raise ValueError("Every station is excluded.")
    places, spelling = describe_stations(ids, wanted, records.places, table)
    order = list(dict.fromkeys(spelling[name] for name in ids if name in wanted))
    if not records.ordered:
        order.sort(key=lambda name: (re.sub(r"\d+", lambda m: m[0].zfill(20), name), name))
    located = set(places.index[places.iloc[:, :2].notna().all(axis=1)])
    with_values = {spelling[name] for name in column.unique()}
    lost = [name for name in order if name not in located and name in with_values]
    if lost and not (options.drop_unlocated and located):
        raise ValueError(
            f"{len(lost)} of {len(order)} stations have no coordinates: {some(lost)}. Add them, "
            f"or leave these stations out with {option('drop_unlocated', True)}."
        )
    kept = pd.Index([name for name in order if name in located])
    if len(twins := kept[kept.map(id_key).duplicated(keep=False)]) and table is None:
        warn(f"The ids {some(twins)} were kept apart. If they are one station, spell it one way.")
    codes = kept.get_indexer([spelling[name] if name in wanted else "" for name in ids])
    station = pd.Categorical.from_codes(codes[column.cat.codes], kept)
    records.values = records.values.assign(station=station).dropna(subset="station")
    return places


def _by_year(options: Options, years: np.ndarray) -> pd.DataFrame:
    plain = replace(options, names=None, columns=None)
    name = "the table of year covariates"
    table = open_source(options.year_covariates, name, plain, has_times)
    if isinstance(table, xr.Dataset):
        table = cf.flatten(table, list(table.sizes), name, plain)
    choices = [options.column("year"), table.find("year"), table.find("date"), ""]
    column = next((choice for choice in choices if choice in table.columns), None)
    if column is None:
        raise table.lacks("year column", "Call it 'year'.")
    labels = pd.Index(years_of(table, column))
    if labels.has_duplicates:
        raise table.error(column, labels.duplicated(), "repeats a year. Keep one row a year.")
    if len(absent := np.setdiff1d(years, labels)):
        warn(f"There is no row for {some(absent)} in {table.name}. Add them to use its covariates.")
    return table.covariates([n for n in table.columns if n != column]).set_axis(labels)


def _attach(data: xr.Dataset, dim: str, columns: pd.DataFrame) -> None:
    for name, values in columns.reindex(data[dim].to_numpy()).items():
        label = name
        if name in _RESERVED or name in data.variables:
            label = f"{name}_of_{dim}"
            warn(f"The name {name!r} is taken, so that column is called {label!r}.")
        array = values.infer_objects().to_numpy()
        if array.dtype == object:
            array = np.array([as_text(cell) or np.nan for cell in array], dtype=object)
        data[label] = (dim, array)


def assemble(
    source: Any,
    stations: Any,
    options: Options,
    blocks: tuple[tuple[int, int], float] | None = None,
) -> xr.Dataset:
    """`blocks` holds the months and coverage for daily series, and is None for maxima."""
    records, table = _open(source, stations, options, daily=bool(blocks))
    places = _place(records, table, options)
    records.values = quality.within_range(records, options)
    records.values = quality.without_repeats(records, options, daily=bool(blocks))
    if blocks:
        records.values = block_extremes(records, *blocks)
    records.values = quality.long_enough(records, options)
    quality.check_outliers(records, options)
    values = records.values.assign(station=records.values["station"].cat.remove_unused_categories())
    wide = values.pivot(index="time", columns="station", values="value").sort_index(axis=1)
    ids = list(wide.columns)
    data = make_dataset(
        wide,
        years=wide.index,
        stations=ids,
        units=records.units if options.units is None else options.units,
        long_name=records.long_name,
        extreme="minima" if records.minima else "maxima",
        **places.iloc[:, :2].loc[ids],
    )
    quality.check_places(data, options)
    _attach(data, "station", places.iloc[:, 2:])
    by_year = records.by_year
    if options.year_covariates is not None:
        given = _by_year(options, data["year"].to_numpy())
        by_year = pd.concat([by_year.drop(columns=given.columns, errors="ignore"), given], axis=1)
    _attach(data, "year", by_year)
    return data
