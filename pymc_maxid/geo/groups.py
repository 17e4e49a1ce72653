"""Compact groups of stations, of equal size."""

import numpy as np


def compact_groups(places: np.ndarray, count: int) -> list[np.ndarray]:
    """The indices of `count` groups of positions (n, 3), by cutting the longest axis repeatedly."""
    if count == 1:
        return [np.arange(len(places))]
    points, first = places - places.mean(axis=0), count // 2
    along = points @ np.linalg.eigh(points.T @ points)[1][:, -1]
    halves = np.split(np.argsort(along), [len(places) * first // count])
    return [
        half[group]
        for half, share in zip(halves, (first, count - first), strict=True)
        for group in compact_groups(places[half], share)
    ]
