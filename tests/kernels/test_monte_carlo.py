import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from pymc_maxid.kernels.monte_carlo import mean_error


@given(st.integers(2, 20), st.integers(1, 40), st.integers(0, 2**31))
def test_the_error_is_at_least_that_of_the_chains_means(chains, draws, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(chains, draws, 3)) + rng.normal(size=(chains, 1, 3))
    between = values.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(chains)
    assert np.all(mean_error(values) >= between * (1 - 1e-9))
    np.testing.assert_allclose(mean_error(7 - 3 * values), 3 * mean_error(values))
    np.testing.assert_allclose(mean_error(values.mean(axis=1, keepdims=True)), between)


@pytest.mark.parametrize(
    ("chains", "memory", "apart"), [(1, 0, 0), (2, 0, 0), (2, 0.8, 0), (8, 0, 0), (8, 0.5, 1)]
)
def test_the_error_matches_the_scatter_of_repeated_runs(chains, memory, apart):
    rng = np.random.default_rng(1)
    noise = lfilter([1], [1, -memory], rng.normal(size=(chains, 300, 1000)), axis=1)
    values = noise + apart * rng.normal(size=(chains, 1, 1000))
    # Each side is known to about 2%. The largest of several estimates errs on the high side.
    assert 0.9 < mean_error(values).mean() / values.mean(axis=(0, 1)).std() < 1.4


def test_a_single_draw_has_no_error_to_give():
    assert np.isnan(mean_error(np.ones((1, 1, 2)))).all()
