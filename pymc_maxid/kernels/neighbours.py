"""The max-min order of sites (Guinness 2018), and each site's nearest predecessors, in O(n log n).

Both searches prune one k-d tree. Ties go to the site with the lower index, and must stay so:
checkpoints hold states in coordinates that depend on the graph. SciPy's tree could keep neither
that rule nor track of the sites that are placed.

The tree's root is node 1, node k has the children 2k and 2k + 1, and the later half of the nodes
are leaves. A *slot* is a site's place in the order of the leaves. A site's *gap* is its distance
from the nearest one that is placed already.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_maxid.kernels.jit import inline, kernel

_LEAF = 32  # sites at most; reading through so many costs less than descending further
_PLACED = -1.0  # in place of a gap, and below any


class _Tree(NamedTuple):
    """Each slot's position and site; each node's first slot, end and box (node, end, axis)."""

    points: np.ndarray
    sites: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    boxes: np.ndarray


class _State(NamedTuple):
    """Each slot's gap; each node's slot with the widest gap, and its lowest placed site."""

    gaps: np.ndarray
    widest: np.ndarray
    lowest: np.ndarray
    pending: np.ndarray  # room for the nodes that a search has yet to visit


def _build_tree(positions: np.ndarray) -> _Tree:
    n, levels = len(positions), []
    sites, edges = np.arange(n), np.array([0, n])
    while True:
        points, sizes = positions[sites], np.diff(edges)
        low, high = (end.reduceat(points, edges[:-1]) for end in (np.minimum, np.maximum))
        levels.append((edges[:-1], edges[1:], np.stack([low, high], axis=1)))
        if sizes.max() <= _LEAF:
            # Node 0 is not used.
            return _Tree(points, sites, *map(np.concatenate, zip(levels[0], *levels, strict=True)))
        nodes = np.repeat(np.arange(len(sizes)), sizes)
        along_longest_side = points[np.arange(n), (high - low).argmax(axis=1)[nodes]]
        sites = sites[np.lexsort([along_longest_side, nodes])]
        edges = np.sort(np.r_[edges, edges[:-1] + sizes // 2])


@inline
def _length(x: float, y: float, z: float) -> float:
    return math.sqrt(x * x + y * y + z * z)


@inline
def distance(p: np.ndarray, i: int, j: int) -> float:
    """Between two of the positions `p` (n, 3)."""
    return _length(p[i, 0] - p[j, 0], p[i, 1] - p[j, 1], p[i, 2] - p[j, 2])


@inline
def _outside(x: float, low: float, high: float) -> float:
    return low - x if x < low else x - high if x > high else 0.0


@inline
def _distance_to_box(p: np.ndarray, slot: int, boxes: np.ndarray, node: int) -> float:
    """Even after rounding, this is at most the `distance` to any site of the node."""
    return _length(
        _outside(p[slot, 0], boxes[node, 0, 0], boxes[node, 1, 0]),
        _outside(p[slot, 1], boxes[node, 0, 1], boxes[node, 1, 1]),
        _outside(p[slot, 2], boxes[node, 0, 2], boxes[node, 1, 2]),
    )


@inline
def _precedes(value: float, site: int, other_value: float, other_site: int) -> bool:
    return value < other_value or (value == other_value and site < other_site)


@inline
def _place(tree: _Tree, state: _State, slot: int) -> None:
    """Mark a slot as placed, and narrow the gaps around it."""
    (points, sites, starts, stops, boxes), (gaps, widest, lowest, queue) = tree, state
    queue[0], done, count, gaps[slot] = 1, 0, 1, _PLACED
    while done < count:
        node, done = queue[done], done + 1
        if starts[node] <= slot < stops[node]:
            lowest[node] = sites[slot] if sites[slot] < lowest[node] else lowest[node]
        elif _distance_to_box(points, slot, boxes, node) >= gaps[widest[node]]:
            queue[done - 1] = 0
            continue
        if 2 * node < len(starts):
            queue[count], queue[count + 1], count = 2 * node, 2 * node + 1, count + 2
            continue
        best = starts[node]
        for other in range(starts[node], stops[node]):
            lag = distance(points, slot, other)
            if lag < gaps[other]:
                gaps[other] = lag
            if _precedes(-gaps[other], sites[other], -gaps[best], sites[best]):
                best = other
        widest[node] = best
    # Backwards, each node that was entered comes after its children.
    while count:
        node, count = queue[count - 1], count - 1
        if 0 < 2 * node < len(starts):
            a, b = widest[2 * node], widest[2 * node + 1]
            widest[node] = a if _precedes(-gaps[a], sites[a], -gaps[b], sites[b]) else b


@inline
def _find_nearest(tree: _Tree, state: _State, slot: int, row: np.ndarray, lags: np.ndarray) -> None:
    """Put the slot's site and its nearest placed ones in `row`, if their `lags` are shorter."""
    (points, sites, starts, stops, boxes), (gaps, _, lowest, stack) = tree, state
    row[0], stack[0], count, m = sites[slot], 1, 1, len(row) - 1
    while count:
        node, count = stack[count - 1], count - 1
        least = _distance_to_box(points, slot, boxes, node)
        if lowest[node] == len(sites) or not _precedes(least, lowest[node], lags[m], row[m]):
            continue
        if 2 * node < len(starts):
            left = _distance_to_box(points, slot, boxes, 2 * node)
            right = _distance_to_box(points, slot, boxes, 2 * node + 1)
            near = 2 * node + _precedes(right, lowest[2 * node + 1], left, lowest[2 * node])
            stack[count], stack[count + 1], count = near ^ 1, near, count + 2
            continue
        for other in range(starts[node], stops[node]):
            lag, site, j = distance(points, slot, other), sites[other], m
            if gaps[other] == _PLACED and _precedes(lag, site, lags[m], row[m]):
                while _precedes(lag, site, lags[j - 1], row[j - 1]):
                    lags[j], row[j], j = lags[j - 1], row[j - 1], j - 1
                lags[j], row[j] = lag, site


@kernel
def _search(
    tree: _Tree, state: _State, first: np.ndarray, graph: np.ndarray, lags: np.ndarray
) -> None:
    """Place the `first` slots and then the others, of which the last get the rows of `graph`."""
    known = len(tree.sites) - len(graph)
    for rank in range(len(tree.sites)):
        slot = first[rank] if rank < len(first) else state.widest[1]
        if rank >= known:
            _find_nearest(tree, state, slot, graph[rank - known], lags[rank - known])
        _place(tree, state, slot)


def neighbour_graph(positions: np.ndarray, neighbours: int, known: int) -> np.ndarray:
    """The graph (see `vecchia`) of the `positions` (n, 3) from index `known` on.

    Those before that index precede them all.
    """
    if positions.shape[1:] != (3,):
        raise ValueError(f"Positions must have the shape (n, 3), not {positions.shape}.")
    n, tree = len(positions), _build_tree(np.asarray(positions, float))
    nodes = len(tree.starts)
    state = _State(np.full(n, np.inf), tree.starts.copy(), np.full(nodes, n), np.zeros(nodes, int))
    # The order of the known sites does not matter. A shuffled one narrows the fewest gaps.
    first = np.random.default_rng(0).permutation(np.flatnonzero(tree.sites < max(known, 1)))
    graph = np.zeros((n - known, min(neighbours + 1, n)), np.int64)
    lags = np.full(graph.shape, np.inf)
    lags[:, 0] = -np.inf  # so that no neighbour displaces the site itself
    _search(tree, state, first, graph, lags)
    return np.where(lags < np.inf, graph, graph[:, :1])
