"""The largest sum over each duration, from series with a step of a day or less.

A window belongs to the block in which its last step lies, and counts only if every one of its steps
has a value.
"""

import cftime
import numpy as np
import pandas as pd

from pymc_maxid.data.annual.coverage import lengths_of
from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.log import CONVERSIONS, DROPPED, GAPS
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import widen
from pymc_maxid.data.table.spans import DAY, label
from pymc_maxid.data.table.times import block_of, day_text, in_block
from pymc_maxid.data.tidy.grid import Slab
from pymc_maxid.data.tidy.records import Records

# A gauge that is read once a day is not always read at the same hour.
_NEARLY_A_DAY = 20 * 60


def _stamps(days: np.ndarray, clock: np.ndarray | None, calendar: str) -> np.ndarray:
    """Days (YYYYMMDD) and times of day (HHMM) as a count of minutes."""
    places, distinct = pd.factorize(days)
    dates = (
        cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar)
        for day in distinct.tolist()
    )
    starts = 1440 * np.array([date.toordinal() for date in dates], np.int64)[places]
    return starts if clock is None else starts + clock // 100 * 60 + clock % 100


def _step(days: np.ndarray, clock: np.ndarray | None, calendar: str, name: str) -> int:
    """The commonest distance in minutes between the stamps of a series, which are in order."""
    if clock is None or len(days) < 2:
        return 1440
    apart = np.diff(_stamps(days, clock, calendar))
    step = int(pd.Series(apart).mode()[0].clip(1))
    step = 1440 if step >= _NEARLY_A_DAY else step
    if (odd := np.diff(days) == 0 if step == DAY else (apart % step > 0) | (apart == 0)).any():
        at = odd.argmax() + 1
        raise ValueError(
            f"{name} has steps of {label(step)}, but its stamp at {clock[at] // 100:02}:"
            f"{clock[at] % 100:02} on {day_text(days[at])} is {label(apart[at - 1])} after the "
            "last. Sums need one regular step at each station: add the readings up to one first."
        )
    return step


def regular_series(values: pd.DataFrame, records: Records, steps: np.ndarray) -> list[pd.DataFrame]:
    """The rows of a table, in groups of stations that share their stamps. Fills in `steps`."""
    values = values if "clock" in values else values.assign(clock=np.int32(0))
    code, offsets = values["station"].cat.codes.to_numpy(), np.zeros_like(steps)
    for number, own in values.groupby(code):
        days, clock = own.sort_values(["time", "clock"])[["time", "clock"]].to_numpy().T
        name = f"{records.name}: station {own['station'].iloc[0]}"
        step = steps[number] = _step(days, clock if clock.any() else None, records.calendar, name)
        offsets[number] = _stamps(days[:1], clock[:1], records.calendar)[0] % step * (step < DAY)
    values = values.assign(clock=values["clock"] * (steps[code] < DAY))
    return [group for _, group in values.groupby([steps[code], offsets[code]])]


def grid_steps(records: Records, numbering: pd.Series, steps: np.ndarray) -> None:
    """Fill in the `steps` of the grids' stations, and put the grids in the order of time."""
    records.grids.sort(key=lambda grid: grid.times[0])
    for grid in records.grids:
        step, own = _step(grid.times, grid.clock, records.calendar, grid.name), numbering[grid.ids]
        if not np.isin(steps[own[own >= 0]], (0, step)).all():
            raise ValueError(
                f"{grid.name} has steps of {label(step)}, unlike its stations' earlier files. "
                "Add the readings up to one step first."
            )
        steps[own[own >= 0]] = step


