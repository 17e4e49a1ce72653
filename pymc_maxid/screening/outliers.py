"""Single values that both the station's other years and the neighbours' same year rule out.

A value is put on the Gumbel scale of its record, with the tail of its region, and counts by how far
it passes the neighbours of that year. The largest of those excesses over the whole network have an
exponential tail, whose scale says how large the very largest can be. So the limit is wide where
storms are small or tails are heavy, and narrow where neighbours move together.
"""

import numpy as np

from pymc_maxid.data.messages import some
from pymc_maxid.screening.network import Network, Reasons
from pymc_maxid.screening.statistics import gev_shape, l_moments, median, quantile

_FALSE_ALARMS = 0.01  # on each side
_SHORTEST = 4  # years in a record that is judged
_UPPER = 0.8  # the quantile whose distance from the median is a record's spread on that side
# A record's spread counts up to this many times its neighbours', or several wrong values could hide
# each other. Neighbouring rivers can differ far more than the weather does.
_WIDEST, _WIDEST_OF_WEATHER = 4.0, 2.0
_LONE_SHAPE = 0.2  # for amounts that have no neighbour to take a tail from: heavy, as rain's can be
_SHAPE_ERROR = 0.5  # over the root of the years: most of a standard error of xi, for shared years
_TAIL = 3.0  # times the root of the number of values: how many of them make up the tail
_CENSORED = 0.2  # the top share of that tail, whose sizes may be errors and so are not used
_RARE = 15.0  # a value must have a return period of this many times its record's length
_FAR_BELOW = 3.7  # spreads under its median, which a Gumbel variable is once in 6 million years
_LOW = 0.3  # of its median: a dry year can bring as little, which a short record may not have seen
_ZERO = 0.01  # the share of its record's median that stands in for an amount of nothing
# Once one value of a record is ruled out, others that reach this share of the limit are named.
_ALSO = 0.6


def _above_median(network: Network, values: np.ndarray, are_amounts: bool) -> np.ndarray:
    """In spreads: the record's own, or the neighbours' if that is larger."""
    centre = median(values)
    own = np.where(network.lengths >= _SHORTEST, quantile(values, _UPPER) - centre, np.nan)
    size = np.where(centre != 0, np.abs(centre), np.nan) if are_amounts else np.ones(len(own))
    usual = size * median((own / size)[network.candidates])
    widest = _WIDEST_OF_WEATHER if network.quantity in ("rain", "temperature") else _WIDEST
    spread = np.where(usual > 0, np.clip(own, usual, widest * usual), own)
    spread *= 1.0 + 2.0 / np.maximum(network.lengths, 1)  # a short record's median may be far off
    return np.maximum(values - centre, 0.0) / np.where(spread > 0, spread, np.nan)


def _shapes(network: Network, values: np.ndarray, if_alone: float) -> np.ndarray:
    """A cautious xi for each station, from the others."""
    shapes = gev_shape(l_moments(values).skewness)
    regional = np.fmax(median(shapes[network.neighbours]), median(shapes[network.candidates]))
    if network.size > 2:
        regional = np.fmax(regional, median(shapes))
    years = np.median(network.lengths[network.lengths > 0])
    return np.maximum(np.nan_to_num(regional, nan=if_alone) + _SHAPE_ERROR / np.sqrt(years), 1e-3)


def _limit(excesses: np.ndarray) -> float:
    """What the largest of `excesses` passes with the chance `_FALSE_ALARMS`."""
    size = min(int(_TAIL * np.sqrt(len(excesses))), len(excesses) // 2)
    if size < 2:
        return np.inf
    threshold, *tail = np.sort(excesses)[-size - 1 :]
    used = size - int(np.ceil(_CENSORED * size))
    total = (np.minimum(tail, tail[used - 1]) - threshold).sum()
    # The predictive quantile of an exponential whose scale is estimated from `used` values.
    return threshold + total * ((size / _FALSE_ALARMS) ** (1 / used) - 1) if total > 0 else np.inf


def _too_large(network: Network, values: np.ndarray, are_amounts: bool) -> np.ndarray:
    """Which of the `values` (year, station) are ruled out on their upper side."""
    xi = _shapes(network, values, _LONE_SHAPE * are_amounts)
    above = _above_median(network, values, are_amounts)
    # Under a GEV, this is the distance from the median on the Gumbel scale.
    gumbel = np.log1p(above * np.expm1(xi * np.log(np.log(0.5) / np.log(_UPPER)))) / xi
    excesses = gumbel - np.nan_to_num(network.among_neighbours(gumbel, [0.75])[0])
    limit = _limit(excesses[~np.isnan(excesses)])
    # However closely neighbours agree, a value that its own record makes likely is not ruled out.
    is_rare = gumbel > np.log(_RARE * np.maximum(network.lengths, 1))
    return (is_rare & (excesses > limit)).any(axis=0) & is_rare & (excesses > _ALSO * limit)


def ruled_out(network: Network) -> np.ndarray:
    """Which values (year, station) both their record and the neighbours rule out."""
    values = network.values
    if not network.in_ratios:
        return _too_large(network, values, False) | _too_large(network, -values, False)
    # The logarithm shows an amount that is a tenth of the usual, but magnifies a true drought.
    floor = _ZERO * median(np.where(values > 0, values, np.nan))
    low = _too_large(network, -np.log(np.maximum(values, floor)), False)
    is_far = _above_median(network, -values, True) > _FAR_BELOW
    return _too_large(network, values, True) | (low & is_far & (values < _LOW * median(values)))


def impossible_values(network: Network) -> Reasons:
    odd = ruled_out(network)
    reasons = {}
    for i in np.flatnonzero(odd.any(axis=0)):
        record, rows = network.values[:, i], np.flatnonzero(odd[:, i])
        rows = rows[np.argsort(-np.abs(record[rows] - np.nanmedian(record)))]
        listed = some((f"{network.amount(record[t])} ({network.years[t]})" for t in rows), 3)
        is_alone = np.isnan(network.shared[rows, i]).all()
        reasons[int(i)] = (
            f"It has {listed}. Its median is {network.amount(np.nanmedian(record))}"
            f"{'' if is_alone else ', and its neighbours saw nothing like it'}. Check the source."
        )
    return reasons
