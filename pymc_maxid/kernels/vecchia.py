"""Gaussian processes as chains of regressions on near neighbours (Vecchia 1988).

Sites are taken in max-min order (Guinness 2018), and each is regressed on its nearest
predecessors. With all predecessors the process is the dense one.

A `graph` is int64 (site, 1 + neighbours): in each row the site, then its neighbours, nearest
first, padded with the site itself. `regressions` have the same shape: the log residual
variance, then the weights. A `table` holds regressions over a grid in log range, as cubic
B-spline coefficients, so that a change of range costs no factorisation.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import spline_filter1d
from scipy.sparse import csr_array

from pymc_maxid.kernels.buffers import aligned
from pymc_maxid.kernels.correlation import matern
from pymc_maxid.kernels.elementary import log
from pymc_maxid.kernels.jit import inline, kernel
from pymc_maxid.kernels.lanes import WIDTH, add_to, fill, load, padded, store, total, where
from pymc_maxid.kernels.neighbours import distance, neighbour_graph

GRID_STEP = 0.25
# Share of the variance that is white noise, so that two stations may stand at one place.
JITTER = 1e-10


class RangeTable(NamedTuple):
    """Arguments that describe a process at any range."""

    table: np.ndarray
    graph: np.ndarray
    first_log_range: float


@kernel
def _regress(
    positions: np.ndarray,
    graph: np.ndarray,
    inverse: np.ndarray,
    smoothness: float,
    lower: np.ndarray,
    result: np.ndarray,
) -> None:
    """One LDL' factorisation in each lane of the `inverse` ranges; the site is the last row.

    `lower` holds L with D on its diagonal, and then a row of L D that is being worked on.
    """
    (count, n, columns), row = result.shape, result.shape[2] * WIDTH
    scaled = columns * row
    for i in range(n):
        m = 0
        while m + 1 < columns and graph[i, m + 1] != graph[i, 0]:
            m += 1
        for g in range(0, count, WIDTH):
            for a in range(m + 1):
                site, pivot = graph[i, a + 1 if a < m else 0], fill(1.0 + JITTER)
                for b in range(a):
                    lag = load(inverse, g) * distance(positions, site, graph[i, b + 1])
                    store(lower, scaled + b * WIDTH, matern(lag, smoothness)[0])
                for c in range(a):
                    entry = load(lower, scaled + c * WIDTH)
                    for b in range(c + 1, a):
                        taken = entry * load(lower, b * row + c * WIDTH)
                        store(lower, scaled + b * WIDTH, load(lower, scaled + b * WIDTH) - taken)
                    ratio = entry / load(lower, c * row + c * WIDTH)
                    store(lower, a * row + c * WIDTH, ratio)
                    pivot -= entry * ratio
                store(lower, a * row + a * WIDTH, where(pivot > JITTER, pivot, JITTER))
            store(lower, scaled, log(load(lower, m * row + m * WIDTH)))
            for b in range(m - 1, -1, -1):
                weight = load(lower, m * row + b * WIDTH)
                for a in range(b + 1, m):
                    weight -= load(lower, a * row + b * WIDTH) * load(
                        lower, scaled + (a + 1) * WIDTH
                    )
                store(lower, scaled + (b + 1) * WIDTH, weight)
            for lane in range(WIDTH if g + WIDTH < count else count - g):
                for b in range(m + 1):
                    result[g + lane, i, b] = lower[columns, b, lane]


def regressions(
    positions: np.ndarray, graph: np.ndarray, ranges: np.ndarray, smoothness: float
) -> np.ndarray:
    """Regressions of a unit-variance process, shape (range, site, 1 + neighbours)."""
    result, columns = np.zeros((len(ranges), *graph.shape)), graph.shape[1]
    inverse = np.r_[1.0 / ranges, np.ones(-len(ranges) % WIDTH)]
    lower = aligned.py_func(columns + 1, columns * WIDTH, 0.0).reshape(-1, columns, WIDTH)
    _regress(positions, graph, inverse, smoothness, lower, result)
    return result


def log_ranges(extent: float, step: float) -> np.ndarray:
    """A grid from extent / 3000 to 200 times the extent, for a network `extent` km across."""
    shortest, longest = max(extent, 1e-3) / 3000.0, max(extent, 1e-3) * 200.0
    return np.arange(math.log(shortest), math.log(longest) + step, step)


def range_table(
    positions: np.ndarray, graph: np.ndarray, smoothness: float, extent: float
) -> RangeTable:
    """Tabulate regressions over the `log_ranges` of this extent. Beyond them the ends hold."""
    grid = log_ranges(extent, GRID_STEP)
    table = regressions(positions, graph, np.exp(grid), smoothness)
    spline_filter1d(table, axis=0, mode="mirror", output=table)
    return RangeTable(table, graph, float(grid[0]))


@inline
def spline_weights(
    size: int, first_log_range: float, length_scale: float
) -> tuple[tuple[int, ...], tuple[float, ...], tuple[float, ...]]:
    """Four grid indices, their weights, and the weights' derivatives in log range."""
    x = (math.log(length_scale) - first_log_range) / GRID_STEP
    x = min(x, size - 1.0) if x > 0.0 else 0.0
    i = min(int(x), size - 2)
    t = x - i
    u, h = 1.0 - t, 1.0 / GRID_STEP
    return (
        (abs(i - 1), i, i + 1, i + 2 if i + 2 < size else size - 2),
        (u**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t**3 / 6),
        (-h * u * u / 2, h * t * (1.5 * t - 2), h * u * (2 - 1.5 * u), h * t * t / 2),
    )


