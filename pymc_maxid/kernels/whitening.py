"""A change of variables under which fields are nearly white in the posterior.

In the order of a Vecchia graph, x_i = sum_j b_ij x_j + s_i z_i with

    1 / s_i^2 = 1 / (variance * d_i(range)) + excess_i,

where d is the prior's residual variance. The weights b and the excess precision come from an
incomplete Cholesky factor of the prior precision plus the data's information. So a site is
non-centred where the prior rules and centred where the data do. Any choice of b and excess
leaves the posterior as it is.

`weights` is (site, neighbours, padded fields or 1), since reading it is most of the cost, and
`excess` (site, padded fields).
"""

import numpy as np

from pymc_maxid.kernels.elementary import log
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, Vector, add_to, fill, load, padded, sqrt, store, where
from pymc_maxid.kernels.vecchia import blend, pad_columns, spline_weights


@kernel
def factorise(
    rows: np.ndarray, graph: np.ndarray, variance: float, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weights and excess for the prior regressions `rows` and `information` (site, field)."""
    n, columns = graph.shape
    stride = padded(information.shape[1])
    weights, excess = np.zeros((n, columns - 1, stride)), np.zeros((n, stride))
    # What the precision has beyond the prior's, on the graph's pattern. Holding the difference
    # keeps the digits of stations that nearly coincide.
    extra, rank, slot = np.zeros((n, columns, stride)), np.empty(n, np.int64), np.zeros(n, np.int64)
    for i in range(n):
        rank[graph[i, 0]] = i
        for c in range(information.shape[1]):
            extra[i, 0, c] = information[graph[i, 0], c]
    for i in range(n - 1, -1, -1):
        prior = np.exp(-rows[i, 0]) / variance
        for j in range(1, min(columns, i + 1)):
            slot[graph[i, j]] = j
        for c in range(0, stride, WIDTH):
            own = i * columns * stride + c
            gain = where(load(extra, own) > 0.0, load(extra, own), 0.0)
            spread = 1.0 / (prior + gain)
            store(excess, i * stride + c, gain)
            for j in range(1, min(columns, i + 1)):
                link, other = load(extra, own + j * stride), rank[graph[i, j]]
                weight = (prior * rows[i, j] - link) * spread
                store(weights, (i * (columns - 1) + j - 1) * stride + c, weight)
                for position in range(min(columns, other + 1)):
                    k = slot[graph[other, position]]
                    if k:
                        change = prior * spread * rows[i, k] * (gain * rows[i, j] + link)
                        change += weight * load(extra, own + k * stride)
                        add_to(extra, (other * columns + position) * stride + c, change)
        for j in range(1, columns):
            slot[graph[i, j]] = 0
    return weights[:, :, :1].copy() if information.shape[1] == 1 else weights, excess


@inline
def _weight(weights: np.ndarray, i: int, j: int, c: int) -> Vector:
    _, m, stride = weights.shape
    return fill(weights[i, j, 0]) if stride == 1 else load(weights, (i * m + j) * stride + c)


@kernel
def _scales(
    variance: float,
    length_scale: float,
    table: np.ndarray,
    first_log_range: float,
    excess: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """s, d log s / d log variance, and d log d / d log range."""
    n, stride = excess.shape
    scale, share, slope = np.empty((n, stride)), np.empty((n, stride)), np.empty(n)
    g, w, slopes = spline_weights(table.shape[0], first_log_range, length_scale)
    for i in range(n):
        prior = np.exp(-blend(table, g, w, i, 0)) / variance
        slope[i] = blend(table, g, slopes, i, 0)
        for offset in range(i * stride, (i + 1) * stride, WIDTH):
            precision = prior + load(excess, offset)
            spread = 1.0 / sqrt(precision)
            store(scale, offset, spread)
            store(share, offset, 0.5 * prior * spread * spread)
    return scale, share, slope


@kernel
def transform(
    source: np.ndarray,
    variance: float,
    length_scale: float,
    table: np.ndarray,
    graph: np.ndarray,
    first_log_range: float,
    weights: np.ndarray,
    excess: np.ndarray,
    whiten: int,
) -> tuple[np.ndarray, float]:
    """x from z, or z from x if `whiten`; both (site, field). Also log |dx / dz|."""
    (n, stride), m, fields = excess.shape, weights.shape[1], source.shape[1]
    if source.shape[0] != n or padded(fields) != stride:
        raise ValueError("The field's shape is not the one it was declared with.")
    scale = _scales(variance, length_scale, table, first_log_range, excess)[0]
    given, result = pad_columns(source, stride), np.zeros((n, stride))
    x, log_scales = given if whiten else result, np.zeros(stride)
    for i in range(n):
        for c in range(0, stride, WIDTH):
            expected, own = fill(0.0), graph[i, 0] * stride + c
            for j in range(m):
                neighbour = load(x, graph[i, j + 1] * stride + c)
                expected += _weight(weights, i, j, c) * neighbour
            value, s = load(given, own), load(scale, i * stride + c)
            store(result, own, (value - expected) / s if whiten else expected + s * value)
    for i in range(n):
        for c in range(0, stride, WIDTH):
            add_to(log_scales, c, log(load(scale, i * stride + c)))
    return pad_columns(result, fields), log_scales[:fields].sum()


@kernel
def pull_back(
    z: np.ndarray,
    variance: float,
    length_scale: float,
    table: np.ndarray,
    graph: np.ndarray,
    first_log_range: float,
    weights: np.ndarray,
    excess: np.ndarray,
    d_x: np.ndarray,
    d_log_jacobian: float,
) -> tuple[np.ndarray, float, float]:
    """Gradients in z, the variance and the range, from those in the results of `transform`."""
    (n, stride), m = excess.shape, weights.shape[1]
    scale, share, slope = _scales(variance, length_scale, table, first_log_range, excess)
    pending, d_z = pad_columns(d_x, stride), np.empty(z.shape)
    d_log_variance = d_log_range = 0.0
    for i in range(n - 1, -1, -1):
        site = graph[i, 0]
        for c in range(0, stride, WIDTH):
            own = load(pending, site * stride + c)
            for j in range(m):
                passed = _weight(weights, i, j, c) * own
                add_to(pending, graph[i, j + 1] * stride + c, passed)
        row_sum = 0.0
        for c in range(z.shape[1]):
            d_z[site, c] = pending[site, c] * scale[i, c]
            row_sum += (d_z[site, c] * z[site, c] + d_log_jacobian) * share[i, c]
        d_log_variance += row_sum
        d_log_range += row_sum * slope[i]
    return d_z, d_log_variance / variance, d_log_range / length_scale
