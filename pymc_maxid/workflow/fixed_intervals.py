"""From levels over fixed intervals, such as clock hours, to levels over any interval as long."""

from numbers import Real

import numpy as np
import xarray as xr

from pymc_maxid.data import durations
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.units import kind
from pymc_maxid.prediction.design_table import LEAST_FACTOR

_MISSED = "Maxima over fixed intervals, such as clock hours or calendar days, miss part of a peak."
_MOST = 2.0  # a sliding interval lies within two fixed ones


def _is_corrected(data: xr.Dataset, minutes: np.ndarray) -> bool:
    is_sliding = durations.STEP in data.variables and (data[durations.STEP] == 0).all()
    return bool(is_sliding) or any((durations.factors(data, x) > 1).any() for x in minutes)


def factors(data: xr.Dataset, minutes: np.ndarray, asked: float | None = None) -> np.ndarray:
    """The factor (duration,) at these `minutes`, or at NaN. See `Fit.design_table` for `asked`."""
    units = kind(data.attrs["units"])
    is_amount = data.attrs["extreme"] == "maxima" and units in ("length", "rate", "")
    if asked is None or asked is True:
        if not is_amount:
            return np.ones(len(minutes))
        return durations.interval_factor(data, None if np.isnan(minutes[0]) else minutes).to_numpy()
    if asked is False or asked == 1:
        return np.ones(len(minutes))
    name = option("interval_factor")
    if not (isinstance(asked, Real) and 1 <= float(asked) <= _MOST):
        raise ValueError(f"{name} is a number from 1 to {_MOST:g}, such as 1.13, not {asked!r}.")
    if not is_amount:
        raise ValueError(f"{name} is for maxima of depths or intensities, so leave it out.")
    if _is_corrected(data, np.nan_to_num(minutes, nan=durations.DAY)):
        raise ValueError(
            "These data are sliding maxima, or had a daily factor when they were read, so a "
            f"factor of {asked:g} would correct them twice. Leave out {name}."
        )
    return np.full(len(minutes), float(asked))


def corrected(levels: xr.DataArray, factor: np.ndarray) -> tuple[xr.DataArray, bool]:
    """Levels along ascending durations, times `factor`; and whether any had to be kept in order.

    Factors differ by duration, so they alone could let a depth fall or an intensity rise.
    """
    levels = levels.copy(data=(levels * xr.Variable("duration", factor)).to_numpy())
    rows = np.moveaxis(levels.to_numpy(), levels.get_axis_num("duration"), 0)
    minutes, moved = levels["duration"].to_numpy(), False
    for i in range(1, len(rows)) if np.ptp(factor) else ():
        kept = np.clip(rows[i], rows[i - 1], rows[i - 1] * minutes[i] / minutes[i - 1])
        moved, rows[i] = moved or not np.allclose(kept, rows[i], rtol=1e-4), kept
    return levels, moved


def _listed(minutes: np.ndarray, factor: np.ndarray) -> str:
    if not np.ptp(factor):
        return f"{factor[0]:.4g}"
    pairs = zip(factor, map(durations.label, minutes), strict=True)
    return ", ".join(f"{x:.3f} at {words}" for x, words in pairs if x >= LEAST_FACTOR)


def notes(
    data: xr.Dataset, minutes: np.ndarray, factor: np.ndarray, is_given: bool, moved: bool
) -> list[str]:
    """What a table must say of the `factor` (duration,) that it has."""
    if factor.max() >= LEAST_FACTOR:
        source = "as was asked" if is_given else "after Weiss (1964)"
        in_order = " Where that would let a depth fall or an intensity rise with the duration, it "
        return [
            f"{_MISSED} To allow for that, these values are the fit's levels times "
            f"{_listed(minutes, factor)}, {source}. Do not apply such a factor again."
            + f"{in_order}is held level."
            * moved
        ]
    if (usual := factors(data, minutes)).max() >= LEAST_FACTOR:
        return [f"{_MISSED} No factor was applied. The usual one is {_listed(minutes, usual)}."]
    return []
