"""Checks for what would corrupt a fit. Each names the culprit and the option that resolves it."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from pymc_maxid.data.log import DROPPED, GAPS
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.tidy.coordinates import split_crs
from pymc_maxid.data.tidy.records import Records
from pymc_maxid.geo.geometry import diameter, positions

SHORT_RECORD = 5
# Distances from a station's median, in interquartile ranges. A GEV with a shape of 0.2
# passes the first once in 10,000 years and the second once in 400,000.
_ODD, _WILD = 15, 35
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
    by_station = values.groupby("station", observed=False)["value"]
    count, flat = by_station.count(), by_station.min() == by_station.max()
    least = max(1, options.min_years or 1)
    if (count < least).all():
        raise ValueError(
            f"No station in {records.name} has {least} or more values; the most is {count.max()}."
        )
    constant = (count >= max(SHORT_RECORD, least)) & flat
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
                f"{option('min_years', SHORT_RECORD)}, or confirm with min_years=1."
            )
    kept = ((count >= least) & ~constant).to_numpy()
    return values if kept.all() else values[kept[values["station"].cat.codes]]


def check_outliers(records: Records, options: Options) -> None:
    """Refuse values that are wildly far from their station's others, and name doubtful ones."""
    value = records.values["value"]
    by_station = value.groupby(records.values["station"], observed=True)
    long = by_station.transform("count") >= SHORT_RECORD
    offset = value - by_station.transform("median").where(long, value.median())
    own = by_station.transform("quantile", 0.75) - by_station.transform("quantile", 0.25)
    pooled = offset.quantile(0.75) - offset.quantile(0.25)
    if len(value) < 10 or not pooled > 0:
        return
    # A short record has no spread of its own, and may differ as much as stations do.
    overall = value.quantile(0.75) - value.quantile(0.25)
    distance = offset.abs() / own.where(long, overall).clip(lower=pooled)
    distance = distance[(distance > _ODD) & ~vouched(value, options)].sort_values(ascending=False)
    if len(distance):
        message = (
            f"{records.name} has values far from the rest: "
            f"{records.describe(records.values.loc[distance.index])}; the median is "
            f"{value.median():.4g}. State what is possible with {option('valid_range')}: values "
            "outside it become gaps, and those inside are accepted."
        )
        if distance.iloc[0] > _WILD and options.valid_range is None:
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
