"""Station-years whose depth falls as the duration grows, which no sliding maximum can do."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.durations import factors, label
from pymc_maxid.data.log import SOURCE
from pymc_maxid.data.messages import option, some
from pymc_maxid.data.table.options import Options

# Shares of a depth: the least and the most that rounding is taken to explain.
_ROUNDING = 0.002, 0.03


def _falling(depths: np.ndarray) -> np.ndarray:
    """Which depths (year, station, duration) lie below one of a shorter duration."""
    # A duration's values are rounded to the least difference among them, or finer.
    distinct = (np.unique(one[~np.isnan(one)].round(6)) for one in np.moveaxis(depths, 2, 0))
    steps = np.array([np.diff(one).min(initial=np.inf) for one in distinct])
    error = np.clip(steps, *(share * np.abs(depths) for share in _ROUNDING)) / 2
    return depths + error < np.fmax.accumulate(depths - error, axis=2) - 1e-9


def falls(data: xr.Dataset) -> pd.DataFrame:
    """Each such station-year's largest fall: its ``station``, ``duration``, ``share`` and ``text``.

    The largest come first. Falls that a daily factor alone makes are no fault of the record.
    """
    depths, lengths = data["maxima"].to_numpy(), data["duration"].to_numpy()
    read = data["maxima"] / factors(data, data["duration"]).fillna(1)
    falling, rows = _falling(depths) & _falling(read.to_numpy()), []
    ids, years = data["station"].to_numpy(), data["year"].to_numpy()
    for year, station in np.argwhere(falling.any(axis=2)):
        own = depths[year, station]
        long = np.where(falling[year, station], np.fmax.accumulate(own) - own, 0).argmax()
        short = np.nanargmax(own[:long])
        pair = " but ".join(f"{own[i]:.10g} in {label(lengths[i])}" for i in (short, long))
        share = 1 - own[long] / own[short] if own[short] else 1.0
        rows.append((ids[station], lengths[long], share, f"{years[year]}: {pair}"))
    found = pd.DataFrame(rows, columns=["station", "duration", "share", "text"])
    return found.sort_values("share", ascending=False, kind="stable")


def check_falls(data: xr.Dataset, name: str, options: Options) -> None:
    """Name the falls. Where most steps to a longer duration fall, the values are no depths."""
    steps = np.diff(data["maxima"].to_numpy(), axis=2)
    if (steps < 0).sum() > max(4, 0.8 * np.isfinite(steps).sum()):
        raise ValueError(
            f"The values of {name} fall as the duration grows, as intensities do. If they are, "
            f"state their unit, as in {option('units', 'mm/h')}. Otherwise check the durations."
        )
    if len(found := falls(data)):
        shown = some(f"station {row.station}, {row.text}" for row in found.itertuples())
        text = (
            f"{len(found):,} station-year(s) have a depth that falls as the duration grows, and "
            f"were kept: {shown}"
        )
        cure = (
            "A gap in a storm does this, and so does a fixed interval beside a sliding one. "
            "Check the source; mx.screen(data) (pymc-maxid inspect) names each station."
        )
        options.log.note(SOURCE, text, cure)
