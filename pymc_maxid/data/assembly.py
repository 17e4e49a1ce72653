"""The steps from a source to the dataset: open, place, check, and attach covariates."""

import re
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data import depths
from pymc_maxid.data.annual import coverage, daily, turn
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.data.durations import label
from pymc_maxid.data.formats import open_source
from pymc_maxid.data.log import DROPPED, SOURCE
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.screen import codes, dead_gauges, falls, quality
from pymc_maxid.data.table import units
from pymc_maxid.data.table.cells import as_text, id_key
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.times import years_of
from pymc_maxid.data.tidy import cf, repeats
from pymc_maxid.data.tidy.coordinates import coordinate_columns, swap_cure
from pymc_maxid.data.tidy.layouts import has_times
from pymc_maxid.data.tidy.records import Records, loaded
from pymc_maxid.data.tidy.sources import read_source
from pymc_maxid.data.tidy.stations import describe_stations

_RESERVED = ("maxima", "year", "station", "site", "basis", "chain", "draw")


def _excluded(ids: list[str], options: Options) -> set[str]:
    found: set[str] = set()
    for name in map(as_text, options.exclude):
        alike = {name} if name in ids else {i for i in ids if id_key(i) == id_key(name)}
        if not alike:
            raise ValueError(f"The station {name!r} to exclude is not among {some(ids)}.")
        found |= alike
    return found


def _with_values(records: Records) -> set[str]:
    found = set(records.values["station"].unique())
    for grid in records.grids:
        for _, stations, values, *_ in map(grid.read, grid.parts()):
            found.update(grid.ids[stations[~np.isnan(values).all(axis=0)]])
    return found


def _place(
    records: Records, table: Table | None, options: Options
) -> tuple[pd.DataFrame, pd.Series]:
    """Describe the stations, and reduce `records` to those that have a place.

    Also returns the new number of each id, or -1 for those left out.
    """
    column = records.values["station"]
    ids = list(column.cat.categories)
    wanted = set(ids) - _excluded(ids, options)
    if not wanted:
        raise ValueError("Every station is excluded.")
    inline = records.places
    if len(wanted) == 1 and table is None and not (inline and coordinate_columns(inline)):
        options.log.note(SOURCE, "one station without coordinates, put at x = 0, y = 0")
        places, spelling = pd.DataFrame({"x": 0.0, "y": 0.0}, [*wanted]), {i: i for i in ids}
    else:
        places, spelling = describe_stations(ids, wanted, inline, table)
    order = list(dict.fromkeys(spelling[name] for name in ids if name in wanted))
    if not records.ordered:
        order.sort(key=lambda name: (re.sub(r"\d+", lambda m: m[0].zfill(20), name), name))
    located = set(places.index[places.iloc[:, :2].notna().all(axis=1)])
    lost = [name for name in order if name not in located]
    if lost and not (options.drop_unlocated and records.grids):
        with_values = {spelling[name] for name in _with_values(records)}
        lost = [name for name in lost if name in with_values]
    if lost and not (options.drop_unlocated and located):
        cure = f", or leave these stations out with {option('drop_unlocated', True)}"
        raise ValueError(
            f"{len(lost)} of {len(order)} stations have no coordinates: {some(lost)}. "
            f"Add them{cure if located else ''}."
        )
    for left_out, why in (
        (lost, "have no coordinates"),
        (sorted(set(ids) - wanted), "were excluded"),
    ):
        if left_out:
            options.log.note(DROPPED, f"{len(left_out):,} station(s) {why}: {some(left_out)}")
    kept = pd.Index([name for name in order if name in located])
    if len(twins := kept[kept.map(id_key).duplicated(keep=False)]) and table is None:
        warn(f"The ids {some(twins)} were kept apart. If they are one station, spell it one way.")
    numbers = kept.get_indexer([spelling[name] if name in wanted else "" for name in ids])
    station = pd.Categorical.from_codes(numbers[column.cat.codes], kept)
    records.values = records.values.assign(station=station).dropna(subset="station")
    return places, pd.Series(numbers, ids)


def _by_year(options: Options, years: np.ndarray) -> pd.DataFrame:
    plain = replace(options, names=None, columns=None)
    name = "the table of year covariates"
    with open_source(options.year_covariates, name, plain, has_times) as found:
        table = found if isinstance(found, Table) else cf.yearly(found, name, plain)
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
        free = name
        if name in _RESERVED or name in data.variables:
            free = f"{name}_of_{dim}"
            warn(f"The name {name!r} is taken, so that column is called {free!r}.")
        array = values.infer_objects().to_numpy()
        if array.dtype == object:
            array = np.array([as_text(cell) or np.nan for cell in array], dtype=object)
        data[free] = (dim, array)


def _check_station_units(places: pd.DataFrame, name: str) -> None:
    """A station table's column of units may or may not be about the values."""
    for column in places.columns:
        if str(column).casefold() in ("unit", "units"):
            found = sorted({as_text(cell) for cell in places[column]} - {""})
            if any(units.differ(found[0], other) for other in found):
                warn(
                    f"The stations differ in {column!r} ({some(found)}), and no value was "
                    f"converted. If those are the units of the values, move the column to {name}."
                )


