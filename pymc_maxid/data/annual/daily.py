"""From daily values to one extreme for each block of months."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_maxid.data.annual import sliding, turn
from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.log import CONVERSIONS, GAPS, YEAR, Log
from pymc_maxid.data.messages import option
from pymc_maxid.data.table import spans, units
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import block_of, day_before, day_text, in_block, kind_of_year
from pymc_maxid.data.tidy import repeats
from pymc_maxid.data.tidy.grid import Grid, Slab
from pymc_maxid.data.tidy.records import Records, stack
from pymc_maxid.system.progress import tracked

#: Grids with more values than this are reduced as they are read.
MOST_IN_MEMORY = 2**21


def _order(days: np.ndarray, clock: np.ndarray | None) -> np.ndarray:
    """Stamps as YYYYMMDDHHMM."""
    return days.astype(np.int64) * 10000 + (0 if clock is None else clock)


def can_stream(records: Records, options: Options) -> bool:
    """Whether the grids are large, and any repeats in them can be resolved slab by slab."""

    def orderly(grid: Grid) -> bool:
        if options.durations:
            return bool((np.diff(_order(grid.times, grid.clock)) > 0).all())
        if len(np.unique(grid.times)) < len(grid.times):
            in_order = bool((np.diff(grid.times) >= 0).all())
            return in_order and options.duplicates not in ("first", "last")
        return True

    size = sum(len(grid.ids) * len(grid.times) for grid in records.grids)
    unique = all(pd.Index(grid.ids).is_unique for grid in records.grids)
    only_grids = records.values.empty and not options.cumulative
    return size > MOST_IN_MEMORY and only_grids and unique and all(map(orderly, records.grids))


def _rises(records: Records, options: Options) -> pd.DataFrame:
    """Running totals as daily amounts. A total that falls below half has been reset to zero."""
    values = records.values.sort_values(["station", "time"])
    before = values.groupby("station", observed=True)[["time", "value"]].shift()
    total, reset = values["value"], values["value"] < before["value"] / 2
    rise = (total - before["value"]).round(10).mask(reset, total)
    follows = before["time"] == day_before(values["time"].to_numpy(), records.calendar)
    known = (follows & (rise >= 0)) | (rise == 0) | (total == 0)
    options.log.note(CONVERSIONS, "running totals were turned into daily amounts")
    options.log.count(GAPS, np.sum(~known), "total(s) after a gap or a slight fall became gaps")
    return values.assign(value=rise.fillna(0))[known]


def _table_slabs(values: pd.DataFrame, timed: bool = False) -> Iterator[Slab]:
    for _, part in values.groupby(values["time"] // 10000):
        clock = part["clock"].to_numpy() if timed else None
        row, stamps = pd.factorize(_order(part["time"].to_numpy(), clock), sort=True)
        days, clock = divmod(stamps, 10000)
        column, stations = pd.factorize(part["station"].cat.codes.to_numpy())
        matrix = np.full((len(days), len(stations)), np.nan)
        matrix[row, column], readings = part["value"], None
        if "readings" in part:
            readings = np.zeros(matrix.shape, np.int32)
            readings[row, column] = part["readings"]
        yield Slab(days, stations, matrix, clock if timed else None, readings)


def _check_overlap(grids: list[Grid], numbers: list[np.ndarray]) -> None:
    spans = [(grid.times.min(), grid.times.max()) for grid in grids]
    order = sorted(range(len(grids)), key=spans.__getitem__)
    for place, i in enumerate(order):
        for j in order[place + 1 :]:
            if spans[j][0] > spans[i][1]:
                break
            shared = np.isin(numbers[i], numbers[j]) & (numbers[i] >= 0)
            if shared.any() and len(days := np.intersect1d(grids[i].times, grids[j].times)):
                raise ValueError(
                    f"{grids[i].name} and {grids[j].name} both hold station "
                    f"{grids[i].ids[shared][0]} on {day_text(days[0])}. Give each day in one file."
                )


def _one_a_day(slab: Slab, records: Records, options: Options) -> Slab:
    days, starts = np.unique(slab.times, return_index=True)
    present = None if slab.clock is None else (~np.isnan(slab.values))
    if len(days) == len(slab.times):
        return slab._replace(readings=present)
    high, low = (extreme.reduceat(slab.values, starts) for extreme in (np.fmax, np.fmin))
    if options.duplicates is None and (differing := (high > low).any(axis=0)).any():
        # One station is enough for the message.
        one = [int(differing.argmax())]
        ids = records.values["station"].cat.categories[slab.stations[one]].to_numpy()
        values = stack(ids, slab.values[:, one], time=slab.times[:, None])
        repeats.without_repeats(replace(records, values=values), options, daily=True)
    repeats.note_repeats(np.isfinite(slab.values).sum() - np.isfinite(high).sum(), options)
    readings = None if present is None else np.add.reduceat(present, starts, dtype=np.int32)
    return Slab(days, slab.stations, low if options.duplicates == "min" else high, None, readings)


def _grid_slabs(records: Records, numbering: pd.Series, options: Options) -> Iterator[Slab]:
    numbers = [numbering.loc[grid.ids].to_numpy() for grid in records.grids]
    _check_overlap(records.grids, numbers)
    if any(len(np.unique(grid.times)) < len(grid.times) for grid in records.grids):
        repeats.check_direction(records, options)
    work = [(g, n, part) for g, n in zip(records.grids, numbers, strict=True) for part in g.parts()]
    for grid, number, part in tracked(work, "Reducing daily values", True):
        days, stations, values, clock, _ = grid.read(part)
        if not (kept := number[stations] >= 0).all():
            stations, values = stations[kept], values[:, kept]
        if options.valid_range is not None:
            low, high = map(float, options.valid_range)
            outside = (values < low) | (values > high)
            values[outside] = np.nan
            cure = "Widen the range if they are true."
            options.log.count(GAPS, outside.sum(), "value(s) outside valid_range became gaps", cure)
        if values.size:
            yield Slab(days, number[stations], values, clock)


def _near_turn(slab: Slab, records: Records, options: Options) -> Iterator[pd.DataFrame]:
    if slab.clock is not None and (at := turn.near(slab.times, slab.clock, records, options)).any():
        times = {"time": slab.times[at, None], "clock": slab.clock[at, None]}
        found = stack(slab.stations, np.where(slab.values[at], slab.values[at], np.nan), **times)
        numbers, kind = found["station"].astype(int), records.values["station"].dtype
        yield found.assign(station=pd.Categorical.from_codes(numbers, dtype=kind))


def _step_of_rain(records: Records, tally: Tally, clocks: np.ndarray) -> float | None:
    """The minutes that each reading is the rain of, going by its name or else by its unit.

    `clocks` are the times of day (HHMM) that occur in the series.
    """
    size, name = units.size_of(records.units), records.variable or records.long_name
    is_depth = size is not None and size.kind in ("length", "rate") and size.factor < 1
    is_rain = records.kind == "rain" or (is_depth and name in ("", "value"))
    if not is_rain or records.minima or tally.count.max(initial=0) <= 12:
        return None
    if records.finer:
        step = spans.DAY / max(len(clocks), 1)
        even = len(clocks) > 1 and (np.diff(clocks // 100 * 60 + clocks % 100) == step).all()
        full = (tally.readings.sum(axis=0) >= 0.75 * len(clocks) * tally.count.sum(axis=0)).all()
        return step if even and full and spans.split(name)[1] in (None, step) else None
    # A day's wettest hour comes once a day too.
    unit = units.split_rate(name)[1] or records.units
    hourly = units.same(unit, "mm/h") or "hourly" in records.long_name.casefold()
    return spans.DAY if spans.split(name)[1] in (None, spans.DAY) and not hourly else None


def tally_up(
    records: Records, numbering: pd.Series, options: Options
) -> tuple[Tally, np.ndarray, sliding.Windows | None]:
    """What is kept of each station's blocks, the days that the series spans, and any sums.

    `numbering` gives each id in a grid its place among the stations, or -1 to leave it out.
    """
    months, grids, doubtful = options.months, records.grids, [turn.rows(records, options)]
    stamps = [records.values.get("clock", []), *(g.clock for g in grids if g.clock is not None)]
    clocks = np.unique(np.concatenate([np.unique(clock) for clock in stamps]))
    n_rows, records.values = len(records.values), repeats.without_repeats(records, options, True)
    if options.cumulative:
        if options.durations and records.values.duplicated(["station", "time"]).any():
            raise ValueError(
                f"{option('cumulative', True)} takes one total a day. For sums over shorter steps, "
                "give the amount of each step."
            )
        records.values = _rises(records, options)
    days = np.unique(np.concatenate([records.values["time"].unique(), *(g.times for g in grids)]))
    years = np.unique(block_of(days[in_block(days, months)], months))
    dtype = np.result_type(*(grid.dtype for grid in grids)) if grids else np.dtype(float)
    tally = Tally(years, records.values["station"].cat.categories, months, dtype)
    slabs = _grid_slabs(records, numbering, options) if grids else _table_slabs(records.values)
    windows = None
    if options.durations:
        steps = np.zeros(len(tally.ids), int)
        sliding.grid_steps(records, numbering, steps)
        groups = sliding.regular_series(records.values, records, steps)
        slabs = slabs if grids else (s for group in groups for s in _table_slabs(group, timed=True))
        windows = sliding.Windows(tally, steps, records, options)
    for slab in slabs:
        doubtful += _near_turn(slab, records, options) if grids else []
        if windows:
            windows.add(slab)
            # The checks of a series see each day's largest reading. The windows count the rest.
            largest = replace(options, duplicates="max", log=Log())
            tally.add(_one_a_day(slab._replace(clock=None), records, largest), slab)
        else:
            tally.add(_one_a_day(slab, records, options) if grids else slab)
    if not windows:
        repeated = any(len(np.unique(grid.times)) < len(grid.times) for grid in grids)
        # A running total has become one rise a day.
        records.finer = (repeated or n_rows > 1.5 * len(records.values)) and not options.cumulative
        if not records.finer or options.duplicates == "max":
            records.duration = _step_of_rain(records, tally, clocks)
    options.log.note(YEAR, kind_of_year(months))
    if not tally.count.any():
        options.log.warn(records.name)
        raise ValueError(f"{records.name} has no values in the months {months[0]} to {months[1]}.")
    decisive = pd.concat([turn.extreme(rows, tally, bool(records.minima)) for rows in doubtful])
    turn.report(decisive, records, options)
    options.log.warn(records.name)
    return tally, days, windows
