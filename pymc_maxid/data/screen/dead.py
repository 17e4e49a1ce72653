"""Years in which a gauge was dead, and its record was filled with zeros or one other value."""

import numpy as np
import pandas as pd

from pymc_maxid.data.annual.tally import Tally
from pymc_maxid.data.log import DROPPED, FLAGS
from pymc_maxid.data.screen.quality import SHORT_RECORD
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.names import kind_of
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.tidy.records import Records

# Where a block usually has this many wet days, one with none is not a matter of chance.
_SURELY_WET = 30


def _report(what: str, shown: str, sure: bool, options: Options) -> bool:
    """Record a finding, and return whether its values become gaps."""
    dropped, settled = flags.drops("dead", sure, options)
    fate = "became gaps" if dropped else "were kept"
    cure = None if settled else flags.cure("dead", dropped, options)
    text = f"{what}, as at a dead gauge, and {fate}: {shown}"
    options.log.note(DROPPED if dropped else FLAGS, text, cure)
    return dropped


def blocks(records: Records, tally: Tally, complete: np.ndarray, options: Options) -> np.ndarray:
    """Which complete blocks (block, station) become gaps.

    A river may run dry and a winter may bring no snow, so only rain and temperature are judged.
    For other quantities the blocks are named.
    """
    kind, gaps = kind_of(records.variable, records.long_name), np.zeros_like(complete)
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
            what = f"{chosen.sum():,} station-year(s) {what}"
            gaps |= chosen & _report(what, tally.names(chosen), certain, options)
    return gaps


def years(records: Records, options: Options) -> pd.DataFrame:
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
    what = f"{zero.sum():,} annual maxima are zero"
    return (
        values[~zero] if _report(what, records.describe(values[zero]), False, options) else values
    )
