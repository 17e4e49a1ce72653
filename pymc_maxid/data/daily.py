"""From daily values to one extreme for each block of months."""

import cftime
import numpy as np
import pandas as pd

from pymc_maxid.data.messages import option, warn
from pymc_maxid.data.records import Records


def _length(year: int, first: int, last: int, calendar: str) -> int:
    """The number of days in the block that ends in `year`."""
    start = cftime.datetime(year - (first > last), first, 1, calendar=calendar)
    return (cftime.datetime(year + last // 12, last % 12 + 1, 1, calendar=calendar) - start).days


def block_extremes(records: Records, months: tuple[int, int], min_coverage: float) -> pd.DataFrame:
    """The extreme of each station's complete blocks, under the year in which the block ends."""
    first, last = months
    days = records.values
    month = days["time"] // 100 % 100
    days = days.assign(time=days["time"] // 10000 + ((first > last) & (month >= first)))
    days = days[(month - first) % 12 <= (last - first) % 12]
    if days.empty:
        raise ValueError(f"{records.name} has no values in the months {first} to {last}.")
    groups = days.groupby(["station", "time"], observed=True)["value"]
    blocks = days.loc[groups.idxmin() if records.minima else groups.idxmax()]
    lengths = {
        y: _length(y, first, last, records.calendar) for y in blocks["time"].unique().tolist()
    }
    coverage = groups.count().to_numpy() / blocks["time"].map(lengths).to_numpy()
    complete = coverage >= min_coverage
    if not complete.any():
        raise ValueError(
            f"No block has values on {min_coverage:.0%} of its days; the best has "
            f"{np.max(coverage):.0%}. If the series is daily, lower {option('min_coverage')}."
        )
    if not complete.all():
        warn(
            f"{np.sum(~complete)} of {len(blocks)} station-years have values on fewer than "
            f"{min_coverage:.0%} of their days, and became gaps. "
            f"The share is set by {option('min_coverage')}."
        )
    return blocks[complete]
