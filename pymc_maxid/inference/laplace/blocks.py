"""The data in groups of stations, which are cheaper to evaluate than all of them at once."""

from typing import NamedTuple

import numpy as np

VALUES_AT_ONCE = 30_000  # in a block
_MOST_STATIONS = 600  # in a block of few rows, which then takes many draws at once


class Block(NamedTuple):
    """Some `stations` (station,), with their `values` (1, duration, row, station).

    `years` (row, station or 1) are the positions of the rows among the data's years. `weights`
    (station,) are those of each value in the likelihood, where there are several durations.
    """

    stations: np.ndarray
    years: np.ndarray
    values: np.ndarray
    weights: np.ndarray | None

    def cut(self, x: np.ndarray) -> np.ndarray:
        """The block's part of an array (..., year or 1, station or 1)."""
        years, stations = x.shape[-2:]
        if stations == 1:
            return x if years == 1 else x[..., 0].take(self.years, axis=-1)
        return x.take(self.stations, axis=-1) if years == 1 else x[..., self.years, self.stations]


def without_gaps(whole: Block) -> list[Block]:
    """Blocks of records of about equal length, in which each station's own years come first."""
    is_gap = np.isnan(whole.values[0]).all(axis=0)
    counts, years = np.sum(~is_gap, axis=0), np.argsort(is_gap, axis=0, kind="stable")
    order, blocks = np.argsort(-counts, kind="stable"), []
    while order.size:
        rows = max(counts[order[0]], 1)
        size = np.clip(VALUES_AT_ONCE // (rows * whole.values.shape[1]), 1, _MOST_STATIONS)
        own, order = np.split(order, [size])
        weights = None if whole.weights is None else whole.weights[own]
        values = np.ascontiguousarray(whole.values[..., years[:rows, own], own])
        blocks.append(Block(own, years[:rows, own], values, weights))
    return blocks
