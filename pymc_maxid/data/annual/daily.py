"""From daily values to one extreme for each block of months."""

from collections.abc import Iterator
from dataclasses import replace

import cftime
import numpy as np
import pandas as pd

from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.log import DROPPED, GAPS, YEAR, Cure
from pymc_maxid.data.messages import option, warn
from pymc_maxid.data.screen import codes, dead
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import block_of, day_text, in_block, kind_of_year
from pymc_maxid.data.tidy import repeats
from pymc_maxid.data.tidy.records import Grid, Records, Slab, stack
from pymc_maxid.progress import tracked

#: Grids with more values than this are reduced as they are read.
MOST_IN_MEMORY = 2**21


def can_stream(records: Records, options: Options) -> bool:
    """Whether the grids are large, and any repeats in them can be resolved slab by slab."""

    def orderly(grid: Grid) -> bool:
        if len(np.unique(grid.times)) < len(grid.times):
            in_order = bool((np.diff(grid.times) >= 0).all())
            return in_order and options.duplicates not in ("first", "last")
        return True

    size = sum(len(grid.ids) * len(grid.times) for grid in records.grids)
    unique = all(pd.Index(grid.ids).is_unique for grid in records.grids)
    return (
        size > MOST_IN_MEMORY
        and records.values.empty
        and unique
        and all(map(orderly, records.grids))
    )


def _length(year: int, months: tuple[int, int], calendar: str) -> int:
    """The number of days in the block that ends in `year`."""
    first, last = months
    start = cftime.datetime(year - (first > last), first, 1, calendar=calendar)
    return (cftime.datetime(year + last // 12, last % 12 + 1, 1, calendar=calendar) - start).days


def _table_slabs(values: pd.DataFrame) -> Iterator[Slab]:
    for _, part in values.groupby(values["time"] // 10000):
        row, days = pd.factorize(part["time"].to_numpy(), sort=True)
        column, stations = pd.factorize(part["station"].cat.codes.to_numpy())
        matrix = np.full((len(days), len(stations)), np.nan)
        matrix[row, column] = part["value"]
        yield Slab(days, stations, matrix)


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
    if len(days) == len(slab.times):
        return slab
    high, low = (extreme.reduceat(slab.values, starts) for extreme in (np.fmax, np.fmin))
    if options.duplicates is None and (differing := (high > low).any(axis=0)).any():
        # One station is enough for the message.
        one = [int(differing.argmax())]
        ids = records.values["station"].cat.categories[slab.stations[one]].to_numpy()
        values = stack(ids, slab.times[:, None], slab.values[:, one], -1)
        repeats.without_repeats(replace(records, values=values), options, daily=True)
    repeats.note_repeats(np.isfinite(slab.values).sum() - np.isfinite(high).sum(), options)
    return Slab(days, slab.stations, low if options.duplicates == "min" else high)


def _grid_slabs(records: Records, numbering: pd.Series, options: Options) -> Iterator[Slab]:
    numbers = [numbering.loc[grid.ids].to_numpy() for grid in records.grids]
    _check_overlap(records.grids, numbers)
    if any(len(np.unique(grid.times)) < len(grid.times) for grid in records.grids):
        repeats.check_direction(records, options)
    work = [(g, n, part) for g, n in zip(records.grids, numbers, strict=True) for part in g.parts()]
    for grid, number, part in tracked(work, "Reducing daily values", True):
        days, stations, values = grid.read(part)
        if not (kept := number[stations] >= 0).all():
            stations, values = stations[kept], values[:, kept]
        if options.valid_range is not None:
            low, high = map(float, options.valid_range)
            outside = (values < low) | (values > high)
            values[outside] = np.nan
            cure = Cure("Widen the range if they are true.")
            options.log.count(GAPS, outside.sum(), "value(s) outside valid_range became gaps", cure)
        if values.size:
            yield _one_a_day(Slab(days, number[stations], values), records, options)


def _cure(days: np.ndarray, tally: Tally) -> str:
    """What to do when no block is complete."""
    if tally.count.max() <= 2:
        return "For one value a year, use read_maxima (leave out --daily)."
    seen = set((days[in_block(days, tally.months)] // 100 % 100).tolist())
    firsts = [month for month in seen if (month - 2) % 12 + 1 not in seen]
    season = (firsts[0], (firsts[0] + len(seen) - 2) % 12 + 1) if len(firsts) == 1 else tally.months
    if season != tally.months and len(set((days // 10000).tolist())) > 1:
        return f"The series has some months only. Give them: {option('months', season)}."
    if tally.count.max() <= 12 and len(seen) >= tally.count.max():
        return (
            "The series is monthly. If it holds each month's extreme, give "
            f"{option('min_coverage', 0)}; totals and means have no daily extreme."
        )
    return f"Lowering {option('min_coverage')} accepts them, at the risk of missed extremes."


def block_extremes(
    records: Records, numbering: pd.Series, min_coverage: float, options: Options
) -> pd.DataFrame:
    """The extreme of each station's complete blocks, under the year in which the block ends.

    `numbering` gives each id in a grid its place among the stations, or -1 to leave it out.
    """
    months, grids = options.months, records.grids
    days = np.unique(np.concatenate([records.values["time"].unique(), *(g.times for g in grids)]))
    years = np.unique(block_of(days[in_block(days, months)], months))
    dtype = np.result_type(*(grid.dtype for grid in grids)) if grids else np.dtype(float)
    tally = Tally(years, records.values["station"].cat.categories, months, dtype)
    for slab in _grid_slabs(records, numbering, options) if grids else _table_slabs(records.values):
        tally.add(slab)
    options.log.note(YEAR, kind_of_year(months))
    options.log.warn(records.name)
    if not (present := tally.count > 0).any():
        raise ValueError(f"{records.name} has no values in the months {months[0]} to {months[1]}.")
    codes.check_daily(records, tally, options)
    lengths = np.array([_length(year, months, records.calendar) for year in years.tolist()])
    complete = present & (tally.count / lengths[:, None] >= min_coverage)
    if not complete.any():
        raise ValueError(
            f"No block has values on {min_coverage:.0%} of its days; the best has "
            f"{np.max(tally.count.max(axis=1) / lengths):.0%}. {_cure(days, tally)}"
        )
    if (short := present & ~complete).any():
        text = (
            f"{short.sum():,} of {present.sum():,} station-years have values on fewer than "
            f"{min_coverage:.0%} of their days, and became gaps: {tally.names(short)}"
        )
        options.log.note(DROPPED, text)
        warn(f"{text}. The share is set by {option('min_coverage')}.")
    complete &= ~dead.blocks(records, tally, complete, options)
    return tally.rows(tally.low if records.minima else tally.high, complete)
