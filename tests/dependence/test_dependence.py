import numpy as np
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.kernels.hougaard_random import draw_logs
from tests.support import Z, assert_mean

BASES = np.array([[[0.7, 0.2, 0.1], [0.3, 0.3, 0.4]], [[0.1, 0.0, 0.9], [0.2, 0.1, 0.7]]])


def process(basis, alpha, theta, years, rng):
    """Z, straight from its definition."""
    a = np.exp(draw_logs(rng, alpha, theta, years * 3)).reshape(years, 3)
    return (a @ basis.T ** (1 / alpha) / rng.exponential(size=(years, 2))) ** alpha


@pytest.mark.parametrize("theta", [0.0, 0.2])
@pytest.mark.parametrize("bases", [BASES[:1], BASES], ids=["given", "averaged"])
def test_max_id_functions_against_simulation(theta, bases):
    rng, model = np.random.default_rng(1), mx.dependence.MaxId(bases, 0.4, theta)
    parts = [process(basis, 0.4, theta, 40_000, rng) for basis in bases]
    z = np.vstack(parts)
    assert_mean((z <= [1.0, 2.0]).all(axis=1), model.joint_cdf([1.0, 2.0]))
    assert_mean(z <= 1.5, model.marginal_cdf(1.5))
    assert_mean(z <= model.marginal_quantile(0.9), 0.9)
    uniform = np.vstack(
        [
            mx.dependence.MaxId(b, 0.4, theta).marginal_cdf(p)
            for b, p in zip(bases, parts, strict=True)
        ]
    )
    both = (uniform > 0.9).all(axis=1)
    assert_mean(both, 0.1 * model.chi(0.9))
    assert_mean(both, 0.1 ** (2 / (1 + model.chi_bar(0.9))))
    assert_mean((uniform < 0.8).all(axis=1), 0.8 ** model.extremal_coefficient(0.8))


def test_tail_classes():
    stable, tilted = (mx.dependence.MaxId(BASES[0], 0.4, theta) for theta in (0, 0.2))
    coefficient = ((BASES[0] ** 2.5).sum(axis=0) ** 0.4).sum()
    np.testing.assert_allclose(stable.extremal_coefficient([0.1, 0.99]), coefficient)
    assert (
        stable.chi(1 - 1e-6) == pytest.approx(2 - coefficient, abs=1e-5)
        and tilted.chi(1 - 1e-6) < 1e-3
    )


def test_gaussian_copula_against_simulation():
    scores = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 100_000)
    model, uniform = mx.dependence.GaussianCopula(0.6), stats.norm.cdf(scores)
    assert_mean((uniform > 0.9).all(axis=1), 0.1 * model.chi(0.9))
    assert_mean((uniform < [0.3, 0.8]).all(axis=1), model.copula([0.3, 0.8]))
    assert mx.dependence.GaussianCopula(0).chi_bar(0.9) == pytest.approx(0, abs=1e-9)


def test_empirical_measures_with_gaps():
    rng = np.random.default_rng(1)
    z = process(BASES[0], 0.4, 0.0, 3000, rng)
    data = make_dataset(np.where(rng.random(z.shape) < 0.2, np.nan, np.log(z)), x=[0, 5], y=[0, 0])
    model = mx.dependence.MaxId(BASES[0], 0.4)
    for result, name, truth in (
        (mx.dependence.empirical_chi(data, [0.5, 0.9]), "chi", model.chi([[0.5], [0.9]])),
        (mx.dependence.f_madogram(data), "extremal_coefficient", model.extremal_coefficient()),
    ):
        error = (result[f"{name}_high"] - result[f"{name}_low"]) / 3.92
        assert (abs(result[name] - truth) < Z * error).all() and (error < 0.05).all()


def test_ties_do_not_fake_dependence():
    values = np.random.default_rng(1).integers(0, 3, (2000, 6)).astype(float)
    chi = mx.dependence.empirical_chi(make_dataset(values, x=range(6), y=[0] * 6), [0.5, 0.9], 1)
    assert (
        abs(chi["chi"] - (1 - chi["level"])) < Z * (chi["chi_high"] - chi["chi_low"]) / 3.92
    ).all()


@pytest.mark.parametrize(("correlation", "published"), [(0.9, 0.92), (0.5, 0.63), (-0.5, 0.36)])
def test_rectangle_check_reproduces_the_supplement(correlation, published):
    """Its 2.5% quantile of the share, to the error of a quantile of 300 rounded to 0.01."""
    rng, cov = np.random.default_rng(1), [[1, correlation], [correlation, 1]]
    pairs = rng.multivariate_normal([0, 0], cov, (300, 55))
    shares = np.array(
        [
            mx.dependence.rectangle_check(*pair.T, random_seed=i)["share"]
            for i, pair in enumerate(pairs)
        ]
    )
    error = np.sqrt(2) * np.quantile(rng.choice(shares, (200, 300)), 0.025, axis=1).std()
    assert abs(np.quantile(shares, 0.025) - published) < Z * error + 0.005


def test_kpss_screen_finds_trends():
    values = np.random.default_rng(1).gumbel(size=(60, 202))
    values[:, 0] += 0.1 * np.arange(60)
    values[5:, 1] = np.nan
    screen = mx.dependence.kpss_screen(make_dataset(values, x=range(202), y=[0] * 202))[
        "stationary"
    ]
    assert not screen.iloc[0] and screen.isna().sum() == 1
    assert screen.iloc[2:].mean() > 0.95 - Z * np.sqrt(0.05 * 0.95 / 200)
