import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.data.geometry import distances, positions
from tests import specification
from tests.support import assert_mean, slope

pytestmark = pytest.mark.usefixtures("interpreted")
DATA = mx.simulate("hybrid", 14, 5, n_basis=3, nugget=0.3, length_scale=40, random_seed=1)
Y = np.where(np.eye(5, 14, dtype=bool), np.nan, DATA["maxima"])
K, A, GEV = DATA["true_K"].values, DATA["true_A"].values, (0.1, 1.2, 0.1)


def hybrid(alpha=0.5, theta=0.05, nugget=0.3, coefficients=A, **options):
    return mx.MaxIdCopulaGEV.dist(*GEV, K, coefficients, alpha, theta, DATA, 40, nugget, **options)


def test_density_against_its_definition():
    logp, cdf = specification.conditional_logp(DATA["maxima"].values, *GEV, K, A, 0.5, 0.05)
    matrix, expected = 0.7 * np.exp(-distances(positions(DATA)) / 40) + 0.3 * np.eye(14), []
    for year, seen in enumerate(~np.isnan(Y)):
        z = stats.norm.ppf(cdf[year, seen])
        joint = stats.multivariate_normal(cov=matrix[seen][:, seen]).logpdf(z)
        expected.append(logp[year, seen].sum() + joint - stats.norm.logpdf(z).sum())
    np.testing.assert_allclose(pm.logp(hybrid(), Y).eval(), expected, atol=1e-6)


@pytest.mark.parametrize("neighbors", [2, 20])
def test_a_nugget_of_one_gives_the_max_id_model(neighbors):
    plain = pm.logp(mx.MaxIdGEV.dist(*GEV, K, A, 0.5, 0.05), Y).eval().sum(axis=1)
    np.testing.assert_allclose(pm.logp(hybrid(nugget=1, neighbors=neighbors), Y).eval(), plain)


def test_alpha_near_one_gives_the_baseline():
    """The coefficients then tend to 1, and the gap closes in proportion to 1 - alpha."""
    baseline = pm.logp(mx.GaussianCopulaGEV.dist(*GEV, DATA, 40, 0.3), Y).eval()
    gaps = [
        np.abs(pm.logp(hybrid(1 - step, coefficients=np.ones((5, 3))), Y).eval() - baseline).max()
        for step in (1e-3, 1e-5)
    ]
    assert gaps[1] < gaps[0] / 50 and gaps[1] < 1e-2
    draws = pm.draw(mx.Hougaard.dist(1 - 1e-5, 0.05, shape=1000), random_seed=1)
    assert np.median(np.abs(draws - 1)) < 1e-3


@pytest.mark.parametrize("neighbors", [2, 20])
def test_gradient_in_every_parameter(neighbors):
    start = [0.1, 1.2, 0.1, K, A, 0.5, 0.05, 40.0, 0.3, 0.2, -0.1, 0.8]
    inputs = [pt.tensor(shape=np.shape(x)) for x in start]
    copula = {"stretch": inputs[9:11], "power": inputs[11], "neighbors": neighbors}
    rv = mx.MaxIdCopulaGEV.dist(*inputs[:7], DATA, *inputs[7:9], **copula)
    total = (pm.logp(rv, Y) * np.arange(1, 6)).sum()
    function, rng = (
        pytensor.function(inputs, [total, *pt.grad(total, inputs)]),
        np.random.default_rng(1),
    )
    for i, gradient in enumerate(function(*start)[1:]):
        direction = rng.normal(size=np.shape(start[i])) * start[i]
        numeric = slope(
            lambda x, i=i: function(*start[:i], x, *start[i + 1 :])[0], start[i], direction
        )
        assert np.sum(gradient * direction) == pytest.approx(numeric, rel=1e-4, abs=1e-4)


def test_draws_have_gev_margins_and_the_stated_chi():
    coefficients = pm.draw(mx.Hougaard.dist(0.5, 0.05, shape=(20_000, 3)), random_seed=1)
    u = stats.genextreme(-0.1, 0.1, 1.2).cdf(
        pm.draw(hybrid(coefficients=coefficients), random_seed=2)
    )
    assert stats.kstest(u[:, 0], "uniform").pvalue > 1e-4
    correlation = 0.7 * np.exp(-distances(positions(DATA))[0, 1] / 40)
    pair = mx.dependence.Hybrid(K[:2], 0.5, 0.05, correlation)
    assert_mean((u[:, :2] > 0.9).all(axis=1) / 0.1, pair.chi(0.9))
    assert_mean((u[:, :2] < [0.4, 0.7]).all(axis=1), pair.copula([0.4, 0.7]))


def test_chi_has_both_limits():
    levels, theory = [0.5, 0.9, 0.99], mx.dependence
    np.testing.assert_allclose(
        theory.Hybrid(K[:2], 0.5, 0.05, 0.0).chi(levels),
        theory.MaxId(K[:2], 0.5, 0.05).chi(levels),
        atol=1e-9,
    )
    np.testing.assert_allclose(
        theory.Hybrid(K[:2], 1 - 1e-6, 0.05, 0.6).chi(levels),
        theory.GaussianCopula(0.6).chi(levels),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 0.5, "covariance": "matern32"}, "goes with the exponential"),
        ({"stretch": 1.5}, "is a pair"),
        ({"neighbors": 0}, "at least 1"),
        ({"nugget": [0.1, 0.2]}, "must be scalar"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        hybrid(**options)
