"""Numbers that stand for no value, and that the user has not declared."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_maxid.data.annual.tally import Tail, Tally
from pymc_maxid.data.messages import option, warn
from pymc_maxid.data.screen.quality import vouched
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import CODES, is_code, plain
from pymc_maxid.data.tidy.records import Records

_HIGH_CODES = (99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 1e20, 9.96921e36)
# Runs of one digit, such as 888.8 and 7777, and their neighbours 9990 to 9998.
_RUNS = np.array(
    [
        *(
            int(digit * length) / 10**decimals
            for digit in "56789"
            for length in range(3 if digit in "789" else 4, 8)
            for decimals in range(min(length - 1, 3))
        ),
        *range(9990, 9999),
        *np.arange(9990, 9999) / 10,
    ],
    dtype=np.float32,
)
# A generous chance that a true value is a run, or that it equals a given other one.
_COINCIDENCE = 0.01


def _complain(records: Records, rows: pd.DataFrame, certain: bool, options: Options) -> None:
    found = [plain(code) for code in np.unique(rows["value"])]
    message = (
        f"{records.name} has what looks like a code for no value: {records.describe(rows)}. Make "
        f"gaps of them with {options.advice('missing', found)}, or accept them with "
        f"finite bounds in {option('valid_range')}."
    )
    if certain:
        raise ValueError(message)
    warn(message)


def check_known(records: Records, values: pd.DataFrame, options: Options) -> None:
    """Refuse the codes that archives commonly use."""
    value = values["value"]
    low, high = is_code(value.to_numpy(), CODES), is_code(value.to_numpy(), _HIGH_CODES)
    real = value[~(low | high)]
    # Among real values of its size, -9.99 may be a temperature and 999 a discharge.
    margin = 0.1 * (real.max() - real.min())
    plausible = value.between(real.min() - margin, real.max() + margin)
    plausible &= ~low | (real.min() < 0)
    suspect = (low | (high & ~plausible)) & ~vouched(value, options)
    for code in np.unique(value[suspect & plausible]):
        # Among many values, -9.99 is ordinary if -9.98 and its like are as common.
        step = 10.0 ** -len(str(plain(code)).partition(".")[2])
        beside = is_code(value.to_numpy(), code + step * np.arange(1, 6))
        suspect &= (value != code) | ((value == code).sum() > beside.sum())
    if suspect.any():
        _complain(records, values[suspect], (suspect & ~plausible).any(), options)


def _is_run(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        sizes = pd.Index(np.abs(values).astype(np.float32).ravel(), copy=False)
    return sizes.isin(_RUNS).reshape(values.shape)


def _standing_out(tally: Tally, tail: Tail, floor: np.ndarray) -> pd.DataFrame | None:
    """The extremes that lie beyond all the ordinary values of their station.

    Their ``gap`` to those is measured in the spread of the ordinary values, which reach from
    `floor` (station,). ``blocks`` and ``days`` say how often the station has that same value, and
    ``peers`` at how many stations a value that is no run, and does not recur, stands out as far.
    """
    top = tail.value.max(axis=0)
    odd, next_odd = ((v == top) | _is_run(v) for v in (tail.value, tail.runner_up))
    rest = np.where(odd, np.where(next_odd, -np.inf, tail.runner_up), tail.value).max(axis=0)
    known = np.isfinite(rest) & np.isfinite(floor)
    rest, spread = np.where(known, rest, np.inf), np.zeros(len(rest))
    spread[known] = rest[known] - floor[known]
    # A dry cell's own spread may be next to nothing.
    spread = np.maximum(spread, np.median(spread[known]) if known.any() else 0)
    found = []
    # A second code in a block hides behind the first. Its day is not known.
    behind = replace(tail, value=tail.runner_up, count=tail.count.clip(0, 1), day=0 * tail.day)
    for part, chosen in ((tail, odd), (behind, next_odd)):
        chosen = chosen & (part.value > rest) & (spread > 0)
        # Every station has a most extreme value. Few are far out, runs, or below zero.
        chosen &= (part.value > rest + spread) | _is_run(part.value) | (part.sign * part.value < 0)
        if not chosen.any():
            continue
        rows, station = tally.rows(part, chosen), np.nonzero(chosen)[1]
        gap = (part.value[chosen] - rest[station]) / spread[station]
        found.append(rows.assign(gap=gap, days=part.count[chosen].astype(int)))
    if not found:
        return None
    rows = pd.concat(found, ignore_index=True)
    alike = rows.groupby(["station", "value"], observed=True)["days"]
    single = known & (spread > 0) & ~_is_run(top) & ((tail.count * (tail.value == top)).sum(0) == 1)
    gaps = np.sort((top - rest)[single] / spread[single])
    peers = len(gaps) - np.searchsorted(gaps, rows["gap"])
    return rows.assign(blocks=alike.transform("size"), days=alike.transform("sum"), peers=peers)


def _check_tail(
    records: Records, tally: Tally, tail: Tail, floor: np.ndarray, options: Options
) -> None:
    """Name values that recur, or are runs of a digit, and that stand apart from the rest."""
    if options.valid_range is not None and np.isfinite(options.valid_range[tail.sign > 0]):
        return
    if (rows := _standing_out(tally, tail, floor)) is None:
        return
    value, gap, blocks = rows["value"], rows["gap"], rows["blocks"]
    run = _is_run(value.to_numpy())
    twice = run & (rows["days"] > 1) & (gap > 0.5)
    # Rain and temperature have true values such as 77.7, so small ones must stand further out.
    certain = (twice & ((value.abs() > 500) | (gap > 3))) | (run & (value.abs() > 500) & (gap > 3))
    certain |= (blocks > 2) & (gap > 5)
    recurs = ((blocks > 1) & (gap > 1)) | ((rows["days"] > 2) & (gap > 3))
    likely = certain | twice | (run & (blocks > 2)) | recurs
    # Among many stations, or in a heavy tail, such coincidences are bound to happen.
    likely &= rows["peers"] * _COINCIDENCE ** (rows["days"] - 1 + run) < 0.1
    if tail.sign < 0 and records.kind == "rain":
        likely |= (value <= -0.5) & (rows["days"] > 1)
    # check_known has spoken of its own codes.
    likely &= ~is_code(value.to_numpy(), CODES)
    # A code at the other end hides gaps, but is never taken for an extreme.
    refused = (certain & likely).any() and (tail.sign < 0) == bool(records.minima)
    if likely.any():
        _complain(records, rows[certain & likely if refused else likely], refused, options)


def _typical(tail: Tail) -> np.ndarray:
    """Each station's middle extreme, as the other tail sees it; infinite if it has none."""
    middle = (np.isfinite(tail.value).sum(axis=0).clip(1) - 1) // 2
    return np.take_along_axis(np.sort(-tail.value, axis=0), middle[None], axis=0)[0]


