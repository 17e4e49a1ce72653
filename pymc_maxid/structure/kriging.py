"""Conditional simulation of Gaussian fields at new sites."""

import numpy as np

from pymc_maxid.geo.geometry import diameter
from pymc_maxid.kernels import vecchia

_SAME_PLACE_KM = 1e-6
MAX_SITES = 100_000


def refuse_too_many(sites: int) -> None:
    if sites > MAX_SITES:
        raise ValueError(
            f"{sites:,} points are more than the limit of {MAX_SITES:,}. "
            "Use a coarser grid, or predict part by part."
        )


class Kriging:
    """Joint draws at `new` positions given values at `known` ones, at any range.

    The new sites continue the stations' Vecchia ordering, so a draw costs
    O(sites * neighbours).
    """

    def __init__(
        self, known: np.ndarray, new: np.ndarray, smoothness: float, neighbours: int
    ) -> None:
        refuse_too_many(len(new))
        places = np.concatenate([known, new])
        graph = vecchia.neighbour_graph(places, min(max(neighbours, 30), 60), len(known))
        self._ranges = vecchia.range_table(places, graph, smoothness, diameter(known))
        gaps = np.linalg.norm(places[graph[:, 0]] - places[graph[:, 1]], axis=1)
        # A site at a known place takes its value exactly, without the jitter.
        self._ranges.table[:, gaps < _SAME_PLACE_KM] = np.r_[
            -2000.0, 1.0, np.zeros(graph.shape[1] - 2)
        ]

    def draw(
        self, known: np.ndarray, variance: float, length_scale: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Zero-mean fields (new site, field), given their values (known site, field)."""
        table, graph, first_log_range = self._ranges
        noise = rng.standard_normal((len(graph), known.shape[1])) * np.sqrt(variance)
        rows = vecchia.at_range(table, first_log_range, length_scale)
        return vecchia.extend(np.require(known, float, ["C", "W"]), noise, rows, graph)
