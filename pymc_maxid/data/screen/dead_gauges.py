"""Years that are no measurements: a dead gauge's one value, or the total on a counter."""

import numpy as np
import pandas as pd

from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.log import SOURCE
from pymc_maxid.data.messages import option
from pymc_maxid.data.screen.quality import SHORT_RECORD
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.names import kind_of
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.tidy.records import Records

# Where a block usually has this many wet days, one with none is not a matter of chance.
_SURELY_WET = 30


def check_rising(records: Records, tally: Tally, options: Options) -> None:
    """Name blocks whose values rise and hardly ever fall. A counter falls when it is reset."""
    rising = (tally.rises >= 10) & (tally.falls * 8 <= tally.rises)
    if options.cumulative is None and rising.any() and _kind(records) != "temperature":
        text = (
            f"{rising.sum():,} station-year(s) only ever rise, as a running total does: "
            f"{tally.names(rising)}"
        )
        cure = f"To take each day's rise, give {option('cumulative', True)}."
        options.log.note(SOURCE, text, f"{cure} If they are daily values, give cumulative=False.")


def _kind(records: Records) -> str:
    return kind_of(records.variable, records.long_name)


def dead_blocks(
    records: Records, tally: Tally, complete: np.ndarray, options: Options
) -> np.ndarray:
    """Which complete blocks (block, station) become gaps.

    A river may run dry and a winter may bring no snow, so only rain and temperature are judged.
    For other quantities the blocks are named.
    """
    kind, gaps = _kind(records), np.zeros_like(complete)
    # The days above the block's lowest value: for rain, the wet days.
    active = np.where(complete, tally.count - tally.low.count, 0)
    alive = (active > 0).sum(axis=0)
    usual = active.sum(axis=0) / alive.clip(1)
    stuck = complete & (active == 0) & (alive > 0) & (tally.count >= 20)
    sure = bool(kind) & (usual >= _SURELY_WET)
    faint = (kind == "rain") & sure & (active > 0) & (active < 0.1 * usual)
    for chosen, what, certain in (
        (stuck & sure, "are zero or constant on every day", True),
        (stuck & ~sure, "are zero or constant on every day", False),
        (faint, "are zero on nearly every day", False),
    ):
        if chosen.any():
            what = f"{chosen.sum():,} station-year(s) {what}, as at a dead gauge"
            gaps |= chosen & flags.found("dead", what, tally.names(chosen), certain, options)
    return gaps


def without_dead_years(records: Records, options: Options) -> pd.DataFrame:
    """Name annual maxima of zero that lie well below all others of their station."""
    values = records.values
    if records.minima or not (zero := values["value"] == 0).any():
        return values
    others = values["value"].mask(zero).groupby(values["station"], observed=True)
    spread = others.transform("quantile", 0.75) - others.transform("quantile", 0.25)
    apart = (others.transform("min") > spread.clip(lower=1e-9)) & (spread > 0)
    zero &= apart & (others.transform("count") >= SHORT_RECORD)
    if not zero.any():
        return values
    what = f"{zero.sum():,} annual maxima are zero, as at a dead gauge"
    dropped = flags.found("dead", what, records.describe(values[zero]), False, options)
    return values[~zero] if dropped else values
