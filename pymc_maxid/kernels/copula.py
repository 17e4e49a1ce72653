"""A Gaussian copula at given places and gaps, for callers outside a PyTensor graph."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from pymc_maxid.kernels import copula_years, dense_copula, vecchia, vecchia_copula
from pymc_maxid.kernels.correlation import pair_correlations
from pymc_maxid.kernels.neighbour_sets import CANDIDATES, NeighbourSets, neighbour_sets, padded_lags
from pymc_maxid.kernels.vecchia_copula import Regressions

type Simulator = Callable[[int, np.random.Generator], np.ndarray]

NEIGHBORS = 15
# Up to this many stations for each neighbour asked for, the exact copula costs no more.
_DENSE_RATIO = 8
_CACHED_STATIONS = 1000  # whose scores fit in a core's cache, in whatever order they are read


def is_dense(stations: int, neighbours: int) -> bool:
    """Whether the likelihood is that of `dense_copula`, and so exact."""
    return stations <= _DENSE_RATIO * neighbours


def local_frame(stations: np.ndarray, on_earth: bool) -> np.ndarray:
    """The rotation (3, 3) that takes positions to east, north and up at the network's centre."""
    if not on_earth:
        return np.eye(3)
    x, y, z = stations.mean(axis=0)
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.column_stack([east, np.cross(up, east), up])


def all_lags(places: np.ndarray) -> np.ndarray:
    """The lags of all pairs, in the order that `dense_copula` takes."""
    return padded_lags(places, *np.tril_indices(len(places), -1))


def dense_matrix(lags: np.ndarray, sites: int, shape: np.ndarray, smoothness: float) -> np.ndarray:
    """The correlation matrix, from `all_lags`."""
    return dense_copula.correlation_matrix(pair_correlations(shape, lags, smoothness)[0], sites)


def _reach(present: np.ndarray, neighbours: int) -> int:
    return neighbours * (1 if present.all() else CANDIDATES)


class Conditioning:
    """The normal scores at `places` from index `known` on, each given its nearest neighbours.

    `present` (year, site) says which scores there are. Unless `jointly` is false, a site is given
    the sites before it as well as the known ones, so that the conditionals multiply to the joint
    density.
    """

    def __init__(
        self,
        places: np.ndarray,
        present: np.ndarray,
        neighbours: int,
        known: int = 0,
        jointly: bool = True,
    ) -> None:
        reach = _reach(present, neighbours)
        if jointly:
            graph = vecchia.neighbour_graph(np.ascontiguousarray(places), reach, known)
        else:
            ranks = list(range(1, min(reach, known) + 1))
            nearest = KDTree(places[:known]).query(places[known:], ranks)[1]
            graph = np.column_stack([np.arange(known, len(places)), nearest])
        self.sets, self.lags = neighbour_sets(places, graph, present, neighbours)
        self._uses = self.sets.members, self.sets.starts, self.sets.years

    def regressions(self, shape: np.ndarray, smoothness: float) -> Regressions:
        """For a correlation of this `correlation.SHAPE`."""
        correlations = pair_correlations(shape, self.lags, smoothness)[0]
        return vecchia_copula.regressions(correlations, self.sets.members, self.sets.pairs)

    def moments(self, scores: np.ndarray, fitted: Regressions) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each of the `scores` (year, site), given its neighbours."""
        return vecchia_copula.conditionals(np.array(scores, order="C"), fitted, *self._uses, False)

    def simulate(self, scores: np.ndarray, fitted: Regressions) -> np.ndarray:
        """A joint draw, from the known scores followed by white noise for the others."""
        result = np.array(scores, order="C")
        vecchia_copula.conditionals(result, fitted, *self._uses, True)
        return result

    def simulator(self, shape: np.ndarray, smoothness: float) -> Simulator:
        """From a count of years to their log t (year, site), for the sets of one full year."""
        sites, fitted = len(self.sets.years), self.regressions(shape, smoothness)
        graph = np.roll(self.sets.members[:sites], 1, axis=1).astype(np.int64)
        rows = np.column_stack([np.log(fitted.variances), fitted.weights])[:sites]
        return lambda count, rng: copula_years.new_years(rng, int(count), rows, graph)

    def left_out(self, scores: np.ndarray, fitted: Regressions) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each score given all the others, when none is `known`."""
        scores = np.array(scores, order="C")
        product, diagonal = vecchia_copula.precision_products(scores, fitted, *self._uses)
        variances = 1.0 / np.where(diagonal > 0.0, diagonal, 1.0)
        return scores - product * variances, variances


class Likelihood:
    """The copula's density of a network's values: dense if that is as cheap, else Vecchia's.

    Attributes
    ----------
    lags : (3, pair)
    sets : NeighbourSets or None
        None for the dense copula.
    """

    def __init__(self, places: np.ndarray, present: np.ndarray, neighbours: int) -> None:
        self.sets: NeighbourSets | None = None
        if is_dense(len(places), neighbours):
            self.lags = all_lags(places)
            return
        graph = vecchia.neighbour_graph(
            np.ascontiguousarray(places), _reach(present, neighbours), 0
        )
        if len(places) > _CACHED_STATIONS:
            # The density is a sum, so its terms may come in the order of a tree's leaves.
            graph = graph[np.argsort(graph[:, 0])[KDTree(places).indices]]
        self.sets, self.lags = neighbour_sets(places, graph, present, neighbours)

    def given(self, shape: np.ndarray, smoothness: float) -> Callable[[np.ndarray], np.ndarray]:
        """The function from log t (year, station) to each year's log-density."""
        correlations = pair_correlations(shape, self.lags, smoothness)[0]
        if self.sets is None:
            return lambda log_t: dense_copula.log_density(log_t, correlations)
        members, pairs, starts, years = self.sets
        fitted = vecchia_copula.regressions(correlations, members, pairs)
        return lambda log_t: vecchia_copula.log_density_given(log_t, fitted, members, starts, years)


@lru_cache(maxsize=2)
def _cached_likelihood(places: bytes, present: bytes, neighbours: int) -> Likelihood:
    points = np.frombuffer(places).reshape(-1, 3).copy()
    return Likelihood(points, np.frombuffer(present, bool).reshape(-1, len(points)), neighbours)


def likelihood_for(places: np.ndarray, present: np.ndarray, neighbours: int) -> Likelihood:
    """A `Likelihood` that the model, its sampler and its checks can share."""
    return _cached_likelihood(places.tobytes(), present.tobytes(), int(neighbours))


def log_ratio(scores: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The log of a score's conditional density over its standard normal one."""
    return 0.5 * (scores**2 - (scores - means) ** 2 / variances - np.log(variances))
