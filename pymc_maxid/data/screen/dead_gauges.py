"""Years that are no measurements: a dead gauge's one value, or the total on a counter."""

import numpy as np
import pandas as pd

from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.messages import option
from pymc_maxid.data.screen.quality import SHORT_RECORD
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.tidy.records import Records

# Where a block usually has this many wet days, one with none is not a matter of chance.
_SURELY_WET = 30


def check_rising(records: Records, tally: Tally, options: Options) -> None:
    """Refuse values that rise and seldom fall. A counter falls only when it is reset."""
    rising = (tally.rises >= 10) & (tally.falls * 8 <= tally.rises)
    if records.kind == "rain":
        # Rain falls back about as often as it rises, so this also finds frequent resets.
        rises, falls = tally.turns
        rising |= (rises >= 50) & (falls * 2 <= rises) & (tally.count > 0)
    if options.cumulative is None and rising.any() and records.kind != "temperature":
        raise ValueError(
            f"{records.name}: {rising.sum():,} station-year(s) rise and seldom fall, as a running "
            f"total does: {tally.names(rising)}. To take each day's rise at every station, give "
            f"{option('cumulative', True)}. If they are no totals, give "
            f"{option('cumulative', False)}. If only some are, read those stations apart."
        )


def dead_blocks(
    records: Records, tally: Tally, complete: np.ndarray, options: Options
) -> np.ndarray:
    """Which complete blocks (block, station) become gaps.

    A river may run dry and a winter may bring no snow, so only rain and temperature are judged.
    For other quantities the blocks are named.
    """
    kind, gaps = records.kind, np.zeros_like(complete)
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
    n_zeros = zero.sum()
    zero &= apart & (others.transform("count") >= SHORT_RECORD)
    if not zero.any():
        return values
    what = f"{n_zeros:,} annual maxima are zero; {zero.sum():,} of them look like a dead gauge's"
    dropped = flags.found("dead", what, records.describe(values[zero]), False, options)
    return values[~zero] if dropped else values