def _block_extremes(
    records: Records, numbering: pd.Series, min_coverage: float, options: Options
) -> pd.DataFrame:
    tally, days, windows = daily.tally_up(records, numbering, options)
    codes.check_daily(records, tally, options)
    dead_gauges.check_rising(records, tally, options)
    kept = coverage.complete_blocks(tally, days, records.calendar, min_coverage, options)
    kept &= ~dead_gauges.dead_blocks(records, tally, kept, options)
    if windows:
        means = bool(depths.own_rate(records) or units.rate_among(options.units))
        return windows.rows(kept, min_coverage, means, options)
    rows = tally.rows(tally.low if records.minima else tally.high, kept)
    return rows.assign(step=np.float32(records.duration or np.nan))


def _each_duration(records: Records) -> list[Records]:
    """Values are compared only with others of their duration."""
    if "duration" not in records.values or records.values.empty:
        return [records]
    return [
        replace(records, values=values, name=f"{records.name} at {label(size)}")
        for size, values in records.values.groupby("duration")
    ]


def _one_a_year(records: Records, options: Options) -> pd.DataFrame:
    turn.report(turn.rows(records, options), records, options)
    options.log.warn(records.name)
    repeats.check_new_year(records)
    records.values = repeats.first_mornings(records, options)
    records.values = repeats.without_repeats(records, options, daily=False)
    if len(records.values):
        records.values = dead_gauges.without_dead_years(records, options)
        codes.check_annual(records, options)
    return records.values


def _annual(
    source: Any, stations: Any, options: Options, min_coverage: float | None
) -> tuple[Records, Table | None, pd.DataFrame]:
    """One value for each station and year, the station table, and the stations described."""
    is_daily = min_coverage is not None
    with ExitStack() as opened:
        records, table = read_source(source, stations, options, is_daily, opened)
        records.minima = quality.are_minima(records, options)
        if not daily.can_stream(records, options):
            records = loaded(records)
        options.log.warn(records.name)
        if records.values.empty and not records.grids:
            raise ValueError(f"There are no values in {records.name}: every cell is a gap.")
        places, numbering = _place(records, table, options)
        records.values = quality.within_range(records, options)
        depths.check_amounts(records, options)
        for one in _each_duration(records):
            codes.check_known(one, one.values, options)
        quality.check_years(records, is_daily)
        if min_coverage is None:
            records.values = pd.concat(_one_a_year(one, options) for one in _each_duration(records))
        else:
            records.values = _block_extremes(records, numbering, min_coverage, options)
    options.log.warn(records.name)
    return records, table, places


def _dataset(
    records: Records, places: pd.DataFrame, options: Options
) -> tuple[xr.Dataset, np.ndarray]:
    """The data, and the step (station, duration) of their readings."""
    values = records.values
    row, years = pd.factorize(values["time"].to_numpy(), sort=True)
    column, numbers = pd.factorize(values["station"].cat.codes.to_numpy(), sort=True)
    ids = list(values["station"].cat.categories[numbers])
    places_of, durations = [row, column], None
    if "duration" in values:
        layer, durations = pd.factorize(values["duration"].to_numpy(), sort=True)
        places_of.append(layer)
    wide = np.full([index.max() + 1 for index in places_of], np.nan)
    wide[*places_of] = values["value"]
    steps = np.full(np.atleast_3d(wide).shape[1:], np.nan)
    steps[column, 0 if durations is None else layer] = values.get("step", np.nan)
    data = make_dataset(
        wide,
        years=years,
        stations=ids,
        durations=durations,
        units=records.units if options.units is None else options.units,
        long_name=records.long_name,
        extreme="minima" if records.minima else "maxima",
        **places.iloc[:, :2].loc[ids],
    )
    return data, steps


def assemble(
    source: Any, stations: Any, options: Options, min_coverage: float | None = None
) -> xr.Dataset:
    """`min_coverage` is given for daily series, and is None for maxima."""
    records, table, places = _annual(source, stations, options, min_coverage)
    records.values = quality.long_enough(records, options)
    for one in _each_duration(records):
        quality.check_outliers(one, options)
    data, steps = _dataset(records, places, options)
    with_places = (t for t in (table, records.places) if t is not None and coordinate_columns(t))
    if located := next(with_places, None):
        quality.check_places(data, swap_cure(located, coordinate_columns(located)), options)
    _check_station_units(places, records.name)
    _attach(data, "station", places.iloc[:, 2:])
    by_year = records.by_year
    if options.year_covariates is not None:
        given = _by_year(options, data["year"].to_numpy())
        by_year = pd.concat([by_year.drop(columns=given.columns, errors="ignore"), given], axis=1)
    _attach(data, "year", by_year)
    data = depths.with_steps(data, steps, records, options)
    convert = depths.as_depths if "duration" in data.dims else depths.in_units
    data = convert(data, records, options)
    if options.daily_factor is not None:
        data = depths.with_daily_factor(data, records, options)
    if "duration" in data.dims:
        falls.check_falls(data, records.name, options)
    for flag in options.drop_flags:
        if flag.casefold() not in options.log.flags:
            warn(f"No value in {records.name} has the flag {flag!r}. Check {option('drop_flags')}.")
    options.log.warn(records.name)
    if history := options.log.history():
        data.attrs["history"] = "\n".join(history)
    return data
