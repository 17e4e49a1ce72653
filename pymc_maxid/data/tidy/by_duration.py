"""Maxima at several durations: a column of durations, or a column or a file for each.

A source is cut into pieces of one duration, which are read as any other source is. Unless the user
speaks of durations, that is done only where the source cannot be one series.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table import spans
from pymc_maxid.data.table.cells import as_text, id_key, number, year_label
from pymc_maxid.data.table.names import is_duration, key, match, roles_in, split_units, usual
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.times import times_of
from pymc_maxid.data.table.units import split_rate
from pymc_maxid.data.tidy.coordinates import has_coordinates
from pymc_maxid.data.tidy.layouts import constant, time_columns
from pymc_maxid.data.tidy.records import Records, joined

_MOST_DURATIONS = 60

type Pieces[T] = list[tuple[float, T]]


def _asked(options: Options) -> bool:
    return bool(options.column("duration") or options.duration_units or options.durations)


def _unit(options: Options, *names: str) -> float | None:
    """The minutes in the unit of bare numbers: the user's, or the first that a name gives."""
    return next(filter(None, map(spans.unit_in, (options.duration_units or "", *names))), None)


def _pooled(name: str, options: Options) -> bool:
    """Whether the user's rule for repeats makes one series of the durations."""
    if pooled := bool(options.duplicates) and not _asked(options):
        warn(
            f"{name} has several durations, which {option('duplicates')} makes one series of. "
            f"To keep them apart, also give {option('duration_units')}."
        )
    return pooled


def duration_column(table: Table) -> str | None:
    """The column that the user named for durations, or that its name or first cell marks."""
    if named := table.find("duration"):
        return named
    taken = {table.find("station"), table.options.column("value")}
    first = {name: as_text(cell) for name, cell in table.frame.iloc[0].items() if name not in taken}
    found = [name for name in first if is_duration(name) or key(name) in ("days", "hrs", "mins")]
    # 12 m is a number of metres.
    spelled = [name for name, cell in first.items() if spans.parse(cell) and not number(cell)]
    return next(iter(found or spelled), None)


def _minutes(table: Table, column: str, stated: str = "") -> np.ndarray:
    """Each row's duration. `stated` is the unit that the metadata give the column."""
    (places, cells), unit = table.distinct(column), _unit(table.options, stated, column)
    sizes = np.array([spans.parse(cell, unit) for cell in cells], float)[places]
    if (bad := np.isnan(sizes)).any():
        problem = "is not a duration. Write it as in 15 min, 1 h or 3 days."
        if not unit and number(cells[places[bad.argmax()]]):
            problem = f"is a duration without a unit. State that with {option('duration_units')}."
        raise table.error(column, bad, problem)
    spans.check_count(len(np.unique(sizes)))
    return sizes


def _splits_repeats(table: Table, column: str) -> bool:
    """Whether stations and years repeat, and mostly with another cell in `column`."""
    station, when = table.find("station"), time_columns(table, False)
    rows = pd.DataFrame({"station": table.ids(station or table.columns[0])})
    with suppress(ValueError):  # the layout's own reader says what is wrong
        if when:
            rows = rows.assign(time=times_of(table, when, False)["time"])
            rows = rows if station else rows[["time"]]
        (places, cells), repeats = table.distinct(column), rows.duplicated().sum()
        split = repeats - rows.assign(cell=places).duplicated().sum()
        # The durations of events are many, and tell a few repeats apart by chance.
        return 1 < len(cells) <= _MOST_DURATIONS and split >= max(len(cells) - 1, repeats / 2)
    return False


def _by_name(names: Iterable[str], options: Options) -> dict[float, dict[str, str]]:
    """For each duration, the names that hold it and what is left of them without it."""
    found = {name: spans.split(name, _unit(options)) for name in names}
    rests = {name: rest for name, (rest, size) in found.items() if size}
    stems = {
        name: split_units(split_rate(f"value {rest}".strip())[0])[0] for name, rest in rests.items()
    }
    counts, groups = Counter(map(key, stems.values())), defaultdict[float, dict[str, str]](dict)
    for name, stem in stems.items():
        if counts[key(stem)] > 1:
            rest = f"value {rests[name]}".strip() if stem == "value" else rests[name]
            group = groups[found[name][1] or 0]
            group[name] = name if rest in group.values() else rest
    return groups


