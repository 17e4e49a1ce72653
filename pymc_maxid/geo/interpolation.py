"""Kriging from the nearest stations: of each station from the others, and of a column to points.

Every process here has an exponential covariance and a nugget, which are picked from a small grid.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from pymc_maxid.kernels import vecchia

AT_THE_STATION_KM = 0.01
LEAST_PLACES = 6
_NEIGHBOURS = 12
_RANGES = (1.0, 3.0, 10.0, 30.0)  # in usual distances to the nearest station
_NUGGETS = (0.002, 0.02, 0.1, 0.3, 0.6, 0.95)  # shares of the variance
_MOST_LEFT_OUT, _AT_ONCE = 1000, 5000
# A column is smooth if the other stations predict this share of its variance. Among few stations
# chance can do so, and the log score must then gain this much in all.
_SMOOTH_SHARE, _SMOOTH_GAIN = 0.6, 6.0
_MOST_CODES = 20  # with no more distinct values, a column may number regions or classes

type Draw = Callable[[np.random.Generator | None], np.ndarray]


def station_at(stations: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The index of the station at each point's very place, or -1."""
    gaps, nearest = KDTree(stations).query(points, distance_upper_bound=AT_THE_STATION_KM)
    return np.where(np.isfinite(gaps), nearest, -1)


def one_at_each_place(positions: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The indices of the `usable` stations, without those that repeat an earlier one's place."""
    index = np.flatnonzero(usable)
    return index[np.sort(np.unique(positions[index], axis=0, return_index=True)[1])]


def _distances(places: np.ndarray) -> np.ndarray:
    """(group, place, place), within each group of positions (group, place, 3)."""
    return np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)


def _regressions(distances: np.ndarray, length_scale: float, nugget: float) -> np.ndarray:
    """Of each group's first place on its others, laid out as in `kernels.vecchia`."""
    covariance = (1.0 - nugget) * np.exp(-distances / length_scale)
    covariance += nugget * np.eye(distances.shape[1])
    weights = np.linalg.solve(covariance[:, 1:, 1:], covariance[:, 1:, :1])[..., 0]
    return np.column_stack([np.log(1.0 - (weights * covariance[:, 0, 1:]).sum(1)), weights])


class LeftOut:
    """Predicts stations from their neighbours, under each of a grid of `processes`.

    The `positions` (station, 3) are distinct. Of a large network, only a sample is predicted.

    Attributes
    ----------
    processes : list of (range in km, nugget)
    stations : array (left out,)
        The indices of those that are predicted.
    sds : array (process, left out)
        The standard deviations of the errors, for a process of variance 1.
    """

    def __init__(self, positions: np.ndarray) -> None:
        count = len(positions)
        self.stations = np.linspace(0, count - 1, min(count, _MOST_LEFT_OUT)).round().astype(int)
        gaps, self._graph = KDTree(positions).query(
            positions[self.stations], min(_NEIGHBOURS + 1, count)
        )
        self.processes = list(product(gaps[:, 1].mean() * np.array(_RANGES), _NUGGETS))
        distances = _distances(positions[self._graph])
        rows = np.stack([_regressions(distances, *process) for process in self.processes])
        self.sds, self._weights = np.exp(0.5 * rows[..., 0]), rows[..., 1:]

    def errors(self, values: np.ndarray) -> np.ndarray:
        """(process, left out): `values` (station,) less their predictions, over `sds`."""
        near = (values - values.mean())[self._graph]
        return (near[:, 0] - np.einsum("psn,sn->ps", self._weights, near[:, 1:])) / self.sds


class Interpolation:
    """A station column as a Gaussian process, which is fitted to the normal scores of its values.

    A skewed column is then as easy as its logarithm, lowlands vary less than mountains, and no
    result lies outside the stations' range.

    Parameters
    ----------
    positions : array (station, 3)
    values : array (station,)
        NaN where unknown.

    Attributes
    ----------
    is_smooth : bool
        Whether the stations around a place tell its value well enough to stand in for it.
    """

    def __init__(self, positions: np.ndarray, values: np.ndarray) -> None:
        self._positions, self._values = positions, values
        known = one_at_each_place(positions, np.isfinite(values))
        self._known = positions[known]
        self._steps, step, counts = np.unique(
            values[known], return_inverse=True, return_counts=True
        )
        self._step_scores = ndtri((np.cumsum(counts) - counts / 2) / len(known))
        self._scores = self._step_scores[step]
        self._process, self._sd, self.is_smooth = (1.0, 1.0), 1.0, False
        if len(known) >= LEAST_PLACES and len(self._steps) > 1:
            self._fit()

    def _fit(self) -> None:
        left_out = LeftOut(self._known)
        errors = left_out.errors(self._scores)
        sds = np.sqrt(np.mean(errors**2, axis=1))
        best = int(np.argmin(np.log(sds) + np.log(left_out.sds).mean(axis=1)))
        self._process, self._sd = left_out.processes[best], float(sds[best])
        left = np.mean((errors * left_out.sds)[best] ** 2) / self._scores.var(ddof=1)
        self.is_smooth = bool(
            left < 1.0 - _SMOOTH_SHARE
            and -0.5 * len(self._known) * np.log(left) > _SMOOTH_GAIN
            and len(self._steps) > min(_MOST_CODES, len(self._known) / 2)
        )

    def _between_stations(self, points: np.ndarray) -> Draw:
        new, place = np.unique(points, axis=0, return_inverse=True)
        places, known = np.concatenate([self._known, new]), len(self._known)
        graph = vecchia.neighbour_graph(places, min(_NEIGHBOURS, known), known)
        parts = np.split(graph, range(_AT_ONCE, len(graph), _AT_ONCE))
        rows = np.concatenate([_regressions(_distances(places[p]), *self._process) for p in parts])

        def draw(rng: np.random.Generator | None) -> np.ndarray:
            noise = rng.standard_normal((len(new), 1)) if rng else np.zeros((len(new), 1))
            scores = vecchia.extend(self._scores[:, None], self._sd * noise, rows, graph)
            return np.interp(scores[place, 0], self._step_scores, self._steps)

        return draw

    @cached_property
    def filled(self) -> np.ndarray:
        """The values (station,), with the median of what each gap may hold."""
        values = self._values.copy()
        if (gaps := ~np.isfinite(values)).any():
            values[gaps] = self._between_stations(self._positions[gaps])(None)
        return values

    def at(self, points: np.ndarray) -> Draw:
        """A function from a generator to one joint draw (point,), or from None to the medians.

        A point at a station's very place has that station's value.
        """
        station, between = station_at(self._positions, points), self._between_stations(points)
        return lambda rng: np.where(station < 0, between(rng), self.filled[station])
