"""Records whose whole level is out of line with their neighbours', as a wrong unit makes it."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pymc_maxid.screening.columns import Explanation, explaining
from pymc_maxid.screening.network import Network, Reasons
from pymc_maxid.screening.statistics import MAD_EFFICIENCY, count, median, robust_sd

_FALSE_ALARMS = 0.01
# Smaller differences are common between real neighbours, and no change of unit makes them. The
# second is in standard deviations of a record from year to year, for values that are not amounts.
_LEAST_FACTOR, _LEAST_SPREADS = 1.6, 3.0
# Rain and temperature are alike at neighbouring places, to about this many of those standard
# deviations. A network too small to show that is lent it, with these degrees of freedom.
_USUAL_DIFFERENCE, _LENT_FREEDOM = {"rain": 0.5, "temperature": 1.0}, 6.0
# Real differences have heavier tails than normal ones, however well their scale is known.
_MOST_FREEDOM = 30.0
# The error of a median of n values, in sd / sqrt(n). It is 1.25 if they are normal, but the median
# of a few maxima has a long upper tail.
_MEDIAN_ERROR = 2.0
_FACTORS = {
    2.54: "centimetres and inches",
    3.281: "metres and feet",
    3.6: "m/s and km/h",
    10.0: "tenths and whole units",
    25.4: "millimetres and inches",
    35.31: "m3/s and cubic feet per second",
    100.0: "hundredths and whole units",
    1000.0: "thousandths and whole units",
}
_ALIKE = 0.2  # of a factor's logarithm: however uncertain, a step further off does not suggest it
_NOT_FOR = {"rain": (3.281, 3.6, 35.31), "discharge": (2.54, 3.281, 3.6, 10.0, 25.4, 100.0)}


def likely_units(network: Network, own: float, expected: float, error: float) -> str:
    """The pair of units that brings two levels of `Network.scaled` within `error`; or empty."""
    if network.in_ratios:
        misses = {
            words: miss
            for factor, words in _FACTORS.items()
            if factor not in _NOT_FOR.get(network.quantity, ())
            and (miss := abs(abs(own - expected) - np.log(factor))) < _ALIKE * np.log(factor)
        }
    else:
        misses = {
            "degrees C and F": min(
                abs(1.8 * own + 32 - expected), abs((own - 32) / 1.8 - expected)
            ),
            "degrees C and K": abs(abs(own - expected) - 273.15),
        }
    best = min(misses, key=misses.__getitem__, default="")
    return f", as between {best}" if best and misses[best] <= error else ""


def _scale(network: Network, levels: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, float]:
    """How far each level may be from the `expected` one, as a Student t's scale and freedom."""
    around = levels[network.neighbours] - expected
    freedom = MAD_EFFICIENCY * (count(levels) - 1)
    variance = np.fmax(robust_sd(levels - expected), robust_sd(around)) ** 2
    # Some regions are rougher than the network as a whole.
    variance = np.fmax(variance, robust_sd((levels - expected)[network.candidates]) ** 2)
    if len(around) == 2:
        variance = 2.0 * robust_sd(around) ** 2  # of three, one wrong level spoils every difference
    if usual := _USUAL_DIFFERENCE.get(network.quantity):
        lent = _LENT_FREEDOM * (usual * network.spread) ** 2
        variance = (freedom * variance + lent) / (freedom + _LENT_FREEDOM)
        freedom += _LENT_FREEDOM
    noise = (_MEDIAN_ERROR * network.spread) ** 2 / np.maximum(network.lengths, 1)
    return np.sqrt(np.fmax(variance, noise)), min(float(freedom), _MOST_FREEDOM)


class LevelGap(NamedTuple):
    """A level less the neighbours', any `likely_units`, and the column that was allowed for.

    The `size` is in `Network.scaled`, and `scale` is the usual size of such a gap there.
    """

    size: float
    scale: float
    units: str
    column: str


def find_level_gaps(network: Network) -> dict[int, LevelGap]:
    """Compare each level with the neighbours' median, allowing for the best station column."""
    if len(network.neighbours) < 2:
        return {}
    gaps = _gaps(network, explaining(network))
    if not any(gap.column for gap in gaps.values()):
        return gaps
    # A wrong level bends the column's slope toward itself, and so hides a part of its own gap.
    is_odd = np.isin(np.arange(network.size), list(gaps))
    return _gaps(network, explaining(network, ignored=is_odd))


def _gaps(network: Network, columns: list[Explanation]) -> dict[int, LevelGap]:
    levels, column = network.levels, ""
    if columns:
        levels, column = levels - columns[0].effect, columns[0].column
    expected = median(levels[network.neighbours])
    scale, freedom = _scale(network, levels, expected)
    limit = -stdtrit(freedom, _FALSE_ALARMS / 2 / network.size) * scale
    least = np.log(_LEAST_FACTOR) if network.in_ratios else _LEAST_SPREADS * network.spread
    gaps = {}
    for i in np.flatnonzero(np.abs(levels - expected) > np.maximum(limit, least)):
        own, difference = network.levels[i], levels[i] - expected[i]
        units = likely_units(network, own, own - difference, 2.0 * scale[i])
        gaps[int(i)] = LevelGap(difference, scale[i], units, column)
    return gaps


def odd_levels(network: Network) -> Reasons:
    return {
        station: f"Its values are about {network.in_words(size)} its neighbours'"
        f"{column and f', allowing for {column}'}{units}. Check its unit and its place; a summit "
        "or a coast can also do this."
        for station, (size, _, units, column) in find_level_gaps(network).items()
    }