def _is_one_series(table: Table, named: list[str], known: set[str]) -> bool:
    """Whether the columns `named` after durations are stations, or stand beside the values."""
    if not (station := table.find("station")):
        labels = table.distinct(table.columns[0])[1]
        ids = {id_key(split_units(name)[0]) for name in named}
        return bool(known & ids or roles_in(labels) & {"lon", "x"})
    groups = pd.factorize(table.ids(station))[0]
    varying = [name for name in table.columns if not constant(table, name, groups)]
    return len(usual("value", varying)) == 1 or not (set(named) & set(varying) or not varying)


def _columns(table: Table, station: str, known: set[str]) -> Pieces[Table]:
    options = table.options
    if not table.columns[0] and all(map(year_label, table.distinct("")[1])):
        table = replace(table, frame=table.frame.rename(columns={"": "year"}))
    if not time_columns(table, False) or match(options.column("value") or "?", table.columns):
        return []
    groups = _by_name(table.columns, options)
    named = [name for group in groups.values() for name in group]
    if not groups or (not _asked(options) and _is_one_series(table, named, known)):
        return []
    spans.check_count(len(groups))
    frame = table.frame if table.find("station") else table.frame.assign(station=station)
    pieces = []
    for size, group in groups.items():
        own = frame.drop(columns=[n for n in named if n not in group]).rename(columns=group)
        value = {"value": next(iter(group.values()))} if len(group) == 1 else {}
        chosen = replace(options, columns=value | dict(options.columns or {}))
        pieces.append((size, replace(table, frame=own, options=chosen)))
    return pieces


def table_pieces(table: Table, station: str, known: set[str]) -> Pieces[Table]:
    """A table for each duration, if there are several. `station` names a lone gauge."""
    if (column := duration_column(table)) is None:
        return _columns(table, station, known)
    if not _asked(table.options):
        if not _splits_repeats(table, column):
            return _columns(table, station, known)
        if _pooled(table.name, table.options):
            return []
    elif table.options.durations and len(table.distinct(column)[1]) == 1:
        return []
    sizes, rest = _minutes(table, column), replace(table, frame=table.frame.drop(columns=column))
    if not rest.find("station") and time_columns(rest, False):
        values = [name for name in rest.columns if name not in time_columns(rest, False)]
        if rest.options.column("value") or (len(values) == 1 and id_key(values[0]) not in known):
            rest.frame = rest.frame.assign(station=station)
    return [(size, rest.take(sizes == size)) for size in np.unique(sizes)]


def dataset_pieces(dataset: xr.Dataset, name: str, options: Options) -> Pieces[xr.Dataset]:
    """A Dataset for each label of a dimension of durations, or each variable named after one."""
    lists = [str(label) for label, values in dataset.variables.items() if values.ndim == 1]
    marked = (n for n in lists if is_duration(n) and is_duration(str(dataset[n].dims[0])))
    column = match(options.column("duration") or "?", lists) or next(marked, None)
    if column is None:
        names = [str(label) for label in dataset.data_vars]
        groups = {} if match(options.column("value") or "?", names) else _by_name(names, options)
        named = {label for group in groups.values() for label in group}
        # A variable of a higher rank holds the values, and these are its covariates.
        if max(names, key=lambda n: (dataset[n].ndim, n in named), default="") not in named:
            return []
        return [(m, dataset.drop_vars(named - {*g}).rename(g)) for m, g in groups.items()]
    dim, cells = dataset[column].dims[0], dataset[column].to_pandas().to_frame(column)
    if match(column, options.select) or (len(cells) == 1 and not _asked(options)):
        return []
    table = Table(cells.reset_index(drop=True), name, options)
    sizes = _minutes(table, column, str(dataset[column].attrs.get("units", "")))
    rest = dataset.drop_vars(column)
    rows = {size: np.flatnonzero(sizes == size).squeeze() for size in np.unique(sizes)}
    return [(size, rest.isel({dim: at}, drop=True)) for size, at in rows.items()]


