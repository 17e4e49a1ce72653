"""New years from a Gaussian copula, at a cost of O(years * sites * neighbours)."""

import numpy as np

from pymc_maxid.kernels.buffers import aligned
from pymc_maxid.kernels.jit import kernel
from pymc_maxid.kernels.lanes import padded
from pymc_maxid.kernels.scores import simulated_log_t
from pymc_maxid.kernels.vecchia import extend_lanes

_BLOCK = 56  # years that stay in the cache together; a power of two would crowd a few of its lines


@kernel
def new_years(
    rng: np.random.Generator, count: int, rows: np.ndarray, graph: np.ndarray
) -> np.ndarray:
    """log t (year, site) of `count` years. `rows` and `graph` are as for `vecchia.extend`."""
    sites = len(graph)
    log_t, scores = np.empty((count, sites)), aligned(sites, padded(min(count, _BLOCK)), 0.0)
    for first in range(0, count, _BLOCK):
        years = min(_BLOCK, count - first)
        for s in range(sites):
            for i in range(years):
                scores[s, i] = rng.standard_normal()
        extend_lanes(scores, rows, graph)
        for i in range(years):
            for s in range(sites):
                log_t[first + i, s] = simulated_log_t(scores[s, i])
    return log_t
