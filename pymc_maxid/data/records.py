"""The form that every source is brought to: one value a row."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_maxid.data.table import Table
from pymc_maxid.data.times import STANDARD_CALENDAR


@dataclass
class Records:
    """Measurements, with whatever else their source says."""

    #: Columns station (categorical), time (year or YYYYMMDD), value, and row (-1 if none).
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

    def describe(self, rows: pd.DataFrame) -> str:
        """The first few of `rows`, each with its station, time and place in the source."""
        shown = []
        for station, time, value, row in rows.head(3).itertuples(index=False):
            when = (
                time if time < 10**6 else f"{time // 10000}-{time // 100 % 100:02}-{time % 100:02}"
            )
            where = f", row {row}" if row >= 0 else ""
            shown.append(f"{value:.10g} (station {station}, {when}{where})")
        return ", ".join(shown) + (f" and {len(rows) - 3} more" if len(rows) > 3 else "")


def stack(ids: np.ndarray, time: Any, value: np.ndarray, row: Any) -> pd.DataFrame:
    """Broadcast the arguments against `value`, and keep the cells that hold one."""
    codes, names = pd.factorize(ids.ravel())
    present = ~np.isnan(value)
    parts = (codes.reshape(ids.shape), time, row)
    codes, time, row = (np.broadcast_to(np.int32(part), value.shape)[present] for part in parts)
    station = pd.Categorical.from_codes(codes, names)
    return pd.DataFrame({"station": station, "time": time, "value": value[present], "row": row})


def station_ids(table: Table, column: str) -> np.ndarray:
    ids = table.ids(column)
    if (ids == "").any():
        raise table.error(column, ids == "", "is not a station id. Fill in the id on every row.")
    return ids


def with_ids(table: Table, ids: np.ndarray, columns: list[str]) -> Table:
    frame = table.frame[[name for name in columns if name and name != "station"]]
    return replace(table, frame=frame.assign(station=ids))
