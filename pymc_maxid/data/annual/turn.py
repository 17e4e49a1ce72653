"""Readings so near the turn of the year that the meaning of their stamps decides their year."""

from calendar import monthrange

import numpy as np
import pandas as pd

from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.log import YEAR
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.names import kind_of
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import block_of, in_block
from pymc_maxid.data.tidy.records import Records


def near(days: np.ndarray, clock: np.ndarray, records: Records, options: Options) -> np.ndarray:
    """Which stamps would fall in another block, in another zone or if they end their period."""
    first, last = records.months or (1, 12)
    opening = days % 10000 == 100 * first + 1
    closing = days % 10000 == 100 * last + monthrange(2001, last)[1]
    # A temperature is taken at an instant, and so has no period.
    open_to_doubt = not options.stamps and kind_of(records.variable) != "temperature"
    # The zones reach from 12 hours behind UTC to 14 ahead.
    zoned = (opening & (clock < 1200)) | (closing & (clock >= 1000))
    return (records.utc & zoned) | (open_to_doubt & opening & (clock == 0))


def rows(records: Records, options: Options) -> pd.DataFrame:
    """The values of a table that are `near` the turn."""
    values = records.values
    if "clock" not in values:
        return values[:0]
    days = values["day" if "day" in values else "time"].to_numpy()
    return values[near(days, values["clock"].to_numpy(), records, options)]


def extreme(found: pd.DataFrame, tally: Tally, minima: bool) -> pd.DataFrame:
    """Those of the daily values `found` that are the extreme of their block, or of the next."""
    found = found[in_block(found["time"].to_numpy(), tally.months) & (found["value"] != 0)]
    days, station = found["time"].to_numpy(), found["station"].cat.codes.to_numpy()
    tail, years = tally.low if minima else tally.high, block_of(days, tally.months)
    decides = np.zeros(len(found), bool)
    for year in (years, years + np.where(days % 100 == 1, -1, 1)):
        block = pd.Index(tally.years).get_indexer(year)
        record = np.where(block >= 0, tail.value[block, station], -np.inf)
        decides |= np.isfinite(record) & (tail.sign * found["value"].to_numpy() >= record)
    return found[decides]


def report(found: pd.DataFrame, records: Records, options: Options) -> None:
    if found.empty:
        return
    clocks = found["clock"]
    if records.utc:
        # Local midnight east of Greenwich is the evening before in UTC.
        hours, minutes = divmod(int(clocks.min()), 100)
        ahead = "+{:02}:{:02}".format(*divmod(1440 - 60 * hours - minutes, 60))
        what = f"the time zone decides the year of {records.describe(found)}, and UTC was taken"
        cure = f"Give the gauges' zone with {option('timezone')}"
        if hours >= 10 and clocks.nunique() == 1 and not options.duplicates:
            cure = f"If the stamps stand for local midnight, give {option('timezone', ahead)}"
        options.log.note(YEAR, what, f"{cure}, or confirm with {option('timezone', 'UTC')}.")
    else:
        what = f"a stamp at midnight decides the year of {records.describe(found)}"
        cure = f"If a value holds the time before its stamp, give {option('stamps', 'end')}"
        options.log.note(YEAR, what, f"{cure}, or confirm with {option('stamps', 'start')}.")
