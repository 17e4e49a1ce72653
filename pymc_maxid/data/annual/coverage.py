"""Which blocks have enough of their days, and of each day's readings, to show their extreme."""

import cftime
import numpy as np

from pymc_maxid.data.annual.tally import FIFTHS, Tally
from pymc_maxid.data.log import DROPPED
from pymc_maxid.data.messages import option, warn
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import in_block

MIN_COVERAGE = 0.9


def _length(year: int, months: tuple[int, int], calendar: str) -> int:
    """The number of days in the block that ends in `year`."""
    first, last = months
    start = cftime.datetime(year - (first > last), first, 1, calendar=calendar)
    return (cftime.datetime(year + last // 12, last % 12 + 1, 1, calendar=calendar) - start).days


def lengths_of(tally: Tally, calendar: str) -> np.ndarray:
    """The number of days (block,) in each block."""
    return np.array([_length(year, tally.months, calendar) for year in tally.years.tolist()])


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


def _holed(tally: Tally) -> np.ndarray:
    """The blocks with three empty fifths of a month in a row, as any gap of 24 days leaves."""
    n_months = (tally.months[1] - tally.months[0]) % 12 + 1
    empty = ~tally.fifths & (2 ** (FIFTHS * n_months) - 1)
    return (empty & (empty >> 1) & (empty >> 2)) > 0


def _thin(tally: Tally, complete: np.ndarray, share: np.ndarray, least: float) -> np.ndarray:
    """The blocks with too few readings, going by the station's best number of readings a day."""
    if not tally.readings.any():
        return np.zeros_like(complete)
    rate = np.where(complete, tally.readings / tally.count.clip(1), 0)
    return rate * share < least * rate.max(axis=0)


def complete_blocks(
    tally: Tally, days: np.ndarray, calendar: str, least: float, options: Options
) -> np.ndarray:
    """Which (block, station) are kept. They need values on the share `least` of their days."""
    present, share = tally.count > 0, tally.count / lengths_of(tally, calendar)[:, None]
    if not (complete := present & (share >= least)).any():
        raise ValueError(
            f"No block has values on {least:.0%} of its days; the best has {share.max():.0%}. "
            f"{_cure(days, tally)}"
        )
    if (short := present & ~complete).any():
        text = (
            f"{short.sum():,} of {present.sum():,} station-years have values on fewer than "
            f"{least:.0%} of their days, and became gaps: {tally.names(short)}"
        )
        options.log.note(DROPPED, text)
        warn(f"{text}. The share is set by {option('min_coverage')}.")
    # A user who lowers the share has accepted long gaps.
    holed = complete & _holed(tally) & (least >= MIN_COVERAGE)
    thin = complete & _thin(tally, complete, share, least)
    for chosen, what in (
        (holed, "lack some weeks in a row"),
        (thin, f"have fewer than {least:.0%} of the readings that their station makes"),
    ):
        found = f"{chosen.sum():,} station-year(s) {what}"
        if chosen.any() and flags.found("incomplete", found, tally.names(chosen), False, options):
            complete &= ~chosen
    return complete
