"""The form that every source is brought to: one value a row."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pymc_maxid.data.table.table import Table, widen
from pymc_maxid.data.table.times import STANDARD_CALENDAR, day_text


class Slab(NamedTuple):
    """A part of a series: `values` (time, station), at `times` and the `stations` by number."""

    times: np.ndarray
    stations: np.ndarray
    values: np.ndarray


class Grid(Protocol):
    """Values by time and station that stay in their file, and are read a slab at a time."""

    name: str
    ids: np.ndarray
    times: np.ndarray
    #: The unit that the slabs are converted to, if not the file's own.
    target: str

    @property
    def dtype(self) -> np.dtype: ...

    def parts(self) -> list[Any]: ...

    def read(self, part: Any) -> Slab: ...


@dataclass
class Records:
    """Measurements, with whatever else their source says."""

    #: Columns station (categorical), time (year or YYYYMMDD), value, and row (-1 if none).
    #: Annual values with dates also have a column day (YYYYMMDD, or 0).
    values: pd.DataFrame
    name: str
    long_name: str = ""
    units: str = ""
    calendar: str = STANDARD_CALENDAR
    #: Stations as the source describes them, with the ids in a column ``station``.
    places: Table | None = None
    by_year: pd.DataFrame = field(default_factory=pd.DataFrame)
    minima: bool = False
    #: Whether the order of the stations is the user's own, and so is kept.
    ordered: bool = False
    #: The name of the column or variable that the values came from.
    variable: str = ""
    #: A column whose cells tell repeated times apart, and those cells.
    apart: tuple[str, list[str]] | None = None
    #: Whether the user or the format has said in which month the year starts.
    year_known: bool = False
    #: Daily series that are not in `values`. Their ids are among its categories.
    grids: list[Grid] = field(default_factory=list)

    def describe(self, rows: pd.DataFrame) -> str:
        """The first few of `rows`, each with its station, time and place in the source."""
        shown = []
        for row in rows.head(3).itertuples(index=False):
            time = getattr(row, "day", 0) or row.time
            when = time if time < 10**6 and time == row.time else day_text(time)
            where = f", row {row.row}" if row.row >= 0 else ""
            shown.append(f"{row.value:.10g} (station {row.station}, {when}{where})")
        return ", ".join(shown) + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")


def stack(ids: np.ndarray, time: Any, value: np.ndarray, row: Any, day: Any = None) -> pd.DataFrame:
    """Broadcast the arguments against `value`, and keep the cells that hold one."""
    codes, names = pd.factorize(ids.ravel())
    present = ~np.isnan(value)

    def cells(part: Any) -> np.ndarray:
        return np.broadcast_to(np.int32(part), value.shape)[present]

    station = pd.Categorical.from_codes(cells(codes.reshape(ids.shape)), names)
    columns = {"station": station, "time": cells(time), "value": value[present], "row": cells(row)}
    return pd.DataFrame(columns if day is None else columns | {"day": cells(day)}, copy=False)


def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """The rows of several frames of values, with the stations of all."""
    ids = pd.Index(np.concatenate([f["station"].cat.categories.to_numpy(object) for f in frames]))
    kind = pd.CategoricalDtype(ids.unique())
    dated = any("day" in frame for frame in frames)
    frames = [f.assign(day=np.int32(0)) if dated and "day" not in f else f for f in frames]
    # Equal categories in another order count as the same type, so astype would not recode them.
    recoded = [f.assign(station=f["station"].cat.set_categories(kind.categories)) for f in frames]
    return pd.concat(recoded, ignore_index=True)


def loaded(records: Records) -> Records:
    """The records with their grids read into `values`."""
    frames = [records.values]
    for grid in records.grids:
        for times, stations, values in map(grid.read, grid.parts()):
            frames.append(stack(grid.ids[stations], times[:, None], widen(values), -1))
    return replace(records, values=joined(frames), grids=[]) if records.grids else records


def station_ids(table: Table, column: str) -> np.ndarray:
    ids = table.ids(column)
    if (ids == "").any():
        raise table.error(column, ids == "", "is not a station id. Fill in the id on every row.")
    return ids


def with_ids(table: Table, ids: np.ndarray, columns: list[str]) -> Table:
    frame = table.frame[[name for name in columns if name and name != "station"]]
    return replace(table, frame=frame.assign(station=ids))
