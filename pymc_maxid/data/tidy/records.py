"""The form that every source is brought to: one value a row."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_maxid.data.table.names import kind_of
from pymc_maxid.data.table.parsed import Table, widen
from pymc_maxid.data.table.times import STANDARD_CALENDAR, day_text
from pymc_maxid.data.tidy.grid import Grid


@dataclass
class Records:
    """Measurements, with whatever else their source says."""

    #: Columns station (categorical), time (year or YYYYMMDD), value, and row (-1 if none).
    #: Annual values with dates also have a column day (YYYYMMDD, or 0), and values with a time
    #: of day a column clock (HHMM). Maxima by duration have a column duration (minutes), and
    #: those from readings at a known step a column step (minutes).
    values: pd.DataFrame
    name: str
    long_name: str = ""
    units: str = ""
    calendar: str = STANDARD_CALENDAR
    #: Stations as the source describes them, with the ids in a column ``station``.
    places: Table | None = None
    by_year: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: None if the source does not say.
    minima: bool | None = None
    #: Whether the order of the stations is the user's own, and so is kept.
    ordered: bool = False
    #: The name of the column or variable that the values came from.
    variable: str = ""
    #: What else the source calls the values, as a column "statistic" or a standard name does.
    statistic: str = ""
    #: A column whose cells tell repeated times apart, and those cells.
    apart: tuple[str, list[str]] | None = None
    #: The first and last month of the year, if the user or the format has given them.
    months: tuple[int, int] | None = None
    #: Whether the times are in UTC, which need not be the gauges' zone.
    utc: bool = False
    #: Daily series that are not in `values`. Their ids are among its categories.
    grids: list[Grid] = field(default_factory=list)
    #: A column that gives one duration for all rows, and its cell.
    said: tuple[str, str] = ("", "")
    #: The minutes that all the values were gathered over, if that is known.
    duration: float | None = None
    #: Whether the series had several readings a day.
    finer: bool = False

    @property
    def kind(self) -> str:
        """Whether the names make the values "rain" or "temperature"; empty for any other."""
        return kind_of(self.variable, self.long_name)

    def describe(self, rows: pd.DataFrame) -> str:
        """The first few of `rows`, each with its station, time and place in the source."""
        shown = []
        for row in rows.head(3).itertuples(index=False):
            time = getattr(row, "day", 0) or row.time
            when = time if time < 10**6 and time == row.time else day_text(time)
            where = f", row {row.row}" if row.row >= 0 else ""
            shown.append(f"{row.value:.10g} (station {row.station}, {when}{where})")
        return ", ".join(shown) + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")


def stack(ids: np.ndarray, value: np.ndarray, row: Any = -1, **times: Any) -> pd.DataFrame:
    """Broadcast the arguments against `value`, and keep the cells that hold one."""
    codes, names = pd.factorize(ids.ravel())
    present = ~np.isnan(value)

    def cells(part: Any) -> np.ndarray:
        return np.broadcast_to(np.int32(part), value.shape)[present]

    station = pd.Categorical.from_codes(cells(codes.reshape(ids.shape)), names)
    columns = {name: cells(part) for name, part in (times | {"row": row}).items()}
    return pd.DataFrame({"station": station, "value": value[present]} | columns, copy=False)


def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """The rows of several frames of values, with the stations of all."""
    ids = pd.Index(np.concatenate([f["station"].cat.categories.to_numpy(object) for f in frames]))
    kind = pd.CategoricalDtype(ids.unique())
    names = {name for frame in frames for name in frame.columns}
    # Files with dates alone have no stamp at midnight, so they get noon.
    absent = {"day": np.int32(0), "clock": np.int32(1200), "step": np.nan}
    frames = [f.assign(**{name: absent[name] for name in names - set(f.columns)}) for f in frames]
    # Equal categories in another order count as the same type, so astype would not recode them.
    recoded = [f.assign(station=f["station"].cat.set_categories(kind.categories)) for f in frames]
    return pd.concat(recoded, ignore_index=True)


def loaded(records: Records) -> Records:
    """The records with their grids read into `values`."""
    frames = [records.values]
    for grid in records.grids:
        for slab in map(grid.read, grid.parts()):
            clock = {} if slab.clock is None else {"clock": slab.clock[:, None]}
            ids, values = grid.ids[slab.stations], widen(slab.values)
            frames.append(stack(ids, values, time=slab.times[:, None], **clock))
    return replace(records, values=joined(frames), grids=[]) if records.grids else records


def station_ids(table: Table, column: str) -> np.ndarray:
    ids = table.ids(column)
    if (ids == "").any():
        raise table.error(column, ids == "", "is not a station id. Fill in the id on every row.")
    return ids


def with_ids(table: Table, ids: np.ndarray, columns: list[str]) -> Table:
    frame = table.frame[[name for name in columns if name and name != "station"]]
    return replace(table, frame=frame.assign(station=ids))
