"""Several values for one station and time: why they arise, and what resolves them."""

import numpy as np
import pandas as pd

from pymc_maxid.data.log import DROPPED
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import block_of, kind_of_year
from pymc_maxid.data.tidy.records import Records

_KEYS = ["station", "time"]
# The first months of the water years in use, the commonest first.
_STARTS = (10, 9, 11, 7, 4, 8, 6, 3, 5, 12, 2)


def _fitting_year(values: pd.DataFrame) -> tuple[int, int] | None:
    """The months of a year, other than the calendar's, in which no station has two dates."""
    if "day" not in values or not (values["day"] % 10000).all():
        return None
    peaks = values.drop_duplicates(["station", "day"])
    if peaks.groupby(_KEYS, observed=True).size().max() > 2:
        return None
    for first in _STARTS:
        years = block_of(peaks["day"].to_numpy(), (first, first - 1))
        if not peaks.assign(time=years).duplicated(_KEYS).any():
            return first, first - 1
    return None


def _other_year(records: Records) -> tuple[int, int] | None:
    """The year that dated values seem to belong to, if they repeat in calendar years."""
    values = records.values
    if records.year_known or "day" not in values:
        return None
    repeats = values.drop_duplicates(["station", "day"]).duplicated(_KEYS).any()
    return _fitting_year(values) if repeats else None


def _cure(records: Records, options: Options, daily: bool) -> str:
    values, minima = records.values, records.minima
    keep = option("duplicates", "min" if minima else "max")
    which = "lowest" if minima else "largest"
    if records.apart:
        column, cells = records.apart
        return (
            f"The column {column!r} tells them apart ({some(cells)}). Choose one series, as in "
            f"{options.advice('select', {column: cells[0]})}."
        )
    typical = values.groupby(_KEYS, observed=True).size().median()
    if not daily and typical > 50:
        return "This looks like a daily series. Use block_maxima (--daily)."
    if months := _other_year(records):
        return (
            f"No station has two in a year from {kind_of_year(months).partition(',')[0]}. If that "
            f"is the data's year, give {option('months', months)}."
        )
    if daily and typical > 1:
        return (
            f"For readings through the day, keep the {which} with {keep}. That is a single "
            "reading: if you want daily totals or means, make those first."
        )
    return (
        f"Remove the wrong rows. If all are true, keep the {which} with {keep}; 'first' and "
        "'last' go by the order of the rows."
    )


def without_repeats(records: Records, options: Options, daily: bool) -> pd.DataFrame:
    """One value for each station and time."""
    values = records.values
    repeated = values.duplicated(_KEYS, keep=False)
    if not repeated.any():
        return values
    if options.duplicates is None:
        conflicts = values[repeated].drop_duplicates([*_KEYS, "value"])
        conflicts = conflicts[conflicts.duplicated(_KEYS, keep=False)]
        shown = (conflicts if len(conflicts) else values[repeated]).sort_values([*_KEYS, "row"])
        message = (
            f"{records.name} repeats a station-{'day' if daily else 'year'}: "
            f"{records.describe(shown)}."
        )
        if len(conflicts) or _other_year(records):
            raise ValueError(f"{message} {_cure(records, options, daily)}")
        warn(
            f"{message} The values agree, so each was counted once. "
            f"Confirm with {option('duplicates', 'first')}."
        )
    elif records.apart or _other_year(records):
        cure = _cure(records, options, daily)
        warn(f"{records.name}: keeping one of the repeats may lose true values. {cure}")
    check_direction(records, options)
    if options.duplicates in ("max", "min"):
        values = values.sort_values("value", kind="stable")
    kept = values.drop_duplicates(
        _KEYS, keep="last" if options.duplicates in ("max", "last") else "first"
    )
    note_repeats(len(values) - len(kept), options)
    return kept


def note_repeats(n: int, options: Options) -> None:
    rule = options.duplicates or "first"
    options.log.count(DROPPED, n, f"value(s) repeated a station and time; the {rule} was kept")


def check_direction(records: Records, options: Options) -> None:
    """Name a rule for repeats that throws away the very minima that are wanted."""
    if records.minima and options.duplicates == "max":
        warn(
            f"{records.name}: the largest of the repeated values was kept. "
            f"For the true minima, give {option('duplicates', 'min')}."
        )


def check_new_year(records: Records) -> None:
    """Name an event that the turn of the year splits, where another kind of year would not."""
    values = records.values
    if records.year_known or "day" not in values:
        return
    day = values["day"] % 10000
    # Two stations on each side are enough to find a pair that differ.
    late, early = (
        values[near].drop_duplicates(_KEYS).groupby("time").head(2)
        for near in (day >= 1228, day.between(101, 104))
    )
    pairs = late.assign(time=late["time"] + 1).reset_index().merge(early.reset_index(), on="time")
    pairs = pairs[pairs["station_x"] != pairs["station_y"]]
    if len(pairs) and (months := _fitting_year(values)):
        rows = values.loc[np.array(pairs[["index_x", "index_y"]].iloc[0])]
        warn(
            f"{records.name}: one event seems to fall in two calendar years: "
            f"{records.describe(rows)}. For years from {kind_of_year(months).partition(',')[0]} "
            f"give {option('months', months)}, or confirm with months=(1, 12)."
        )