@inline
def blend(table: np.ndarray, g: tuple[int, ...], w: tuple[float, ...], i: int, j: int) -> float:
    """Entry (i, j) of the regressions, from `spline_weights`."""
    first = w[0] * table[g[0], i, j] + w[1] * table[g[1], i, j]
    return first + (w[2] * table[g[2], i, j] + w[3] * table[g[3], i, j])


@inline
def _blend_row(
    table: np.ndarray, g: tuple[int, ...], w: tuple[float, ...], i: int, row: np.ndarray
) -> None:
    """Row i of the regressions, into the padded `row`."""
    _, n, columns = table.shape
    if (n - i) * columns < row.size:  # whole vectors would read past the table's end
        for j in range(columns):
            row[j] = blend(table, g, w, i, j)
        return
    for j in range(0, columns, WIDTH):
        lanes = fill(0.0)
        for knot in range(4):
            lanes += w[knot] * load(table, (g[knot] * n + i) * columns + j)
        store(row, j, lanes)


@kernel
def at_range(table: np.ndarray, first_log_range: float, length_scale: float) -> np.ndarray:
    """The regressions at one range."""
    g, w, _ = spline_weights(table.shape[0], first_log_range, length_scale)
    result = np.empty(table.shape[1:])
    for i in range(table.shape[1]):
        for j in range(table.shape[2]):
            result[i, j] = blend(table, g, w, i, j)
    return result


@kernel
def pad_columns(x: np.ndarray, columns: int) -> np.ndarray:
    """A copy of x, cut or filled with zeros to this many columns."""
    result = np.zeros((x.shape[0], columns))
    for i in range(x.shape[0]):
        for c in range(min(columns, x.shape[1])):
            result[i, c] = x[i, c]
    return result


