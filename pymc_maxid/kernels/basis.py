"""Unnormalised log weights of the two kinds of basis."""

from typing import Any

import numpy as np
from scipy.linalg import helmert


def gaussian_log_weights(squared_distances: Any, bandwidth: Any) -> Any:
    """Log weights (site, knot), for arrays and symbolic tensors alike."""
    return squared_distances * (-0.5 / bandwidth**2)


def with_reference(free_logs: np.ndarray) -> np.ndarray:
    """Append the last log-basis function, which is 0, to the free ones (..., basis - 1)."""
    return np.concatenate([free_logs, np.zeros_like(free_logs[..., :1])], axis=-1)


def contrasts(n_basis: int) -> np.ndarray:
    """Orthonormal rows (basis - 1, basis) that each sum to 0: those of Helmert's matrix.

    Independent fields times this matrix are distributed as `n_basis` such fields less their mean.
    """
    return helmert(n_basis)
