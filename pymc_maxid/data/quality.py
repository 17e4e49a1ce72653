"""Checks for what would corrupt a fit. Each names the culprit and the option that resolves it."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from pymc_maxid.data.geometry import diameter, positions
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.options import Options
from pymc_maxid.data.records import Records
from pymc_maxid.data.table import CODES, is_code

SHORT_RECORD = 5
_HIGH_CODES = (99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 1e20, 9.96921e36)
# Distances from a station's median, in interquartile ranges. A GEV with a shape of 0.2
# passes the first once in 10,000 years and the second once in 400,000.
_ODD, _WILD = 15, 35


def _vouched(value: pd.Series, options: Options) -> pd.Series:
    """Which values the user has bounded, on their side of the median."""
    if options.valid_range is None:
        return pd.Series(False, value.index)
    low, high = np.isfinite(options.valid_range)
    return ((value < value.median()) & low) | ((value >= value.median()) & high)


def within_range(records: Records, options: Options) -> pd.DataFrame:
    """Apply ``valid_range``, and refuse codes for gaps that were not declared."""
    values = records.values
    if options.valid_range is not None:
        inside = values["value"].between(*options.valid_range)
        if not inside.all():
            warn(f"Outside valid_range, and left out: {records.describe(values[~inside])}.")
        values = values[inside]
    value = values["value"]
    low, high = is_code(value.to_numpy(), CODES), is_code(value.to_numpy(), _HIGH_CODES)
    real = value[~(low | high)]
    # Among real values of its size, -9.99 may be a temperature and 999 a discharge.
    margin = 0.1 * (real.max() - real.min())
    plausible = value.between(real.min() - margin, real.max() + margin)
    plausible &= ~low | (real.min() < 0)
    suspect = (low | (high & ~plausible)) & ~_vouched(value, options)
    if suspect.any():
        codes = [float(f"{code:.7g}") for code in np.unique(value[suspect])]
        gaps = [*options.missing, *(int(c) if c % 1 == 0 and c < 1e9 else c for c in codes)]
        message = (
            f"{records.name} has what looks like a code for no value: "
            f"{records.describe(values[suspect])}. Make gaps of them with "
            f"{option('missing', gaps)}, or accept them with {option('valid_range')}."
        )
        if (suspect & ~plausible).any():
            raise ValueError(message)
        warn(message)
    return values


def without_repeats(records: Records, options: Options, daily: bool) -> pd.DataFrame:
    """One value for each station and time."""
    values, keys = records.values, ["station", "time"]
    repeated = values.duplicated(keys, keep=False)
    if not repeated.any():
        return values
    if options.duplicates is None:
        conflicts = values[repeated].drop_duplicates([*keys, "value"])
        conflicts = conflicts[conflicts.duplicated(keys, keep=False)]
        shown = (conflicts if len(conflicts) else values[repeated]).sort_values([*keys, "row"])
        message = (
            f"{records.name} repeats a station-{'day' if daily else 'year'}: "
            f"{records.describe(shown)}. Choose with {option('duplicates', 'max')}, or 'min', "
            "'first' or 'last'."
        )
        if len(conflicts):
            hint = "" if daily else " For daily series, use block_maxima (--daily)."
            raise ValueError(message + hint)
        warn(f"{message} The values agree, so each was counted once.")
    if options.duplicates in ("max", "min"):
        values = values.sort_values("value", kind="stable")
    return values.drop_duplicates(
        keys, keep="last" if options.duplicates in ("max", "last") else "first"
    )


def long_enough(records: Records, options: Options) -> pd.DataFrame:
    """Apply ``min_years``, and name empty, short and constant records."""
    values = records.values
    by_station = values.groupby("station", observed=False)["value"]
    count, distinct = by_station.count(), by_station.nunique()
    least = max(1, options.min_years or 1)
    if (count < least).all():
        raise ValueError(
            f"No station in {records.name} has {least} or more values; the most is {count.max()}."
        )
    if constant := list(count.index[(count >= max(SHORT_RECORD, least)) & (distinct == 1)]):
        raise ValueError(
            f"Station(s) {some(constant)} have the same value every year, which no continuous "
            f"distribution fits. Leave them out with {option('exclude', constant[:20])}."
        )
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
    return values[values["station"].isin(count.index[count >= least])]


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
    distance = distance[(distance > _ODD) & ~_vouched(value, options)].sort_values(ascending=False)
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


def check_places(data: xr.Dataset, options: Options) -> None:
    """Name networks and stations that are probably not where their coordinates say."""
    ids, points = data["station"].to_numpy(), positions(data)
    if "lat" in data.coords and not options.crs and (data["lat"] < -60).all():
        raise ValueError(
            "Every station is in Antarctica, which is where swapped axes put eastern America. "
            f"Exchange them with {option('columns', {'lon': 'lat', 'lat': 'lon'})}, using your "
            f"columns' names, or confirm with {option('crs', 'EPSG:4326')}."
        )
    if len(ids) < 5:
        return
    reach = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    core = points[reach <= np.quantile(reach, 0.8)]
    stray = KDTree(core).query(points)[0] > max(4 * diameter(core), 500)
    if stray.any():
        warn(
            f"Station(s) {some(ids[stray])} lie far from all the others. Check for swapped axes "
            f"or a lost sign, or leave them out with {option('exclude', ids[stray][:20].tolist())}."
        )