@kernel
def log_density(
    x: np.ndarray,
    variance: float,
    length_scale: float,
    table: np.ndarray,
    graph: np.ndarray,
    first_log_range: float,
) -> tuple[float, np.ndarray, float, float]:
    """Log-density of independent zero-mean fields x (site, field).

    Also its derivatives in x, the variance and the range.
    """
    n, fields = x.shape
    if n != graph.shape[0]:
        raise ValueError("A field needs one value for each of its stations.")
    stride, columns = padded(fields), graph.shape[1]
    values, d_values = pad_columns(x, stride), np.zeros((n, stride))
    g, w, slopes = spline_weights(table.shape[0], first_log_range, length_scale)
    row, d_row = np.empty(padded(columns)), np.empty(padded(columns))
    logp = squares = d_log_range = 0.0
    for i in range(n):
        _blend_row(table, g, w, i, row)
        _blend_row(table, g, slopes, i, d_row)
        precision, square = math.exp(-row[0]) / variance, 0.0
        for c in range(0, stride, WIDTH):
            residual, drift = load(values, graph[i, 0] * stride + c), fill(0.0)
            for j in range(1, columns):
                neighbour = load(values, graph[i, j] * stride + c)
                residual -= row[j] * neighbour
                drift += d_row[j] * neighbour
            pull = residual * precision
            add_to(d_values, graph[i, 0] * stride + c, 0.0 - pull)
            for j in range(1, columns):
                add_to(d_values, graph[i, j] * stride + c, row[j] * pull)
            square += total(residual * pull)
            d_log_range += total(drift * pull)
        logp -= 0.5 * (square + fields * row[0])
        d_log_range += 0.5 * (square - fields) * d_row[0]
        squares += square
    logp -= 0.5 * x.size * math.log(2.0 * math.pi * variance)
    d_variance = 0.5 * (squares - x.size) / variance
    return logp, pad_columns(d_values, fields), d_variance, d_log_range / length_scale


@kernel
def _extend_one(values: np.ndarray, rows: np.ndarray, graph: np.ndarray) -> None:
    """`extend_lanes` for a single field, of which eight times as many sites fit in the cache."""
    for i in range(graph.shape[0]):
        value = math.exp(0.5 * rows[i, 0]) * values[graph[i, 0]]
        for j in range(1, graph.shape[1]):
            value += rows[i, j] * values[np.uint64(graph[i, j])]
        values[graph[i, 0]] = value


@kernel
def extend_lanes(values: np.ndarray, rows: np.ndarray, graph: np.ndarray) -> None:
    """Turn the noise at the graph's sites into fields, in `values` (site, padded field)."""
    stride = values.shape[1]
    for i in range(graph.shape[0]):
        spread = math.exp(0.5 * rows[i, 0])
        for c in range(0, stride, WIDTH):
            value = spread * load(values, graph[i, 0] * stride + c)
            for j in range(1, graph.shape[1]):
                value += rows[i, j] * load(values, graph[i, j] * stride + c)
            store(values, graph[i, 0] * stride + c, value)


def extend(known: np.ndarray, noise: np.ndarray, rows: np.ndarray, graph: np.ndarray) -> np.ndarray:
    """Zero-mean fields at the graph's sites, given their values (site, field) at the known.

    `noise` (new site, field) is normal with the process's variance; `rows` are regressions.
    """
    first, fields = len(known), noise.shape[1]
    values = np.zeros((first + len(noise), fields if fields == 1 else fields + -fields % WIDTH))
    values[:first, :fields], values[first:, :fields] = known, noise
    if fields == 1:
        _extend_one(values.ravel(), rows, graph)
    else:
        extend_lanes(values, rows, graph)
    return np.ascontiguousarray(values[first:, :fields])


def correlate(
    noise: np.ndarray,
    length_scale: float,
    positions: np.ndarray,
    smoothness: float,
    neighbours: int,
) -> np.ndarray:
    """Turn white noise (site, field) into fields of the same variance."""
    graph = neighbour_graph(positions, neighbours, 0)
    rows = regressions(positions, graph, np.full(1, length_scale), smoothness)[0]
    return extend(np.empty((0, noise.shape[1])), noise, rows, graph)


def precision_root(rows: np.ndarray, graph: np.ndarray) -> csr_array:
    """The sparse U, with a row for each of the graph's, whose U'U is the precision matrix."""
    entries = np.column_stack([np.ones(len(rows)), -rows[:, 1:]]) * np.exp(-0.5 * rows[:, :1])
    row_numbers = np.repeat(np.arange(len(graph)), graph.shape[1])
    return csr_array((entries.ravel(), (row_numbers, graph.ravel())), shape=(len(graph),) * 2)
