"""Draws are evaluated in chunks, which must change no result."""

import numpy as np
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.kernels import gev
from pymc_maxid.model.structure import posterior
from pymc_maxid.model.structure.noise import DrawNoise
from pymc_maxid.scoring import holdout
from tests.networks import fit_of_storms
from tests.support import short_chains

pytestmark = short_chains


def levels_on_a_grid(fit, draws=None):
    grid = mx.make_grid(fit.data, n_points=9)
    return fit.return_level([2, 100], at=grid, random_seed=1, draws=draws)


@pytest.mark.parametrize("values", [1, 700])
def test_a_seed_fixes_the_levels_whatever_the_chunks(any_fit, values, monkeypatch):
    whole = levels_on_a_grid(any_fit)
    monkeypatch.setattr(posterior, "_CHUNK_VALUES", values)
    np.testing.assert_allclose(levels_on_a_grid(any_fit), whole, rtol=1e-12)
    few = levels_on_a_grid(any_fit, 4)
    np.testing.assert_allclose(few, whole.sel(draw=few["draw"]), rtol=1e-12)


def test_a_draw_of_durations_is_the_same_alone_and_among_others():
    fit = fit_of_storms(power=1.2)  # impossible, so that the curves are mended
    at = fit._posterior.at(mx.make_grid(fit.data, n_points=9), seed=1)
    together = at.margins(np.arange(fit._posterior.size))
    for draw in range(fit._posterior.size):
        for found in (at.margins(draw), [x[0] for x in at.margins(np.array([draw]))]):
            for one, every in zip(found, together, strict=True):
                np.testing.assert_allclose(*np.broadcast_arrays(one, every[draw]), atol=1e-9)


@pytest.mark.parametrize("numbers", [1, 100, 5000])
def test_no_two_seeds_names_or_draws_share_noise(numbers):
    def noise(seed, name, draws):
        return DrawNoise(seed).of(name, draws, lambda rng, n: rng.random((n, numbers)), numbers)

    draws = np.arange(300)
    found = [noise(seed, name, draws)[:, 0] for seed in (0, 1) for name in "ab"]
    assert len(np.unique(found)) == 1200
    np.testing.assert_equal(noise(0, "a", draws[::-7])[:, 0], found[0][::-7])


@pytest.mark.parametrize("size", [1, 7, 480, 1000, 1300, 9000])
def test_every_round_of_a_score_spans_the_draws_and_none_repeats_a_simulation(size, monkeypatch):
    monkeypatch.setattr(holdout, "_CRPS_SAMPLES", 500)
    rounds = holdout._rounds(size, 4000)
    every = np.concatenate(rounds)
    assert len(np.unique(every)) == len(every) and 3500 < len(every) < 4500
    assert len(rounds[0]) >= 500
    for numbers in rounds:
        assert (np.diff(numbers % size) >= 0).all() and np.ptp(numbers % size) >= 0.99 * (size - 1)


@pytest.mark.parametrize("xi", [-1.5, -0.3, 0.0, 1e-9, 0.4])
def test_the_density_of_many_draws_is_the_gevs(xi):
    y = np.r_[np.linspace(-9.1, 30, 40), np.nan]
    found = gev.log_density(gev.to_log_t(y, 2.0, 3.0, xi), np.array(3.0), np.array(xi))
    np.testing.assert_allclose(found[:-1], stats.genextreme(-xi, 2, 3).logpdf(y[:-1]), rtol=1e-9)
    assert found[-1] == 0.0
