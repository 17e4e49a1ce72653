import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from pymc_maxid.kernels import maxid
from pymc_maxid.kernels.gev import from_log_t
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.margin import log_exponent
from tests import specification
from tests.support import slope

CASES = json.loads((Path(__file__).parents[1] / "reference/conditional_logp.json").read_text())
PLAIN_SUM = np.ones((1, 1)), np.zeros((1, 1))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"alpha={case['alpha']}")
@pytest.mark.parametrize("repeats", [1, 9])  # long records start from an interpolated root
def test_reference_values(case, repeats):
    y, a, expected = (np.tile(case[key], (repeats, 1)) for key in ("y", "coefficients", "logp"))
    with np.errstate(divide="ignore"):
        dependence = np.log(case["basis"]), np.log(a), case["alpha"], case["theta"]
    logp = maxid.conditional(y, case["mu"], case["sigma"], case["xi"], *dependence)[0]
    np.testing.assert_allclose(logp, expected, rtol=0, atol=1e-8)


def conditional_quantile(log_rate, mu, sigma, xi, log_basis, log_coefficients, alpha, theta):
    arrays = maxid.matrices(log_rate, log_basis, log_coefficients)
    return from_log_t(maxid.log_t_at_rate(*arrays, float(alpha), float(theta)), mu, sigma, xi)


def problem(alpha, theta, xi, years=21, spread=2.0, seed=0):
    rng = np.random.default_rng(seed)
    parameters = [
        rng.normal(size=(years, 4)),
        rng.uniform(0.5, 2, (1, 4)),
        np.full((1, 1), xi),
        spread * rng.normal(size=(4, 5)),
        draw_logs(rng, alpha, theta, years * 5).reshape(years, 5),
        alpha,
        theta,
    ]
    y = conditional_quantile(np.log(rng.exponential(size=(years, 4))), *parameters)
    y[rng.random(y.shape) < 0.2] = np.nan
    y[8:16, 0] = np.nan
    return [y, *parameters]


@pytest.mark.parametrize("alpha", [0.07, 0.5, 0.93])
@pytest.mark.parametrize("theta", [0.0, 1e-280, 1e-9, 0.05, 40.0])
@pytest.mark.parametrize(("xi", "spread"), [(0.0, 2.0), (1e-9, 400.0), (-0.2, 2.0), (0.3, 20.0)])
def test_gradient(alpha, theta, xi, spread):
    inputs, rng = problem(alpha, theta, xi, spread=spread), np.random.default_rng(1)
    weights = rng.normal(size=(2, *inputs[0].shape))
    gradients = maxid.gradient(*inputs, 0.0, *weights)[2:]
    for i, gradient in enumerate(gradients):
        direction = rng.normal(size=np.shape(inputs[i])) * (theta if i == 7 else alpha)

        def total(x, i=i):
            return np.nansum(weights * maxid.conditional(*inputs[:i], x, *inputs[i + 1 :]))

        assert np.isfinite(gradient).all()
        numeric = slope(total, inputs[i], direction, 1e-5)
        assert np.sum(gradient * direction) == pytest.approx(numeric, rel=1e-4, abs=1e-4)


@given(st.floats(0.1, 0.9), st.floats(-12, 3), st.floats(0, 8), st.integers(0, 99))
def test_an_interpolated_margin_keeps_within_its_tolerance(alpha, log_theta, spread, seed):
    inputs = problem(alpha, np.exp(log_theta), 0.1, 55, spread, seed)
    weight = np.random.default_rng(seed).normal(size=inputs[0].shape)
    exact, quick = (maxid.gradient(*inputs, t, weight, weight) for t in (0.0, 1e-4))
    # The error in log u counts as many times as u S is large.
    rate = np.exp(np.nan_to_num(maxid.conditional(*inputs)[1]))
    assert np.all(np.abs(quick[0] - exact[0]) <= 1e-4 * (1 + rate))
    for ours, reference in zip(quick[2:-1], exact[2:-1], strict=True):
        np.testing.assert_allclose(ours, reference, atol=0.01 * (1 + np.abs(reference).max()))


