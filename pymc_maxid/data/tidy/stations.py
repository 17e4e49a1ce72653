"""Matching the stations in the data to their coordinates and covariates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_maxid.data.formats import open_source
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.open import paths
from pymc_maxid.data.table.cells import id_key
from pymc_maxid.data.table.names import match, usual
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.tidy import cf
from pymc_maxid.data.tidy.coordinates import coordinate_columns, has_coordinates, locate
from pymc_maxid.data.tidy.layouts import if_durations


def open_places(source: Any, name: str, options: Options) -> Table:
    """A table of places from a file, a frame, an xarray object or an (n, 2) array."""
    options = replace(options, names=None)
    if files := paths.several(source):
        return one_table([open_places(file, name, options) for file in files])
    if isinstance(source, np.ndarray | list | tuple):
        pairs = np.atleast_2d(np.asarray(source, dtype=float))
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise ValueError(f"{name} must have the shape (n, 2), not {pairs.shape}.")
        source = pd.DataFrame(pairs, columns=["x", "y"] if options.crs else ["lon", "lat"])
    with open_source(source, name, options, has_coordinates) as found:
        if isinstance(found, Table):
            return _from_matrix(found) if found.stated.matrix else found
        dims = cf.place_dims(found, options)
        if not dims:  # a single place, as left by .sel(station=...)
            points = [n for n, v in found.coords.items() if not v.ndim]
            found = found.reset_coords(points).expand_dims(dims := ["_place"])
        return cf.flatten(found, dims, name, options)


def _from_matrix(table: Table) -> Table:
    """In R the names of the rows are the ids, and two columns without names are the axes."""
    names = {} if table.find("station") else {"": "station"}
    if [name for name in table.columns if name] == ["0", "1"]:
        names |= {"0": "x", "1": "y"} if table.options.crs else {"0": "lon", "1": "lat"}
    return replace(table, frame=table.frame.rename(columns=names))


def one_table(tables: Sequence[Table]) -> Table:
    """The rows of several tables of places, under the first one's names for ids and axes."""
    first = next((table for table in tables if has_coordinates(table)), tables[0])
    frames: list[pd.DataFrame] = []
    for table in tables:
        located = has_coordinates(table)
        if located and (table.crs, table.stated.length) != (first.crs, first.stated.length):
            raise ValueError(
                f"{first.name} and {table.name} have different systems of coordinates. "
                f"Give all places in one table with {option('stations')}."
            )
        roles = ("station", "lon", "lat") if located else ("station",)
        names = {table.find(role): first.find(role) or table.find(role) for role in roles}
        frame = table.frame.rename(columns=names)
        # Files for one year each repeat the same places.
        if not (frames and frame.equals(frames[-1])):
            frames.append(frame)
    is_one = all(table.name == first.name for table in tables)
    name = first.name if is_one else f"{first.name} and {len(tables) - 1} more"
    return replace(first, frame=pd.concat(frames), name=name)


def describe_places(table: Table, skip: Sequence[str | None] = ()) -> pd.DataFrame:
    """The coordinates of each row in the first two columns, then its other columns."""
    place = pd.DataFrame(locate(table))
    # Projected columns are kept, for use as covariates, unless they have the new ones' names.
    spent = {"geometry", *place, *skip}
    if "lon" in place and table.find("lon") in coordinate_columns(table):
        spent |= set(coordinate_columns(table))
    return place.join(table.covariates([name for name in table.columns if name not in spent]))


def in_order(table: Table, ids: Sequence[str]) -> Table:
    """Give ids to a table whose rows are in the order of the stations."""
    if len(table.frame) != len(ids):
        raise ValueError(
            f"The data have {len(ids)} stations (columns), but {table.name} has "
            f"{len(table.frame)} rows. Arrays must have the shape (year, station)."
        )
    return replace(table, frame=table.frame.assign(station=ids))


