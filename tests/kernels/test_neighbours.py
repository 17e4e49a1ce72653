import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from pymc_maxid.data.geometry import diameter
from pymc_maxid.kernels.neighbours import neighbour_graph


def layout(kind, n, seed):
    rng = np.random.default_rng(seed)
    scatter, angles = rng.normal(size=(n, 3)), np.linspace(0, 2 * np.pi, n, endpoint=False)
    return {
        "scatter": scatter * [100, 30, 0],
        "grid": np.c_[np.arange(n) // 13, np.arange(n) % 13, np.zeros(n)] * 0.1,
        "repeats": rng.integers(0, 4, (n, 3)).astype(float),
        "one place": np.full((n, 3), 0.1),
        "ring": np.c_[np.cos(angles), np.sin(angles), np.zeros(n)],
        "world": 6371 * scatter / np.linalg.norm(scatter, axis=1, keepdims=True),
    }[kind]


KINDS = st.sampled_from(["scatter", "grid", "repeats", "one place", "ring", "world"])
PLACES = st.builds(layout, KINDS, st.integers(1, 12) | st.integers(13, 400), st.integers(0, 99))


def by_brute_force(places, neighbours, known):
    lags = np.sqrt(((places[:, None] - places) ** 2).sum(axis=2))
    placed, rows = np.arange(len(places)) < known, []
    gaps, width = lags[:known].min(axis=0, initial=np.inf), min(neighbours + 1, len(places))
    while not placed.all():
        site, earlier = np.where(placed, -1, gaps).argmax(), np.flatnonzero(placed)
        nearest = earlier[np.argsort(lags[site, earlier], kind="stable")]
        rows.append(np.r_[site, nearest[:width], [site] * width][:width])
        placed[site], gaps = True, np.minimum(gaps, lags[site])
    return np.array(rows)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(PLACES, st.sampled_from([0, 1, 5, 30, 120]), st.sampled_from([0.0, 0.05, 0.7]))
def test_the_tree_finds_the_graph_of_a_full_search_ties_and_all(places, neighbours, share):
    known = int(share * len(places))
    np.testing.assert_array_equal(
        neighbour_graph(places, neighbours, known), by_brute_force(places, neighbours, known)
    )


@settings(max_examples=100, derandomize=True, deadline=None)
@given(PLACES)
def test_the_diameter_is_the_longest_distance(places):
    assert diameter(places) == pytest.approx(pdist(places).max(initial=0), rel=1e-14)