@given(
    st.floats(0.2, 0.9),
    st.sampled_from([0.0, 1e-3, 0.1, 5.0]),
    st.floats(-0.3, 0.3),
    st.integers(0, 99),
)
def test_the_kernel_is_its_specification(alpha, theta, xi, seed):
    y, mu, sigma, xi, log_basis, log_a, *_ = inputs = problem(alpha, theta, xi, seed=seed)
    seen, (logp, log_rate) = ~np.isnan(y), maxid.conditional(*inputs)
    plain = specification.conditional_logp(
        np.where(seen, y, mu), mu, sigma, xi, np.exp(log_basis), np.exp(log_a), alpha, theta
    )
    np.testing.assert_allclose(logp[seen], plain[0][seen], atol=1e-6)
    np.testing.assert_allclose(np.exp(-np.exp(log_rate[seen])), plain[1][seen], atol=1e-7)


def test_long_records_are_interpolated():
    inputs = problem(0.55, 0.003, 0.1, 55)
    exact, quick = (maxid.gradient(*inputs, t, *PLAIN_SUM) for t in (0.0, 1e-4))
    assert (quick[0] != exact[0]).any(axis=0).all()
    assert quick[-1] == pytest.approx(exact[-1], rel=1e-3)


def test_slope_in_theta_keeps_its_digits_near_zero():
    """The log-likelihood is linear in theta^alpha there."""

    def by_power(theta):
        inputs = problem(0.6, 0.0, 0.1)
        return maxid.gradient(*inputs[:-1], theta, 0.0, *PLAIN_SUM)[-1] * theta**0.4

    assert by_power(1e-200) == pytest.approx(by_power(1e-40), rel=1e-6)


@pytest.mark.parametrize("alpha", [0.1, 0.7])
def test_tends_to_the_max_stable_path(alpha):
    inputs = problem(alpha, 0.0, 0.1)
    tiny = maxid.conditional(*inputs[:-1], 1e-300)[0]
    np.testing.assert_allclose(tiny, maxid.conditional(*inputs)[0], atol=1e-8)


@given(st.floats(0.05, 0.95), st.floats(-30, 8), st.floats(0, 30), st.integers(0, 99))
def test_margin_against_mpmath_and_back(alpha, log_theta, spread, seed):
    rng, theta = np.random.default_rng(seed), np.exp(log_theta)
    log_basis, log_t = spread * rng.normal(size=(1, 6)), rng.uniform(-14, 4, (20, 1))
    log_basis -= logsumexp(log_basis)
    log_u = maxid.solve_margin(log_t, log_basis, alpha, theta)
    np.testing.assert_allclose(log_exponent(log_u, log_basis, alpha, theta), log_t, atol=1e-9)
    with mp.workdps(40):
        terms = [
            mp.expm1(alpha * mp.log1p(mp.exp(k / alpha + log_u[0, 0]) / theta))
            for k in log_basis[0]
        ]
        assert float(mp.log(sum(terms)) + alpha * log_theta) == pytest.approx(log_t[0, 0], abs=1e-9)


@pytest.mark.parametrize("theta", [0.0, 0.1])
@pytest.mark.parametrize(
    ("xi", "outside"), [(0.5, -50.0), (-0.5, 50.0), (0.0, -1e4), (0.1, np.inf)]
)
def test_gaps_add_nothing_and_impossible_values_are_minus_infinity(theta, xi, outside):
    inputs = problem(0.5, theta, xi)
    inputs[0][0, 1] = outside
    logp, _, *gradients = maxid.gradient(*inputs, 0.0, *PLAIN_SUM)
    assert logp[0, 1] == -np.inf and np.isinf(logp).sum() == 1
    assert np.all(logp[np.isnan(inputs[0])] == 0)
    assert all(np.isfinite(gradient).all() for gradient in gradients)


@pytest.mark.parametrize("theta", [0.0, 0.3])
def test_draws_have_gev_margins(theta):
    rng, years = np.random.default_rng(2), 20_000
    log_a = draw_logs(rng, 0.4, theta, years * 3).reshape(years, 3)
    log_rate = np.log(rng.exponential(size=(years, 1)))
    y = conditional_quantile(log_rate, 3, 2, 0.2, [[0, 1, -2]], log_a, 0.4, theta)
    assert stats.kstest(y.ravel(), stats.genextreme(-0.2, 3, 2).cdf).pvalue > 1e-4


def test_mismatched_shapes_are_refused():
    inputs = problem(0.5, 0.1, 0.1)
    with pytest.raises(ValueError, match=r"\(station, basis\)"):
        maxid.conditional(*inputs[:4], inputs[4][:3], *inputs[5:])
