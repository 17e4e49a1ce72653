"""Conjugate gradients (Hestenes & Stiefel 1952), for many right-hand sides at once."""

from collections.abc import Callable

import numpy as np

type Operator = Callable[[np.ndarray], np.ndarray]

_MOST_ITERATIONS = 500


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ic,ic->c", a.reshape(-1, a.shape[-1]), b.reshape(-1, a.shape[-1]))


def conjugate_gradients(
    times: Operator, precondition: Operator, b: np.ndarray, tolerance: float
) -> np.ndarray:
    """Solve `times`(x) = b (..., column), until each residual is that share of its first size.

    A column that meets a direction of negative curvature stops there, as in Steihaug (1983).
    """
    x, residual, direction = np.zeros(b.shape), b.copy(), precondition(b).copy()
    size = _dots(residual, direction)
    goal = tolerance**2 * size
    for _ in range(_MOST_ITERATIONS):
        if not (size > goal).any():
            return x
        pushed = times(direction)
        bend = _dots(direction, pushed)
        goal[~(bend > 0.0)] = np.inf
        step = np.divide(size, bend, out=np.zeros_like(size), where=size > goal)
        x += step * direction
        residual -= step * pushed
        smoothed, before = precondition(residual), size
        size = _dots(residual, smoothed)
        direction *= np.divide(size, before, out=np.zeros_like(size), where=before > goal)
        direction += smoothed
    raise np.linalg.LinAlgError(f"Conjugate gradients did not settle in {_MOST_ITERATIONS} steps.")
