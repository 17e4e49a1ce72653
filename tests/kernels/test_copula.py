import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pymc_maxid.kernels import copula, dense_copula, gev, vecchia_copula
from pymc_maxid.kernels.correlation import pair_correlations
from pymc_maxid.kernels.scores import normal_scores, simulated_log_t
from tests.support import assert_mean, slope

PLACES = np.random.default_rng(0).uniform(0, 100, (40, 3)) * [1, 1, 0]
SHAPE = np.array([30.0, 0.2, 0.3, -0.4, 0.8])


def matrix(shape, nu=0.5, places=PLACES):
    """The correlation, by turning the plane and scaling its axes."""
    length_scale, nugget, a, b, power = shape
    ratio, angle = np.exp(np.hypot(a, b)), np.arctan2(b, a) / 2
    east, north, _ = (places[:, None] - places).T
    along, across = (east * np.cos(t) + north * np.sin(t) for t in (angle, angle + np.pi / 2))
    r = np.sqrt(2 * nu * (along**2 / ratio + across**2 * ratio)) / length_scale
    smooth = np.exp(-(r**power)) if nu == 0.5 else (1 + r + r * r / 3) * np.exp(-r)
    return (1 - nugget) * smooth + nugget * np.eye(len(places))


def with_gaps(rng, counts=(0, 3, 20, 33, 39, 40)):
    scores = rng.multivariate_normal(np.zeros(40), matrix(SHAPE), len(counts))
    for year, count in enumerate(counts):
        scores[year, rng.permutation(40)[:count]] = np.nan
    return scores


def exact(scores, correlation):
    def one(row):
        seen = ~np.isnan(row)
        joint = stats.multivariate_normal(cov=correlation[seen][:, seen]).logpdf(row[seen])
        return joint - stats.norm.logpdf(row[seen]).sum()

    return np.array([one(row) if np.isfinite(row).any() else 0.0 for row in scores])


def density(scores, neighbours, nu):
    """The function from log t, a shape and weights to the log-densities and their gradients."""
    near = copula.Conditioning(PLACES, ~np.isnan(scores), neighbours) if neighbours else None

    def evaluate(log_t, shape, weight):
        lags = near.lags if near else copula.all_lags(PLACES)
        correlations, slopes = pair_correlations(shape, lags, nu)
        kernel = vecchia_copula if near else dense_copula
        inputs = log_t, correlations, *(near.sets if near else ())
        logp, d_log_t, d_correlations = kernel.gradient(*inputs, weight)
        np.testing.assert_allclose(kernel.log_density(*inputs), logp, atol=1e-10)
        return logp, d_log_t, slopes @ d_correlations

    return evaluate


@pytest.mark.parametrize("neighbours", [None, 39])
@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_gaps_are_integrated_out_exactly(neighbours, nu):
    scores, shape = with_gaps(np.random.default_rng(1)), np.r_[SHAPE[:4], 0.8 if nu < 1 else 1.0]
    logp = density(scores, neighbours, nu)(gev.from_normal(scores), shape, np.ones(6))[0]
    np.testing.assert_allclose(logp, exact(scores, matrix(shape, nu)), atol=1e-6)


@pytest.mark.parametrize("neighbours", [None, 1, 7, 12])
@pytest.mark.parametrize("shape", [SHAPE, np.array([30.0, 0.2, 0.0, 0.0, 1.0])])
def test_gradient(neighbours, shape):
    rng = np.random.default_rng(2)
    scores, weight = with_gaps(rng), rng.normal(size=6)
    evaluate, log_t = density(scores, neighbours, 0.5), gev.from_normal(scores)
    _, d_log_t, d_shape = evaluate(log_t, shape, weight)
    direction = rng.normal(size=log_t.shape)
    numeric = slope(lambda x: weight @ evaluate(x, shape, weight)[0], log_t, direction)
    assert np.sum(d_log_t * direction) == pytest.approx(numeric, rel=1e-5)
    numeric = [slope(lambda x: weight @ evaluate(log_t, x, weight)[0], shape, e) for e in np.eye(5)]
    np.testing.assert_allclose(d_shape, numeric, rtol=1e-4, atol=1e-6)


@given(st.floats(0, 0.95), st.integers(0, 99))
def test_more_neighbours_bring_a_year_closer_however_many_its_gaps(share, seed):
    """At zero scores the log-density is -log det R / 2, and its shortfall the KL divergence."""
    scores = np.where(np.random.default_rng(seed).random((2, 40)) < share, np.nan, 0.0)
    log_t, dense = gev.from_normal(scores), exact(scores, matrix(SHAPE))
    gaps = [dense - density(scores, m, 0.5)(log_t, SHAPE, np.ones(2))[0] for m in (5, 15, 39)]
    assert np.all(np.diff(gaps, axis=0) < 1e-6) and np.all(np.abs(gaps[-1]) < 1e-6)


@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_a_large_networks_order_of_terms_leaves_the_density(gaps):
    rng = np.random.default_rng(1)
    places, present = rng.uniform(0, 500, (1100, 3)) * [1, 1, 0], rng.random((2, 1100)) >= gaps
    scores = np.where(present, rng.standard_normal(present.shape), 0.0)
    near, likelihood = (
        kind(places, present, 4) for kind in (copula.Conditioning, copula.Likelihood)
    )
    assert not np.array_equal(near.sets.members, likelihood.sets.members)
    terms = copula.log_ratio(scores, *near.moments(scores, near.regressions(SHAPE, 0.5)))
    log_t = np.where(present, gev.from_normal(scores), np.nan)
    np.testing.assert_allclose(likelihood.given(SHAPE, 0.5)(log_t), terms.sum(axis=1), rtol=1e-7)


def test_new_years_have_the_correlation():
    near = copula.Conditioning(PLACES[:6], np.ones((1, 6), bool), 40)
    log_t = near.simulator(SHAPE, 0.5)(20_000, np.random.default_rng(1))
    scores = gev.to_normal(log_t)
    assert_mean(scores[:, :, None] * scores[:, None], matrix(SHAPE, places=PLACES[:6]))


def test_tabulated_scores():
    log_t = np.random.default_rng(1).uniform(-40, 9, (1, 5000))
    scores, slopes = normal_scores(log_t)
    np.testing.assert_allclose(scores, gev.to_normal(log_t), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(slopes, slope(gev.to_normal, log_t, 1, 1e-4), rtol=1e-5)


def test_tabulated_log_t():
    scores = np.r_[np.random.default_rng(1).uniform(-12, 12, 2000), -12.0, 12.0]
    found = [simulated_log_t.py_func(score) for score in scores]
    np.testing.assert_allclose(found, gev.from_normal(scores), rtol=0, atol=1e-9)


def test_east_and_north_on_earth():
    lon, lat = np.radians([[170.0, 170.1, 170.0], [-45.0, -45.0, -44.9]])
    points = 6371 * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    local = points @ copula.local_frame(points, True)
    np.testing.assert_allclose(local[1:] - local[0], [[7.86, 0, 0], [0, 11.12, 0]], atol=0.02)
