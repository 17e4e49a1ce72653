"""The linear change of variables under which NUTS runs, and its estimation."""

from typing import NamedTuple

import numpy as np


class Metric(NamedTuple):
    """position = scale * (y + directions' (stretch - 1) directions y), for unit-metric y.

    `directions` (rank, size) are orthonormal.
    """

    scale: np.ndarray
    directions: np.ndarray
    stretch: np.ndarray

    def _stretched(self, vector: np.ndarray) -> np.ndarray:
        if not self.stretch.size:
            return vector
        return vector + ((self.stretch - 1.0) * (self.directions @ vector)) @ self.directions

    def push(self, y: np.ndarray) -> np.ndarray:
        """The change in position for a change y."""
        return self.scale * self._stretched(y)

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in y for a gradient in position."""
        return self._stretched(self.scale * gradient)


def diagonal(scale: np.ndarray) -> Metric:
    return Metric(scale, np.empty((0, scale.size)), np.empty(0))
