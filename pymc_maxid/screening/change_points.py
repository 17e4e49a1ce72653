"""Step changes against the neighbours, as a new unit, instrument or site makes them.

This is the standard normal homogeneity test (Alexandersson 1986, J. Climatology 6) on the normal
scores of a record's differences from its neighbours, for every stretch of years.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from pymc_maxid.screening.network import Network, Reasons
from pymc_maxid.screening.statistics import count, mean, median, normal_scores, robust_sd
from pymc_maxid.screening.wrong_units import likely_units

# Stretches that overlap are much alike, so Bonferroni's bound on them is loose: a limit of this
# size gives clean networks a step in about one case of a hundred.
_FALSE_ALARMS = 0.1
_SHORTEST = 4  # years in a stretch, and outside it; fewer are judged as single values
# Long real records have many small steps. One matters if it is at least this many standard
# deviations of the record from year to year. Temperatures are so steady that they need more.
_LEAST_SPREADS = {True: 1.2, False: 1.5}  # by whether the values are amounts
# Ranks cannot show how large a step is, so a short stretch in a wrong unit would pass. The values
# themselves can, but they are skewed, so only this share of their t statistic counts.
_TRUST_IN_VALUES = 0.5


def _best_stretches(series: np.ndarray, trust: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The p-value, start and end of the stretch whose mean differs most from the rest's.

    `series` (value, station) has its gaps at the end.
    """
    n, columns = count(series), np.arange(series.shape[1])
    centred = np.nan_to_num(series - mean(series))
    norm = np.sqrt(np.maximum((centred**2).sum(axis=0), 1e-300))
    sums = np.vstack([np.zeros(len(n)), np.cumsum(centred / norm, axis=0)]).astype(np.float32)
    # Row 0 is for stretches that begin the record, and row 1 for any.
    explained, (starts, lengths) = np.zeros((2, len(n))), np.zeros((2, 2, len(n)), int)
    for length in range(_SHORTEST, n.max() - _SHORTEST + 1):
        # Past a record's end its sums stay the same, so a stretch there is no better than the last.
        sizes = np.abs(sums[length:] - sums[:-length])
        start = np.minimum(sizes.argmax(axis=0), np.maximum(n - length, 0))
        weight = np.where(n - length >= _SHORTEST, n / length / np.maximum(n - length, 1), 0.0)
        shares = weight * np.array([sizes[0], sizes[start, columns]]) ** 2
        better = shares > explained
        explained[better], lengths[better] = shares[better], length
        starts[1, better[1]] = start[better[1]]
    freedom = np.maximum(n - 2, 1)
    t = trust * np.sqrt(freedom * explained / np.maximum(1.0 - explained, 1e-12))
    # Bonferroni's bound, over the stretches of each kind.
    tried = np.maximum(n - 2 * _SHORTEST + 1, 1) * np.maximum(np.outer([0, 1], n), 1)
    p_values = 2.0 * stdtr(freedom, -t) * tried
    kind = p_values.argmin(axis=0), columns
    return p_values[kind], starts[kind], starts[kind] + lengths[kind]


def _midmean(values: np.ndarray) -> float:
    """The mean of the middle half, which is nearly as robust as the median and less noisy."""
    quarter = len(values) // 4
    return float(np.sort(values)[quarter : len(values) - quarter].mean())


class Step(NamedTuple):
    """Which `years` (year,) differ from the rest of a record, by a `size` in `Network.scaled`."""

    years: np.ndarray
    size: float
    units: str
    reason: str


def _step(network: Network, station: int, rows: np.ndarray, stretch: slice) -> Step | None:
    """None if the step is small, or is the neighbours' and not in the record itself."""
    inside = np.zeros(len(rows), bool)
    inside[stretch] = True
    years, own = network.years[rows], network.scaled[rows, station]
    when = f"From {years[inside][0]} to {years[inside][-1]}"
    if inside[0] or inside[-1]:
        inside = inside == inside[-1]
        when = f"From {years[inside][0]} on"
    shared = network.shared[rows, station]
    (now, then), (relative_now, relative_then) = (
        (_midmean(x[inside]), _midmean(x[~inside])) for x in (own, own - np.nan_to_num(shared))
    )
    step, spread = relative_now - relative_then, robust_sd(own - np.where(inside, now, then))
    least = _LEAST_SPREADS[network.in_ratios] * min(spread, network.spread[station])
    if abs(step) <= least or (now - then) / step < 0.5:
        return None
    units = likely_units(network, now, now - step, 2.0 * spread / np.sqrt(_SHORTEST * 4))
    is_alone = any(np.isnan(median(shared[part])) for part in (inside, ~inside))
    against = "No neighbour covers both periods" if is_alone else "Its neighbours show no such step"
    reason = (
        f"{when}, its values are about {network.in_words(step)} those of its other years{units}. "
        f"{against}. Check for a change of unit, instrument or site."
    )
    return Step(np.isin(network.years, years[inside]), step, units, reason)


def find_steps(network: Network) -> dict[int, Step]:
    differences = network.anomalies - np.nan_to_num(network.shared)
    rows = np.argsort(np.isnan(differences), axis=0, kind="stable")
    series = np.take_along_axis(differences, rows, axis=0)[: network.lengths.max()]
    by_rank = _best_stretches(normal_scores(series), 1.0)
    by_value = _best_stretches(series, _TRUST_IN_VALUES)
    p_values, starts, ends = np.where(by_value[0] < by_rank[0], by_value, by_rank)
    steps = {}
    for i in np.flatnonzero(p_values * network.size < _FALSE_ALARMS):
        stretch = slice(int(starts[i]), int(ends[i]))
        if step := _step(network, int(i), rows[: network.lengths[i], i], stretch):
            steps[int(i)] = step
    return steps


def step_changes(network: Network) -> Reasons:
    return {station: step.reason for station, step in find_steps(network).items()}