class Windows:
    """The largest sums (duration, block, station), gathered a slab at a time.

    `steps` (station,) are in minutes, and 0 at stations without a series.
    """

    def __init__(self, tally: Tally, steps: np.ndarray, records: Records, options: Options) -> None:
        self.tally, self.steps, self.calendar = tally, steps, records.calendar
        self.durations, self._name = np.unique(options.durations), records.name
        for length in self.durations:
            self._check_fit(length)
        shape = len(self.durations), *tally.count.shape
        self.best, self.count = np.full(shape, np.nan), np.zeros(shape, np.int32)
        # The largest sums if gaps were dry, which the true maxima cannot be below.
        self._floor = np.zeros(shape, np.float32)
        # The end of each station's series so far, for the windows that span two slabs.
        self._tails = {
            step: np.full((int(self.durations[-1] // step), (steps == step).sum()), np.nan)
            for step in np.unique(steps[steps > 0]).tolist()
        }
        self._column = pd.Series(steps).groupby(steps).cumcount().to_numpy()
        self._last = np.full(len(steps), -np.inf)

    def _check_fit(self, length: float) -> None:
        if not (unfit := length % np.where(self.steps, self.steps, np.nan) > 0).any():
            return
        step = self.steps[unfit].min()
        how = "shorter than" if length < step else "no multiple of"
        problem = f"{self._name}: the duration {label(length)} is {how} the step of {label(step)}"
        if unfit.sum() == (self.steps > 0).sum():
            raise ValueError(f"{problem}. Give {option('durations')} multiples of that step.")
        warn(f"{problem} at {some(self.tally.ids[unfit])}, which have gaps at that duration.")

    def add(self, slab: Slab) -> None:
        """Take in the next values, in the order of time, of stations that share a step."""
        step, columns = int(self.steps[slab.stations[0]]), self._column[slab.stations]
        stamps = _stamps(slab.times, slab.clock if step < DAY else None, self.calendar)
        if (stamps[0] <= (last := self._last[slab.stations])).any():
            raise ValueError(f"The files of {self._name} interleave in time. Join them first.")
        tail = np.where(stamps[0] - last == step, self._tails[step][:, columns], np.nan)
        # Each missing step gets an empty row, up to the length of the longest window.
        missing = (np.diff(stamps) // step - 1).clip(max=len(tail))
        breaks = np.repeat(np.arange(1, len(stamps)), missing)
        series = np.concatenate([tail, np.insert(slab.values, breaks, np.nan, axis=0)])
        self._tails[step][:, columns], self._last[slab.stations] = series[-len(tail) :], stamps[-1]
        days, months = np.insert(slab.times, breaks, slab.times[breaks]), self.tally.months
        blocks = np.searchsorted(self.tally.years, block_of(days, months))
        blocks[~in_block(days, months)] = -1
        empty = np.isnan(series)
        series[empty] = 0
        totals, gaps = series.cumsum(axis=0, out=series), empty.cumsum(axis=0, dtype=np.int32)
        for block in np.unique(blocks[blocks >= 0]):
            first, end = np.flatnonzero(blocks == block)[[0, -1]] + len(tail) + [0, 1]
            for i in np.flatnonzero(self.durations % step == 0):
                width, at = int(self.durations[i] // step), (i, block, slab.stations)
                whole = gaps[first:end] == gaps[first - width : end - width]
                sums = totals[first:end] - totals[first - width : end - width]
                largest = sums.max(axis=0, where=whole, initial=-np.inf)
                self.best[at] = np.fmax(self.best[at], largest)
                self._floor[at] = np.maximum(self._floor[at], sums.max(axis=0))
                self.count[at] += whole.sum(axis=0, dtype=np.int32)

    def rows(self, kept: np.ndarray, least: float, means: bool, options: Options) -> pd.DataFrame:
        """The maxima of the `kept` (block, station), as `Records.values`.

        A block needs the share `least` of a duration's windows. Intensities give their `means`.
        """
        tally, steps, parts = self.tally, self.steps.clip(1), []
        possible = lengths_of(tally, self.calendar)[:, None] * DAY / steps
        for i, length in enumerate(self.durations):
            best, count = self.best[i], self.count[i]
            complete = kept & (count > 0) & (count / possible >= least)
            if (short := kept & ~complete & (length % steps == 0)).any():
                text = (
                    f"at {label(length)}, {short.sum():,} station-year(s) have fewer than "
                    f"{least:.0%} of their windows free of gaps, and became gaps: "
                    f"{tally.names(short)}"
                )
                options.log.note(DROPPED, text, f"The share is set by {option('min_coverage')}.")
            if (low := complete & (self._floor[i] > 1.01 * best)).any():
                text = (
                    f"at {label(length)}, {low.sum():,} maxima were kept that are below the sum of "
                    f"a window with a gap: {tally.names(low)}"
                )
                options.log.note(GAPS, text, "They are too low. Fill the gaps if you can.")
            block, station = np.nonzero(complete)
            sums = best[complete] / (length / steps[station] if means else 1)
            columns = {
                "station": pd.Categorical.from_codes(station, tally.ids),
                "time": tally.years.astype(np.int32)[block],
                "value": widen(sums.astype(tally.high.value.dtype)),
            }
            known = {"row": np.int8(-1), "duration": length, "step": np.float32(steps[station])}
            parts.append(pd.DataFrame(columns | known))
        shown = some(map(label, np.unique(self.steps[self.steps > 0])))
        text = f"sliding sums over steps of {shown}, each in the year of its last step"
        options.log.note(CONVERSIONS, text)
        rows = pd.concat(parts, ignore_index=True)
        if rows.empty:
            raise ValueError(
                f"No year of {self._name} has {least:.0%} of its windows free of gaps. Dry steps "
                f"must be listed, as 0. Lowering {option('min_coverage')} accepts more gaps."
            )
        return rows