def said_by(dataset: xr.Dataset, options: Options) -> tuple[str, str]:
    """The name and the label of a Dataset's one duration, or of the one selected."""
    for name in filter(is_duration, map(str, dataset.coords)):
        cells = options.select.get(match(name, options.select)) or dataset[name].to_numpy().ravel()
        if len(cells) == 1:
            return name, f"{as_text(cells[0])} {dataset[name].attrs.get('units', '')}".strip()
    return "", ""


def at(size: float, records: Records) -> Records:
    """The records as those of one duration, which their names then no longer give."""
    variable, unit = split_rate(spans.split(records.variable)[0])
    return replace(
        records,
        values=records.values.assign(duration=size),
        variable=variable,
        long_name=split_rate(spans.split(records.long_name)[0])[0] if not unit else variable,
        units=unit or records.units,
    )


def _of_file(part: Records, options: Options, known: set[str]) -> Records:
    """A file's records at the duration that it gives in a column, a header or its name, if any."""
    if "duration" in part.values:
        return part
    (column, cell), stem = part.said, Path(re.sub(r"\.gz$", "", part.name)).stem
    rest, in_name = spans.split(stem, _unit(options))
    in_cell = spans.parse(cell, _unit(options, column))
    # A column called "days" may count them, and a file's name is no sure sign either.
    is_sure = is_duration(column) or match(column, options.select)
    part.duration = (in_cell if is_sure else None) or spans.split(part.variable)[1]
    if not (size := in_cell or spans.split(part.variable)[1] or in_name):
        return part
    part, places = at(size, part), part.places
    ids = list(part.values["station"].cat.categories)
    located = places is not None and has_coordinates(places) and not _asked(options)
    # A lone gauge that was named after its file is the same gauge in the next file.
    names = {stem: rest or "gauge"} if ids == [stem] and id_key(stem) not in known else {}
    names = {} if located else names
    part.values["station"] = part.values["station"].cat.rename_categories(names)
    if places is not None:
        frame = places.frame.drop(columns=column, errors="ignore").replace({"station": names})
        part.places = replace(places, frame=frame)
    return part


def label_files(
    parts: Sequence[Records], name: str, options: Options, known: set[str]
) -> Sequence[Records]:
    """The files' records, each with its duration if the files are of several."""
    split = any("duration" in part.values for part in parts)
    if options.durations:
        if split or len(options.durations) != len(parts):
            raise ValueError(
                f"{option('durations')} takes one duration for each file of maxima that states "
                f"none, but has {len(options.durations)} for {name}. For sums over a series use "
                f"block_maxima (--daily), and to pick among durations, {option('select')}."
            )
        return [at(size, part) for size, part in zip(options.durations, parts, strict=True)]
    labelled = [_of_file(part, options, known) for part in parts]
    told = [part.values for part in labelled if "duration" in part.values]
    # A daily factor is less for several days, and none for part of one.
    unsure = any(part.said[0] and "duration" not in part.values for part in labelled)
    not_a_day = unsure or any((values["duration"] != spans.DAY).any() for values in told)
    if not (split or _asked(options) or (not_a_day and options.daily_factor is not None)):
        if len(told) < 2:
            return parts
        rows = joined(told).drop_duplicates(["station", "time", "duration"])
        rows = rows.drop_duplicates(["station", "time", "value"])
        if not rows.duplicated(["station", "time"]).any() or _pooled(name, options):
            return parts
    if untold := [part.name for part in labelled if "duration" not in part.values]:
        raise ValueError(
            f"No duration was found in {some(untold)}. Name its column with "
            f"{options.advice('columns', {'duration': 'NAME'})}, put it in the name as in "
            f"rain_1h.csv, or give one for each file with {option('durations')}. Bare numbers "
            f"need {option('duration_units')}."
        )
    return labelled