def _id_column(table: Table, ids: Sequence[str]) -> str | None:
    """The column of the station table that holds the ids of the data."""
    keys = set(map(id_key, ids))

    def shared(column: str) -> int:
        return len(keys & set(map(id_key, table.ids(column))))

    named = match(table.options.column("station") or "?", filter(None, table.columns))
    likely = [named] if named else usual("station", table.columns)
    if likely and (named or any(map(shared, likely))):
        return max(likely, key=shared)
    others = [n for n in table.columns if n != "geometry" and table[n].astype(str).is_unique]
    best = max(others, key=shared, default=None)
    if best is None or shared(best) <= len(keys) / 2:
        return likely[0] if likely else None
    if best:
        warn(
            f"{table.name}: the column {best!r} was taken to hold the station ids. "
            f"Confirm with {table.options.advice('columns', {'station': best})}."
        )
    return best


def _link(ids: Sequence[str], listed: np.ndarray) -> dict[str, str]:
    """Each id's spelling in the station table, where there is exactly one."""
    known = set(listed)
    counts = Counter(map(id_key, known))
    loose = {id_key(name): name for name in known if counts[id_key(name)] == 1}
    links = {name: name if name in known else loose.get(id_key(name)) for name in ids}
    return {name: link for name, link in links.items() if link}


def _one_row_each(table: Table, ids: np.ndarray, described: pd.DataFrame, n: int) -> pd.DataFrame:
    """Merge repeated rows, which must agree in their first `n` columns."""
    groups = described.groupby(ids, sort=False)
    differing = groups.nunique() > 1
    if (moved := differing.iloc[:, :n].any(axis=1)).any():
        station = moved.idxmax()
        raise ValueError(
            f"{table.name}, rows {some(table.frame.index[ids == station])}: station {station} has "
            f"more than one position. Give it one in the table {option('stations')}, or leave it "
            f"out with {table.options.advice('exclude', [station])}."
        )
    if differing.to_numpy().any():
        warn(
            f"{table.name}: the rows of station {differing.any(axis=1).idxmax()} disagree about "
            f"{differing.any().idxmax()!r}. The first was used; remove the other to choose."
        )
    return groups.first()


def _by_station(table: Table, column: str, wanted: set[str], located: bool) -> pd.DataFrame:
    # A catalogue may list many more stations; their faults do not matter here.
    table = table.take(pd.Series(table.ids(column)).isin(wanted).to_numpy())
    if located:
        described = describe_places(table, [column])
    else:
        described = table.covariates([n for n in table.columns if n not in (column, "geometry")])
    return _one_row_each(table, table.ids(column), described, 2 * located)


def describe_stations(
    ids: list[str], wanted: set[str], inline: Table | None, table: Table | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Coordinates and covariates by id, and the ids to which those of the data change.

    `ids` are in the order of the data; only those in `wanted` are looked up.
    """
    in_table = table is not None and bool(coordinate_columns(table))
    if not in_table and not (inline and coordinate_columns(inline)):
        if table is not None:
            locate(table)
        raise ValueError(
            f"The stations have no coordinates. Give a station table with {option('stations')}, "
            f"or name the data's own with {option('columns', {'lon': 'NAME', 'lat': 'NAME'})}."
            + if_durations(ids)
        )
    parts, spelling = [], {name: name for name in ids}
    if table is not None:
        column = _id_column(table, ids)
        if column is None:
            raise table.unnamed(f"column with the ids of the data ({some(ids)})", "station")
        links = {k: v for k, v in _link(ids, table.ids(column)).items() if k in wanted}
        if not links:
            raise ValueError(
                f"No station of the data ({some(ids)}) is in {table.name} "
                f"({some(table.ids(column))}). Name its ids with {option('columns')}."
            )
        described = _by_station(table, column, set(links.values()), in_table)
        parts.append(described.loc[list(links.values())].set_axis(list(links)))
        # Whichever file kept an id's leading zeros has the true spelling.
        fullest = {link: link for link in links.values()}
        for name, link in links.items():
            if name.isdigit() and len(name) > len(fullest[link]):
                fullest[link] = name
        spelling |= {name: fullest[link] for name, link in links.items()}
    if inline is not None:
        if in_table:
            stale = [n for role in ("lon", "lat") for n in usual(role, inline.columns)]
            inline = replace(inline, frame=inline.frame.drop(columns=stale))
        own = _by_station(inline, "station", wanted, not in_table)
        parts.insert(len(parts) if in_table else 0, own)
    merged = pd.concat(parts, axis=1)
    merged = merged.loc[:, ~merged.columns.duplicated()].rename(index=spelling)
    return merged[~merged.index.duplicated()], spelling
