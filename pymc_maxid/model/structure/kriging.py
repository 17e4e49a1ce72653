"""Conditional simulation of Gaussian fields at new sites."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from pymc_maxid.data.geometry import diameter
from pymc_maxid.kernels import vecchia
from pymc_maxid.kernels.lanes import WIDTH

NEIGHBORS = 30  # of each station in a field, by default
_SAME_PLACE_KM = 1e-6
MAX_SITES = 100_000
# Neighbours of a new site. Under the exponential covariance the nearest ones screen off the rest,
# so a large grid can do with fewer, at under half the cost.
_USUAL, _MOST, _FEWER = 30, 60, 20
_WHOLE_TABLE_ENTRIES = 300_000  # sites * neighbours; a table of all ranges then takes 130 MB
_COARSE_STEP = 0.5  # in log range, so that one or two blocks of ranges hold a usual posterior

type _Regressions = Callable[[float], np.ndarray]


def refuse_too_many(sites: int) -> None:
    if sites > MAX_SITES:
        raise ValueError(
            f"{sites:,} points are more than the limit of {MAX_SITES:,}. "
            "Use a coarser grid, or predict part by part."
        )


def _honour_known_places(table: np.ndarray, places: np.ndarray, graph: np.ndarray) -> None:
    """Let a site at an earlier one's place take its value exactly, without the jitter."""
    gaps = np.linalg.norm(places[graph[:, 0]] - places[graph[:, 1]], axis=1)
    table[:, gaps < _SAME_PLACE_KM] = np.r_[-2000.0, 1.0, np.zeros(graph.shape[1] - 2)]


# A report asks several questions of one grid.
@lru_cache(maxsize=1)
def _whole_table(
    packed: bytes, known: int, smoothness: float, neighbours: int
) -> tuple[np.ndarray, _Regressions]:
    """The graph of the places after the `known` ones, and their regressions at any range."""
    places = np.frombuffer(packed).reshape(-1, 3).copy()
    graph = vecchia.neighbour_graph(places, neighbours, known)
    table, _, first = vecchia.range_table(places, graph, smoothness, diameter(places[:known]))
    _honour_known_places(table, places, graph)
    return graph, partial(vecchia.at_range, table, first)


class _TableOnDemand:
    """Regressions at any range, by a cubic through the four nearest of a coarse grid of ranges.

    Unlike a spline, that needs no other ranges, so a block of them is computed only if it is used.
    """

    def __init__(self, places: np.ndarray, graph: np.ndarray, smoothness: float) -> None:
        self._places, self._graph, self._smoothness = places, graph, smoothness
        self._log_ranges = vecchia.log_ranges(diameter(places[: -len(graph)]), _COARSE_STEP)
        self._blocks: dict[int, np.ndarray] = {}

    def _block(self, number: int) -> np.ndarray:
        if number not in self._blocks:
            ranges = np.exp(self._log_ranges[number * WIDTH :][:WIDTH])
            table = vecchia.regressions(self._places, self._graph, ranges, self._smoothness)
            _honour_known_places(table, self._places, self._graph)
            self._blocks[number] = table
        return self._blocks[number]

    def __call__(self, length_scale: float) -> np.ndarray:
        grid = self._log_ranges
        x = np.interp(np.log(length_scale), grid, np.arange(len(grid)))
        first = min(max(int(x) - 1, 0), len(grid) - 4)
        nodes, (block, lane) = range(first, first + 4), divmod(first, WIDTH)
        weights = np.array([np.prod([(x - b) / (a - b) for b in nodes if b != a]) for a in nodes])
        own, rest = np.split(weights, [WIDTH - lane])
        rows = np.tensordot(own, self._block(block)[lane : lane + 4], 1)
        if len(rest):
            rows += np.tensordot(rest, self._block(block + 1)[: len(rest)], 1)
        return rows


class Kriging:
    """Joint draws at `new` positions given values at `known` ones, at any range.

    The new sites continue the stations' Vecchia ordering, so a draw costs
    O(sites * neighbours).
    """

    def __init__(
        self, known: np.ndarray, new: np.ndarray, smoothness: float, neighbours: int
    ) -> None:
        refuse_too_many(len(new))
        places, neighbours = np.concatenate([known, new]), min(max(neighbours, _USUAL), _MOST)
        if len(new) * neighbours <= _WHOLE_TABLE_ENTRIES:
            whole = _whole_table(places.tobytes(), len(known), smoothness, neighbours)
            self._graph, self._regressions = whole
        else:
            neighbours = _FEWER if (smoothness, neighbours) == (0.5, _USUAL) else neighbours
            self._graph = vecchia.neighbour_graph(places, neighbours, len(known))
            self._regressions = _TableOnDemand(places, self._graph, smoothness)

    def draw(self, known: np.ndarray, noise: np.ndarray, length_scales: np.ndarray) -> np.ndarray:
        """Zero-mean fields (draw, new site, field), given their values (draw, known site, field).

        `noise` has the result's shape, and is normal with each draw's variance.
        """
        fields = np.empty(noise.shape)
        # Laplace's method gives many draws in a row the same range, and so the same regressions.
        starts = np.flatnonzero(np.diff(length_scales, prepend=np.inf)).tolist()
        for start, end in zip(starts, [*starts[1:], len(noise)], strict=True):
            given = (x[start:end].swapaxes(0, 1).reshape(x.shape[1], -1) for x in (known, noise))
            rows = self._regressions(float(length_scales[start]))
            found = vecchia.extend(next(given), next(given), rows, self._graph)
            fields[start:end] = found.reshape(len(found), end - start, -1).swapaxes(0, 1)
        return fields
