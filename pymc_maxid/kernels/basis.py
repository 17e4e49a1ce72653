"""Unnormalised log weights of the two kinds of basis."""

from typing import Any

import numpy as np


def gaussian_log_weights(squared_distances: Any, bandwidth: Any) -> Any:
    """Log weights (site, knot), for arrays and symbolic tensors alike."""
    return squared_distances * (-0.5 / bandwidth**2)


def with_reference(free_logs: np.ndarray) -> np.ndarray:
    """Append the last log-basis function, which is 0, to the free ones (..., basis - 1)."""
    return np.concatenate([free_logs, np.zeros_like(free_logs[..., :1])], axis=-1)