def check_daily(records: Records, tally: Tally, options: Options) -> None:
    """A code lies outside the range of true values, so it is an extreme of its block."""
    if records.grids:
        # Grids were never held whole. Each station's two ends stand for its values.
        ends = []
        for tail in (tally.high, tally.low):
            first = np.arange(len(tally.years))[:, None] == tail.value.argmax(axis=0)
            for end in (tail, replace(tail, value=tail.runner_up)):
                ends.append(tally.rows(end, first & np.isfinite(end.value)))
        check_known(records, pd.concat(ends, ignore_index=True).drop_duplicates(), options)
    for tail, other in ((tally.high, tally.low), (tally.low, tally.high)):
        _check_tail(records, tally, tail, _typical(other), options)


def check_annual(records: Records, options: Options) -> None:
    values = records.values
    block, years = pd.factorize(values["time"].to_numpy(), sort=True)
    tally = Tally(years, values["station"].cat.categories, (1, 12), np.dtype(float))
    at = block, values["station"].cat.codes.to_numpy()
    for tail in (tally.high, tally.low):
        tail.value[at], tail.count[at] = tail.sign * values["value"], 1
    for tail, other in ((tally.high, tally.low), (tally.low, tally.high)):
        # Annual extremes lie close together, so their spread is measured from zero if need be.
        floor = np.minimum(-other.value.max(axis=0), 0)
        _check_tail(records, tally, tail, floor, options)
