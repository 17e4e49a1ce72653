from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.diagnostics.stacking import mixture_weights, weighted_choice
from tests.support import Z, short_chains

pytestmark = short_chains


def test_weights_recover_a_mixture_whatever_the_count_of_chains_in_each_mode():
    rng, size = np.random.default_rng(1), 4000
    values = rng.normal(np.where(rng.random(size) < 0.8, -4.0, 4.0))
    weights = mixture_weights(stats.norm.logpdf(values, np.array([[-4.0], [4.0], [4.0], [4.0]])))
    assert abs(weights[0] - 0.8) < Z * np.sqrt(0.8 * 0.2 / size)
    np.testing.assert_allclose(weights[1:], weights[1])


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=5), st.integers(30, 500))
def test_draws_are_kept_in_proportion_and_never_twice(weights, draws):
    weights = np.array(weights) / sum(weights)
    chains, numbers = weighted_choice(weights, draws)
    assert len(set(zip(chains, numbers, strict=True))) == len(chains)
    counts = np.bincount(chains, minlength=len(weights))
    np.testing.assert_allclose(counts, draws * weights / weights.max(), atol=0.51)


def test_a_bad_chain_loses_its_weight_and_the_verdict_stays(any_fit, tmp_path):
    any_fit.idata.posterior["log_sigma"].values[1] += 1.0
    is_cut = any_fit.settings["margins_first"]
    with pytest.warns(mx.ModelWarning, match="margins-first") if is_cut else nullcontext():
        stacked = any_fit.stack_chains(progressbar=False)
    assert stacked.settings["stacking"]["weights"][0] > 0.9
    stacked.save(tmp_path / "stacked.nc")
    loaded = mx.load(tmp_path / "stacked.nc")
    assert not loaded.converged and loaded.convergence.problems == any_fit.convergence.problems
    with pytest.warns(mx.ConvergenceWarning):
        ours, good = loaded.return_level(100), any_fit.return_level(100).isel(chain=0)
    np.testing.assert_array_equal(ours[0, : good.sizes["draw"]], good)
    with pytest.raises(ValueError, match="at least 2 chains"):
        loaded.stack_chains()
