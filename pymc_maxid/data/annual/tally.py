"""What is kept of daily series: the two ends of each block, gathered a slab at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_maxid.data.table.parsed import widen
from pymc_maxid.data.table.times import block_of, in_block
from pymc_maxid.data.tidy.grid import Slab

#: Each month is cut in this many parts of six days, so that a year's fit in 64 bits.
FIFTHS = 5


def _how_many(days: np.ndarray) -> np.ndarray:
    return days.sum(axis=0, dtype=np.int16)


@dataclass
class Tail:
    """The highest values of each (block, station), or for a `sign` of -1 the lowest, negated."""

    sign: int
    #: The extreme, and the next distinct value; -inf if there is none.
    value: np.ndarray
    runner_up: np.ndarray
    #: On how many days the extreme occurs, and the first of them.
    count: np.ndarray
    day: np.ndarray

    @classmethod
    def empty(cls, sign: int, shape: tuple[int, int], dtype: np.dtype) -> "Tail":
        value = np.full(shape, -np.inf, dtype)
        return cls(sign, value, value.copy(), np.zeros(shape, np.int16), np.zeros(shape, np.int32))

    def add(self, block: int, slab: Slab) -> None:
        extreme = np.fmax if self.sign > 0 else np.fmin
        first = extreme.reduce(slab.values)
        ties = slab.values == first
        # 0 / 0 takes out the ties, several times faster than a mask does where most days are dry.
        with np.errstate(invalid="ignore"):
            second = extreme.reduce(slab.values * ~ties / ~ties)
        top, below = np.fmax(self.sign * np.array([first, second]), -np.inf)  # fmax replaces NaN
        at = block, slab.stations
        old = self.value[at]
        best = np.maximum(old, top)
        self.runner_up[at] = np.maximum(
            np.where(old < best, old, self.runner_up[at]),
            np.where(top < best, top, below),
        )
        self.count[at] = self.count[at] * (old == best) + _how_many(ties) * (top == best)
        new = top > old
        self.day[block, slab.stations[new]] = slab.times[ties[:, new].argmax(axis=0)]
        self.value[at] = best


class Tally:
    """The number of values and the two tails, for the blocks of `months` that end in `years`."""

    def __init__(
        self, years: np.ndarray, ids: pd.Index, months: tuple[int, int], dtype: np.dtype
    ) -> None:
        self.years, self.ids, self.months = years, ids, months
        shape = len(years), len(ids)
        self.count = np.zeros(shape, np.int16)
        #: One bit for each fifth of a month that has a value.
        self.fifths = np.zeros(shape, np.int64)
        self.readings = np.zeros(shape, np.int32)
        #: How often the value rose and fell from one day to the next.
        self.rises, self.falls = np.zeros((2, *shape), np.int16)
        #: The same from one reading to the next, over each station's whole series.
        self.turns = np.zeros((2, len(ids)), np.int64)
        self.high, self.low = (Tail.empty(sign, shape, dtype) for sign in (1, -1))

    def add(self, slab: Slab, summed: Slab | None = None) -> None:
        """Take in values, and any finer readings that are `summed`. No day may come twice."""
        change = np.diff((summed or slab).values, axis=0)
        self.turns[:, slab.stations] += [(change > 0).sum(axis=0), (change < 0).sum(axis=0)]
        years, inside = block_of(slab.times, self.months), in_block(slab.times, self.months)
        for year in np.unique(years[inside]):
            rows, block = inside & (years == year), int(np.searchsorted(self.years, year))
            part = slab if rows.all() else Slab(slab.times[rows], slab.stations, slab.values[rows])
            at, present = (block, slab.stations), ~np.isnan(part.values)
            self.count[at] += _how_many(present)
            self.fifths[at] |= self._fifths(part.times, present)
            self.rises[at] += _how_many(part.values[1:] > part.values[:-1])
            self.falls[at] += _how_many(part.values[1:] < part.values[:-1])
            if slab.readings is not None:
                self.readings[at] += slab.readings[rows].sum(axis=0)
            self.high.add(block, part)
            self.low.add(block, part)

    def _fifths(self, days: np.ndarray, present: np.ndarray) -> np.ndarray:
        month = (days // 100 % 100 - self.months[0]) % 12
        fifth = FIFTHS * month + ((days % 100 - 1) // 6).clip(max=FIFTHS - 1)
        bits = np.zeros(present.shape[1], np.int64)
        for bit in np.unique(fifth).tolist():
            bits |= present[fifth == bit].any(axis=0).astype(np.int64) << bit
        return bits

    def rows(self, tail: Tail, chosen: np.ndarray) -> pd.DataFrame:
        """The `chosen` (block, station) extremes, as `Records.values`."""
        block, station = (index.astype(np.int32) for index in np.nonzero(chosen))
        columns = {
            "station": pd.Categorical.from_codes(station, self.ids),
            "time": self.years.astype(np.int32)[block],
            "value": widen(tail.sign * tail.value[chosen] + 0),
            "row": np.full(len(block), -1, np.int8),
            "day": tail.day[chosen],
        }
        return pd.DataFrame(columns, copy=False)

    def names(self, chosen: np.ndarray) -> str:
        """The first few of the `chosen` (block, station), by station and year."""
        stations = np.flatnonzero(chosen.any(axis=0))[:5]
        shown = [f"{self.ids[s]} {year}" for s in stations for year in self.years[chosen[:, s]]][:5]
        more = chosen.sum() - len(shown)
        return ", ".join(shown) + (f" and {more:,} more" if more else "")
