"""Records that repeat another station's, as when one gauge is listed under two ids.

Rounded values often tie by chance, so a pair is judged by how unlikely its ties are.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaln

from pymc_maxid.screening.network import Network, Reasons
from pymc_maxid.screening.statistics import count, median

_FALSE_ALARMS = 0.005
_WINDOW = 5  # stations at any distance are compared if so many values in a row agree
_PAIRS_AT_ONCE = 20_000
# Close gauges can tie far more often than the usual pair, so the usual rate is only the mean of a
# beta prior, as weak as this many ties.
_PRIOR_TIES = 2.0
_CLOSEST = 4.0  # times the usual rate of ties: even gauges side by side have errors of their own


class Repeat(NamedTuple):
    """Two stations by their numbers, the years in which they tie, and how many years they share."""

    first: int
    second: int
    years: np.ndarray
    shared: int


def _with_equal_windows(values: np.ndarray) -> np.ndarray:
    """Pairs (2, pair) that agree in `_WINDOW` successive values and their years, by hashing."""
    station, year = np.nonzero(~np.isnan(values.T))
    if (windows := len(station) - _WINDOW + 1) < 2:
        return np.empty((2, 0), int)
    bits, keys = values.T[station, year].view(np.uint64), np.zeros(windows, np.uint64)
    for offset in range(_WINDOW):
        for part in (bits, year.astype(np.uint64)):
            keys = (keys ^ part[offset : offset + windows]) * np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(32)
    order = np.argsort(keys, kind="stable")
    # Each is paired only with the next of its kind, so that the pairs stay few.
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return station[np.array([order[same], order[same + 1]])]


def _ties_within(values: np.ndarray) -> np.ndarray:
    """The chance that two years of a record tie, counting one tie more than it has."""
    equal = np.diff(np.sort(values, axis=0), axis=0) == 0
    n = count(values)
    return (_run_lengths(equal, ~equal).sum(axis=0) + 1) / (n * (n - 1) / 2 + 1)


def _run_lengths(counted: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """How many rows have been `counted` since the last break, down the first axis."""
    total = np.cumsum(counted, axis=0)
    return total - np.maximum.accumulate(np.where(breaks, total, 0), axis=0)


def _chance(first: np.ndarray, second: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """A p-value for the ties of pairs of records (year, pair), given their `usual` rate of ties."""
    gaps = np.abs(first - second)
    ties, shared = np.sum(gaps == 0, axis=0), count(gaps)
    # One long run, given how often the pair ties outside it.
    run = _run_lengths(gaps == 0, gaps > 0).max(axis=0)
    a = _PRIOR_TIES + ties - run
    b = _PRIOR_TIES * (1 / usual - 1) + shared - ties
    of_run = np.exp(betaln(a + run, b) - betaln(a, b)) * (shared - run + 1)
    # Many ties anywhere, though the other years differ by many steps of the rounding. A normal
    # difference would tie at about a quarter of this rate.
    steps = np.diff(np.sort(np.vstack([first, second]), axis=0), axis=0)
    rounding = np.where(steps > 0, steps, np.inf).min(axis=0)
    rate = np.fmin(rounding / median(np.where(gaps > 0, gaps, np.nan)), 1.0)
    return np.minimum(of_run, bdtrc(ties - 1, shared, np.maximum(rate, np.minimum(3 * usual, 1))))


def _closeness(network: Network, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How many times as often these pairs may tie as usual neighbours do, for being closer.

    Differences between places grow about as the root of their distance. A pair that never differs
    gets no allowance, since a copy is often put at the very same place.
    """
    places, middle = network.positions, network.neighbours[len(network.neighbours) // 2]
    apart, usual = (
        np.linalg.norm(places[first] - places[i], axis=1) for i in (second, middle[first])
    )
    ever_differ = (np.abs(network.values[:, first] - network.values[:, second]) > 0).any(axis=0)
    factor = np.clip(np.sqrt(usual / np.maximum(apart, 1e-9)), 1.0, _CLOSEST)
    return np.where(ever_differ, factor, 1.0)


def find_repeats(network: Network) -> list[Repeat]:
    """Compares each station with its neighbours, and with any whose values it shares for a time."""
    # Dry years and days without frost tie at zero for a good reason.
    values, n = np.where(network.values == 0, np.nan, network.values), network.size
    if not len(network.neighbours):
        return []
    ties = np.array([np.sum(values == values[:, near], axis=0) for near in network.neighbours])
    shared = np.array([count(values + values[:, near]) for near in network.neighbours])
    usual = _ties_within(values)
    if len(ties) > 4:  # with fewer, the repeats themselves could set the median
        usual = np.fmax(usual, median(ties / np.where(shared > ties, shared, np.nan)))
    rank, station = np.nonzero(ties >= 3)
    near = np.array([station, network.neighbours[rank, station]])
    near_codes, far_codes = (
        pairs.min(axis=0) * n + pairs.max(axis=0) for pairs in (near, _with_equal_windows(values))
    )
    codes, found = np.union1d(near_codes, far_codes), []
    tried = np.where(np.isin(codes, near_codes), network.neighbours.size, n * n / 2)
    for start in range(0, len(codes), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        first, second = np.divmod(codes[part], n)
        rate = np.maximum(usual[first], usual[second]) * _closeness(network, first, second)
        rate = np.minimum(rate, 0.99)
        chance = _chance(values[:, first], values[:, second], rate) * tried[part]
        for i, j in np.array([first, second]).T[(chance < _FALSE_ALARMS) & (first != second)]:
            gaps = network.values[:, i] - network.values[:, j]
            found.append(Repeat(int(i), int(j), network.years[gaps == 0], int(count(gaps))))
    return found


def repeated_records(network: Network) -> Reasons:
    """Both stations of each pair, since the values cannot tell which is the copy."""
    reasons = {}
    for first, second, years, shared in sorted(find_repeats(network), key=lambda r: len(r.years)):
        extent = f"{len(years)} of the {shared}" if len(years) < shared else f"all {shared}"
        km = np.linalg.norm(network.positions[first] - network.positions[second])
        for own, other in ((first, second), (second, first)):
            reasons[own] = (
                f"It repeats the values of station {network.ids[other]}, {km:,.1f} km away, in "
                f"{extent} years that they share. Keep one copy."
            )
    return reasons
