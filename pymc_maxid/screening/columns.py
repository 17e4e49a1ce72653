"""Station columns, such as elevation, that explain why a station differs from its neighbours.

Levels and columns are both taken as differences from the neighbours' mean. Two smooth fields are
often correlated by chance, but their local differences are not.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from pymc_maxid.data.table.names import usual
from pymc_maxid.screening.network import Network
from pymc_maxid.screening.statistics import count, mean, median, quantile
from pymc_maxid.screening.summaries import Summaries, names_a_summary, words_of

_FALSE_ALARMS = 0.04
_MUCH = 0.2  # of the variance of the levels between neighbours
_LEAST_STATIONS = 10
_NEAREST = 4  # more would reach far enough for smooth fields to matter
_WINSORIZED = 0.02  # at each end, so that a few wrong levels or codes for gaps decide nothing
# Words in the name of a column that labels or places a station, and measures nothing.
_LABEL_WORDS = (
    "id ids code no nr num number index wmo holdout test train fold split region subregion zone "
    "huc group cluster class utm north northing east easting lon lat rlon rlat row col "
    "true"  # as in the columns of simulated data
)


class Explanation(NamedTuple):
    """A column, its `term` in a formula, and the `share` of the local variance that it explains.

    `effect` (station,) is the term times its slope.
    """

    column: str
    term: str
    share: float
    effect: np.ndarray


def _is_label(name: str) -> bool:
    has_role = any(usual(role, [name]) for role in ("station", "lon", "lat", "x", "y"))
    return has_role or bool(words_of(name) & set(_LABEL_WORDS.split())) or names_a_summary(name)


def _is_measured(network: Network, values: np.ndarray) -> bool:
    """False for marks and region codes, which neighbours share, serial numbers and coordinates."""
    known = ~np.isnan(values)
    if len(np.unique(values[known])) <= 2 or np.mean(values == values[network.neighbours[0]]) > 0.5:
        return False
    if (np.diff(np.sort(values[known])) == 1).all():
        return False
    places = network.positions[known] - network.positions[known].mean(axis=0)
    centred = values[known] - values[known].mean()
    left = centred - places @ np.linalg.lstsq(places, centred)[0]
    return bool(left.var() > 1e-3 * centred.var())


def _terms(network: Network, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """A numeric column, and its logarithm if it has one."""
    column, quoted = network.data[name], name if name.isidentifier() else f"`{name}`"
    if column.dims == ("station",) and column.dtype.kind in "iuf":
        values = np.where(np.isfinite(column), column, np.nan).astype(float)
        yield quoted, values
        if not (values <= 0).any():
            yield f"log({quoted})", np.log(values)


def measured(network: Network, name: str, least_stations: int = _LEAST_STATIONS) -> bool:
    """Whether a column measures something at the stations, and is no label, mark or coordinate."""
    _, values = next(_terms(network, name), ("", np.empty(0)))
    if _is_label(name) or count(values) < least_stations or not len(network.neighbours):
        return False
    return _is_measured(network, values)


def is_summary(network: Network, name: str) -> bool:
    """Whether the values of a `measured` column show that it was computed from the records."""
    return Summaries(network).include(next(_terms(network, name))[1])


def explaining(
    network: Network, used: Collection[str] = (), ignored: np.ndarray | None = None
) -> list[Explanation]:
    """The columns that explain much of the levels beyond those `used`, the best first.

    `ignored` marks stations to leave out.
    """
    if network.size < _LEAST_STATIONS or not len(network.neighbours):
        return []
    levels = network.levels if ignored is None else np.where(ignored, np.nan, network.levels)

    def local(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        values = np.where(known, values, np.nan)
        return values - mean(values[network.neighbours[:_NEAREST]])

    names = [str(name) for name in network.data.variables if name not in used]
    terms = [
        (name, term, values)
        for name in names
        if measured(network, name)
        for term, values in _terms(network, name)
    ]
    given = [values for name in used for _, values in _terms(network, name)]
    best: dict[str, Explanation] = {}
    n_columns = len({name for name, _, _ in terms})
    for name, term, values in terms:
        known = ~np.isnan(levels + values)
        table = np.column_stack([local(column, known) for column in (levels, values, *given)])
        table = table[~np.isnan(table).any(axis=1)]
        # Neighbours' differences share their stations, so they count as two thirds as many.
        if len(table) < _LEAST_STATIONS or (freedom := len(table) / 1.5 - 2 - len(given)) < 1:
            continue
        others = np.column_stack([np.ones(len(table)), table[:, 2:]])
        pair = table[:, :2] - others @ np.linalg.lstsq(others, table[:, :2])[0]
        if (pair.std(axis=0) <= 1e-6 * table[:, :2].std(axis=0)).any():
            continue  # nothing varies, or the column is a used one in another unit
        edge = max(_WINSORIZED, 1 / (len(pair) - 1))
        pair = np.clip(pair, *quantile(pair, [edge, 1 - edge]))
        (of_levels, between), (_, of_column) = np.cov(pair.T)
        share = min(between**2 / max(of_levels * of_column, 1e-300), 1 - 1e-12)
        p_value = 2 * stdtr(freedom, -np.sqrt(freedom * share / (1 - share)))
        least = best[name].share if name in best else _MUCH
        if share > least and p_value * n_columns < _FALSE_ALARMS:
            effect = between / of_column * (values - median(values))
            best[name] = Explanation(name, term, float(share), effect)
    ranked = sorted(best.values(), key=lambda found: -found.share)
    return [found for found in ranked if not is_summary(network, found.column)]
