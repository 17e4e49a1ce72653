"""Products with a Vecchia precision matrix B' D B, and with its inverse.

Row i of B has 1 at the site `graph[i, 0]`, and minus `weights[i]` at its neighbours. D holds the
`precisions` of the rows' residuals. Arrays x are (site, column), with a whole number of vectors of
columns.
"""

import numpy as np

from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, Vector, add_to, fill, load, store


@inline
def _gather(x: np.ndarray, weights: np.ndarray, graph: np.ndarray, i: int, c: int) -> Vector:
    result = fill(0.0)
    for j in range(weights.shape[1]):
        result += weights[i, j] * load(x, graph[i, j + 1] * x.shape[1] + c)
    return result


@inline
def _scatter(
    x: np.ndarray, weights: np.ndarray, graph: np.ndarray, i: int, c: int, value: Vector
) -> None:
    for j in range(weights.shape[1]):
        add_to(x, graph[i, j + 1] * x.shape[1] + c, weights[i, j] * value)


@kernel
def times(
    weights: np.ndarray, precisions: np.ndarray, graph: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """B' D B x. The rows may be in any order."""
    result = np.zeros(x.shape)
    for i in range(graph.shape[0]):
        for c in range(0, x.shape[1], WIDTH):
            own = graph[i, 0] * x.shape[1] + c
            pull = (load(x, own) - _gather(x, weights, graph, i, c)) * precisions[i]
            add_to(result, own, pull)
            _scatter(result, weights, graph, i, c, 0.0 - pull)
    return result


@kernel
def solve(
    weights: np.ndarray, precisions: np.ndarray, graph: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """The inverse of `times`. The rows must be in the graph's own order."""
    result = x.copy()
    for i in range(graph.shape[0] - 1, -1, -1):
        for c in range(0, x.shape[1], WIDTH):
            _scatter(result, weights, graph, i, c, load(result, graph[i, 0] * x.shape[1] + c))
    for i in range(graph.shape[0]):
        for c in range(0, x.shape[1], WIDTH):
            own = graph[i, 0] * x.shape[1] + c
            value = load(result, own) * (1.0 / precisions[i])
            store(result, own, value + _gather(result, weights, graph, i, c))
    return result
