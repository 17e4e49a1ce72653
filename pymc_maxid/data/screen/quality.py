"""Values, years and places that are implausible, and records too short to fit."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from pymc_maxid.data.geometry import diameter, positions
from pymc_maxid.data.log import DROPPED, GAPS
from pymc_maxid.data.messages import figure, option, some, warn
from pymc_maxid.data.table.names import extreme_of
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.tidy.coordinates import split_crs
from pymc_maxid.data.tidy.records import Records

SHORT_RECORD = 5
# Distances from a station's median, in interquartile ranges, below which no value is named or
# refused. Beyond them, a value must be so far above the next ones that a tail of the given shape
# would put it there in no more than the given share of all datasets.
_ODD = {"least": 15, "shape": 0.3, "chance": 0.03}
_WILD = {"least": 35, "shape": 0.5, "chance": 0.003}
# A year this far from all others is named.
_LONE_YEAR = 20
# In km. No two places on Earth are further apart than the second.
_NARROW, _WIDE = 0.5, 20_000


def vouched(value: pd.Series, options: Options) -> pd.Series:
    """Which values the user has bounded, on their side of the median."""
    if options.valid_range is None:
        return pd.Series(False, value.index)
    low, high = np.isfinite(options.valid_range)
    return ((value < value.median()) & low) | ((value >= value.median()) & high)


def _iqr(values: pd.Series) -> float:
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))


def are_minima(records: Records, options: Options) -> bool:
    """Whether the values are minima. A name alone does not settle it, so the user must."""
    name = next(filter(extreme_of, (records.long_name, records.variable, records.statistic)), "")
    if options.minima is None and records.minima is None and extreme_of(name) == "minima":
        raise ValueError(
            f"{records.name}: {name!r} names a minimum. For each year's lowest value give "
            f"{option('minima', True)}, or for its highest give {option('minima', False)}."
        )
    return bool(records.minima or options.minima)


def within_range(records: Records, options: Options) -> pd.DataFrame:
    """Apply ``valid_range``."""
    values = records.values
    if options.valid_range is None:
        return values
    inside = values["value"].between(*options.valid_range)
    if not inside.all():
        warn(f"Outside valid_range, and left out: {records.describe(values[~inside])}.")
        options.log.count(GAPS, np.sum(~inside), "value(s) outside valid_range became gaps")
    return values[inside]


def check_years(records: Records, daily: bool) -> None:
    """Name a year or two that lie far from all the others, as a slipped digit puts them."""
    values = records.values
    of_row = values["time"] // 10000 if daily else values["time"]
    years = np.unique(of_row)
    runs = np.split(years, np.flatnonzero(np.diff(years) >= _LONE_YEAR) + 1)
    lone = [year for run in runs if len(run) <= 2 for year in run]
    if lone and len(lone) < len(years) / 2:
        rest = np.setdiff1d(years, lone)
        warn(
            f"{records.name} has the year(s) {some(lone)}, far from the others ({rest[0]} to "
            f"{rest[-1]}): {records.describe(values[of_row.isin(lone)])}. Correct any slip. A "
            "true event that was recorded only because it was large biases the fit: remove it."
        )


def long_enough(records: Records, options: Options) -> pd.DataFrame:
    """Apply ``min_years``, and name empty, short and constant records."""
    values = records.values
    series = values.groupby([n for n in ("station", "duration") if n in values], observed=False)
    count, flat = series["value"].count(), series["value"].min() == series["value"].max()
    least = max(1, options.min_years or 1)
    constant = (count >= max(SHORT_RECORD, least)) & flat
    # A station counts by its longest record, and is constant if any of its records is.
    count, constant = (of.groupby("station", observed=False).max() for of in (count, constant))
    if (count < least).all():
        raise ValueError(
            f"No station in {records.name} has {least} or more values; the most is {count.max()}."
        )
    if len(ids := count.index[constant]):
        problem = f"{len(ids):,} station(s) have the same value every year"
        if (constant | (count < least)).all():
            raise ValueError(f"{problem}, and there are no others. Check which variable was read.")
        if not options.drop_constant:
            named = f", or with {options.advice('exclude', list(ids))}" if len(ids) <= 5 else ""
            raise ValueError(
                f"{problem}, which no continuous distribution fits: {some(ids)}. Leave them out "
                f"with {option('drop_constant', True)}{named}."
            )
        options.log.note(DROPPED, f"{problem}: {some(ids)}")
    if len(ids := count.index[count < least]):
        options.log.note(DROPPED, f"{len(ids):,} station(s) have too few values: {some(ids)}")
    if options.min_years is None:
        if len(empty := count.index[count == 0]):
            warn(
                f"Station(s) {some(empty)} have no values, and were left out. "
                f"Confirm with {option('min_years', 1)}."
            )
        if len(short := count.index[count.between(1, SHORT_RECORD - 1)]):
            warn(
                f"{len(short)} station(s) have fewer than {SHORT_RECORD} values: {some(short)}. "
                "They were kept, and lean on their neighbours. Leave them out with "
                f"{option('min_years', SHORT_RECORD)}, or confirm with {option('min_years', 1)}."
            )
    kept = ((count >= least) & ~constant).to_numpy()
    return values if kept.all() else values[kept[values["station"].cat.codes]]


def _limit(ranked: np.ndarray, least: float, shape: float, chance: float) -> float:
    """The distance that the largest of the descending `ranked` passes with the given chance.

    In a Pareto tail, it exceeds r times the k-th with a chance below (k - 1) r^(-1 / shape).
    Several k are tried, since one bad value may hide behind others.
    """
    k = np.array([2, *10 ** np.arange(1, int(np.log10(len(ranked) / 2)) + 1)])
    return max(least, np.min(ranked[k - 1] * ((k - 1) / chance) ** shape))


def check_outliers(records: Records, options: Options) -> None:
    """Refuse values that lie wildly beyond the tail of all others, and name those far beyond."""
    value, station = records.values["value"], records.values["station"].cat.codes.to_numpy()
    by_station = value.groupby(records.values["station"], observed=False)
    low, middle, high = by_station.quantile([0.25, 0.5, 0.75]).to_numpy().reshape(-1, 3).T
    long = by_station.count().to_numpy() >= SHORT_RECORD
    offset = value - np.where(long, middle, value.median())[station]
    if len(value) < 10 or not (pooled := _iqr(offset)) > 0:
        return
    # A short record has no spread of its own, and may differ as much as stations do.
    distance = offset.abs() / np.where(long, high - low, _iqr(value)).clip(pooled)[station]
    ranked = np.sort(distance)[::-1]
    far = distance[(distance > _limit(ranked, **_ODD)) & ~vouched(value, options)]
    if len(far := far.sort_values(ascending=False)):
        message = (
            f"{records.name} has values far from the rest: "
            f"{records.describe(records.values.loc[far.index])}; the median is "
            f"{figure(value.median())}. State what is possible with finite bounds in "
            f"{option('valid_range')}: values outside become gaps, and those inside are accepted."
        )
        if far.iloc[0] > _limit(ranked, **_WILD) and options.valid_range is None:
            raise ValueError(message)
        warn(message)


def _check_size(data: xr.Dataset, points: np.ndarray, options: Options) -> None:
    if split_crs(options.crs)[1]:
        return
    size = float(np.linalg.norm(np.ptp(points, axis=0)))
    if "x" in data.coords and max(size, np.abs(points).max() / 2) > _WIDE:
        warn(
            f"The network is {size:,.0f} km across and reaches {np.abs(points).max():,.0f} km from "
            f"the origin, since x and y were read as km. If they are metres give "
            f"{option('crs', 'local m')}, or confirm with 'local km'."
        )
    elif 0 < size < _NARROW:
        warn(
            f"The network is only {1000 * size:.3g} m across. Check the unit of the coordinates: "
            f"{option('crs')} takes it after the system, as in 'EPSG:32633 km' or 'local km'."
        )


def check_places(data: xr.Dataset, swap: str, options: Options) -> None:
    """Name networks and stations that are probably not where their coordinates say.

    `swap` says how to exchange the axes.
    """
    ids, points = data["station"].to_numpy(), positions(data)
    if "lat" in data.coords and not options.crs and (data["lat"] < -60).all():
        raise ValueError(
            "Every station is in Antarctica, which is where swapped axes put eastern America. "
            f"{swap} Or confirm with {option('crs', 'EPSG:4326')}."
        )
    _check_size(data, points, options)
    if len(ids) < 5:
        return
    reach = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    core = points[reach <= np.quantile(reach, 0.8)]
    stray = KDTree(core).query(points)[0] > max(4 * diameter(core), 500)
    if stray.any():
        exclude = options.advice("exclude", ids[stray][:20].tolist())
        warn(
            f"Station(s) {some(ids[stray])} lie far from all the others. Check for swapped axes "
            f"or a lost sign, or leave them out with {exclude}."
        )
