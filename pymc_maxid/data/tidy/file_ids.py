"""Reading one file, whose title or name may be all that says which station it holds."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.log import FORMAT, SOURCE
from pymc_maxid.data.table.cells import id_key
from pymc_maxid.data.table.names import key, split_units, usual
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.spans import label
from pymc_maxid.data.tidy import by_duration, cf
from pymc_maxid.data.tidy.coordinates import coordinate_columns, has_coordinates, locate
from pymc_maxid.data.tidy.layouts import VAGUE_IDS, from_table, time_columns
from pymc_maxid.data.tidy.merging import merged
from pymc_maxid.data.tidy.qualifiers import selected
from pymc_maxid.data.tidy.records import Records


def known_ids(table: Table | None) -> set[str]:
    """The ids in a station table, as `id_key` spells them."""
    if table is None:
        return set()
    columns = {table.find("station"), *usual("station", table.columns)} - {None}
    return {id_key(name) for column in columns for name in table.distinct(str(column))[1]}


def _whole_names(path: Path, title: str) -> list[str]:
    name = re.sub(r"\.gz$", "", path.name.partition("#")[0], flags=re.IGNORECASE)
    return [text for text in (title, Path(name).stem) if text]


def _id_from(whole: list[str], known: set[str]) -> str:
    """The title or name, or the one word in them that the station table knows."""
    words = {
        word for name in whole for gap in (r"[\s_]+", r"[\W_]+") for word in re.split(gap, name)
    }
    exact, listed = ([n for n in names if n and id_key(n) in known] for names in (whole, words))
    return (exact or (listed if len(listed) == 1 else whole) or [""])[0]


def _lacks_its_id(table: Table, whole: list[str], known: set[str], daily: bool, many: bool) -> bool:
    """Whether a table holds the series of one station, and no column says which."""
    if not (when := time_columns(table, daily)):
        return False
    if column := table.find("station"):
        vague = key(column) in VAGUE_IDS and bool(known & set(map(id_key, whole)))
        return vague and not known & set(map(id_key, table.distinct(column)[1]))
    others = [name for name in table.columns if name not in when]
    if known & {id_key(split_units(name)[0]) for name in others}:
        return False
    if not (many or table.stated.format or table.stated.station):
        return id_key(_id_from(whole, known)) in known
    # Without a station table, only its header shows that a file has stations across.
    named = table.options.column("value") or usual("value", others)
    return bool(known or named or has_coordinates(table) or len(others) == 1)


def _ids_from_places(table: Table, daily: bool) -> np.ndarray | None:
    """Ids such as 10.5_50.25, for a long table that knows its stations by their places alone."""
    named = table.find("station") or table.options.column("station")
    if named or not (time_columns(table, daily) and has_coordinates(table)):
        return None
    # Places repeat. Stations that are called "east" and "north" do not.
    if table.frame.duplicated(coordinate_columns(table)).mean() < 0.5:
        return None
    codes, places = pd.MultiIndex.from_arrays(list(locate(table).values())).factorize()
    return np.array([f"{east:.10g}_{north:.10g}" for east, north in places], object)[codes]


def _maxima(table: Table, station: str, known: set[str]) -> Records:
    if pieces := by_duration.table_pieces(table, station, known):
        parts = []
        for size, piece in pieces:
            try:
                parts.append(by_duration.at(size, from_table(piece, False)))
            except ValueError as error:
                # The piece's columns have lost the duration from their names.
                error.args = (f"At {label(size)}: {error}",)
                raise
        return merged(parts, table.name, table.options)
    records, column = from_table(table, False), by_duration.duration_column(table)
    if column and len(cells := table.distinct(column)[1]) == 1:
        records.said = column, cells[0]
    return records


def records_of(
    found: Table | xr.Dataset,
    path: Path,
    known: set[str],
    options: Options,
    daily: bool,
    many: bool,
) -> Records:
    """The records of an opened source. `many` says that it is one of several files."""
    whole = _whole_names(path, found.stated.station if isinstance(found, Table) else "")
    station = _id_from(whole, known)
    if isinstance(found, xr.Dataset):
        named = station if many or id_key(station) in known else None
        read = partial(cf.from_dataset, name=path.name, options=options, daily=daily, station=named)
        if not daily and (pieces := by_duration.dataset_pieces(found, path.name, options)):
            parts = [by_duration.at(size, read(piece)) for size, piece in pieces]
            return merged(parts, path.name, options)
        return replace(read(found), said=by_duration.said_by(found, options))
    if found.stated.format:
        options.log.note(FORMAT, found.stated.format)
    ids: Any = _ids_from_places(found, daily)
    if (ids is None or len(set(ids)) == 1) and _lacks_its_id(found, whole, known, daily, many):
        options.log.count(SOURCE, 1, "file(s) gave their title or name as the station's id")
        ids = station
    elif ids is not None:
        options.log.note(SOURCE, "no column names the stations, so their coordinates do")
    if ids is not None:
        columns = {**(found.options.columns or {}), "station": "station"}
        frame = found.frame.assign(station=ids)
        found = replace(found, frame=frame, options=replace(found.options, columns=columns))
    table = selected(found)
    return from_table(table, True) if daily else _maxima(table, station or "gauge", known)
