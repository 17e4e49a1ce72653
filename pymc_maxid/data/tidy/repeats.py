"""Several values for one station and time: why they arise, and what resolves them."""

import numpy as np
import pandas as pd

from pymc_maxid.data.log import DROPPED, YEAR
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import block_of, kind_of_year, year_from
from pymc_maxid.data.tidy.records import Records

_KEYS = ["station", "time"]
# The first months of the water years in use, the commonest first.
_STARTS = (10, 9, 11, 7, 4, 8, 6, 3, 5, 12, 2)


def _fitting_year(values: pd.DataFrame) -> tuple[int, int] | None:
    """The months of a year that has far fewer repeats than the calendar's, or none."""
    if "day" not in values or not (values["day"] % 10000).any():
        return None
    peaks = values.drop_duplicates(["station", "day"])
    if peaks.groupby(_KEYS, observed=True).size().max() > 2:
        return None

    def repeats(first: int) -> int:
        years = block_of(peaks["day"].to_numpy(), year_from(first))
        return peaks.assign(time=years).duplicated(_KEYS).sum()

    best = min(_STARTS, key=repeats)
    return year_from(best) if repeats(best) <= repeats(1) // 4 else None


def _other_year(records: Records) -> tuple[int, int] | None:
    """The year that dated values seem to belong to, if they repeat in calendar years."""
    values = records.values
    if records.months or "day" not in values:
        return None
    repeats = values.drop_duplicates(["station", "day"]).duplicated(_KEYS).any()
    return _fitting_year(values) if repeats else None


def first_mornings(records: Records, options: Options) -> pd.DataFrame:
    """Move a peak on a year's first day to the year before, if that has none and its own has two.

    Many services start their day, and so their year, at 07:00 or 09:00.
    """
    values = records.values
    if "day" not in values or not values.duplicated(_KEYS).any() or _other_year(records):
        return values
    dates = values.groupby(_KEYS, observed=True)["day"].transform("nunique")
    earlier = pd.MultiIndex.from_arrays([values["station"], values["time"] - 1])
    early = (values["day"] % 10000 == 100 * (records.months or (1, 12))[0] + 1) & (dates == 2)
    early &= ~earlier.isin(pd.MultiIndex.from_frame(values[_KEYS]))
    moved = values.assign(time=values["time"] - early)
    # Where other repeats remain, these are no annual maxima, and an empty year means nothing.
    if moved.drop_duplicates([*_KEYS, "day"]).duplicated(_KEYS).any() or not early.any():
        return values
    text = (
        f"{records.describe(values[early])} fell on the first day of a year that has another peak, "
        "and went to the year before, which had none"
    )
    cure = "That is right if the year starts in the morning. If not, remove the row."
    options.log.note(YEAR, text, cure)
    return moved


def _cure(records: Records, options: Options, daily: bool) -> str:
    values, minima = records.values, records.minima
    keep = option("duplicates", "min" if minima else "max")
    which = "lowest" if minima else "largest"
    if records.apart:
        column, cells = records.apart
        return (
            f"The column {column!r} tells them apart ({some(cells)}). Choose one series, as in "
            f"{options.advice('select', {column: cells[0]})}."
            + f" If they are durations, give {options.advice('columns', {'duration': column})}."
            * (not daily)
        )
    typical = values.groupby(_KEYS, observed=True).size().median()
    if not daily and typical > 50:
        return "This looks like a daily series. Use block_maxima (--daily)."
    if months := _other_year(records):
        return (
            f"The dates fit a year from {kind_of_year(months).partition(',')[0]}. If that "
            f"is the data's year, give {option('months', months)}."
        )
    if not daily and 9 < typical <= 12:
        return (
            f"This looks monthly. If it holds each month's extreme, keep the {which} with {keep}; "
            "totals and means have no daily extreme."
        )
    if daily and options.durations:
        return (
            "Sums need each step once, with its time of day. Remove the wrong rows, or if clocks "
            f"were put back, give a zone without summer time, as in {option('timezone', '+01:00')}."
        )
    if daily and typical > 1:
        return (
            f"For readings through the day, keep the {which} with {keep}. That is a single "
            f"reading: for totals give {option('durations', ['24h'])}."
        )
    if "duration" in values:
        keep += f" and {option('duration_units')}, which keeps the durations apart"
    return (
        f"Remove the wrong rows. If all are true, keep the {which} with {keep}; 'first' and "
        "'last' go by the order of the rows."
        + f" For a file at each duration, state them with {option('durations')}."
        * bool(not daily and typical > 1)
    )


def _with_readings(values: pd.DataFrame) -> pd.DataFrame:
    """Count each day's readings. Without times of day, two rows are more likely an overlap."""
    by_day = values.groupby(_KEYS, observed=True)
    if "clock" in values:
        return values.assign(readings=by_day["clock"].transform("nunique"))
    rows = by_day["value"].transform("size")
    return values.assign(readings=rows) if rows.median() > 2 else values


def without_repeats(records: Records, options: Options, daily: bool) -> pd.DataFrame:
    """One value for each station and time. For sums, a time is a stamp and not a day."""
    values = records.values
    stamped = daily and bool(options.durations) and "clock" in values
    keys = [*_KEYS, "clock"] if stamped else _KEYS
    repeated = values.duplicated(keys, keep=False)
    if not repeated.any():
        return values
    if options.duplicates is None:
        conflicts = values[repeated].drop_duplicates([*keys, "value"])
        conflicts = conflicts[conflicts.duplicated(keys, keep=False)]
        shown = (conflicts if len(conflicts) else values[repeated]).sort_values([*keys, "row"])
        when = "time" if stamped else "day" if daily else "year"
        message = f"{records.name} repeats a station-{when}: {records.describe(shown)}."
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
        counted = _with_readings(values) if daily and not options.durations else values
        values = counted.sort_values("value", kind="stable")
    kept = values.drop_duplicates(
        keys, keep="last" if options.duplicates in ("max", "last") else "first"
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
    if records.months or "day" not in values:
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
            f"give {option('months', months)}, or confirm with {option('months', (1, 12))}."
        )
