import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from pymc_maxid.kernels.functions import ELEMENTWISE, SLOPES
from pymc_maxid.kernels.gev_scores import GUMBEL_INFORMATION, Scores


@given(st.floats(-1.5, 1.5), st.floats(-2, 2), st.floats(0.01, 0.6), st.sampled_from([-1, 1]))
def test_two_derivatives_agree_with_mpmath(z, log_sigma, size, sign):
    at, y = (3.0, log_sigma, sign * size), 3.0 + z * np.exp(log_sigma)

    def logp(mu, log_sigma, xi):
        t = (1 + xi * (y - mu) / mpmath.exp(log_sigma)) ** (-1 / xi)
        return (1 + xi) * mpmath.log(t) - t - log_sigma

    terms, unit = Scores(np.array(y), at), np.eye(3, dtype=int)
    with mpmath.workdps(30):
        gradient = [float(mpmath.diff(logp, at, i.tolist())) for i in unit]
        hessian = [[float(mpmath.diff(logp, at, (i + j).tolist())) for j in unit] for i in unit]
    np.testing.assert_allclose(terms.logp, float(logp(*at)), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(terms.gradient(), gradient, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(terms.information(), -np.array(hessian), rtol=1e-7, atol=1e-7)


def test_the_gumbel_information_is_the_mean_curvature():
    y = np.linspace(-4, 40, 4001)
    terms = Scores(y, (0.0, 0.0, 0.0))
    mean = integrate.trapezoid(np.array(terms.information()) * np.exp(terms.logp), y)
    np.testing.assert_allclose(mean, GUMBEL_INFORMATION, atol=5e-4)  # xi is moved by 1e-5


def test_gaps_add_nothing_and_impossible_values_rule_out():
    with np.errstate(invalid="ignore"):
        terms = Scores(np.array([np.nan, 9.0]), (0.0, 0.5, -0.5))
    assert terms.logp.tolist() == [0.0, -np.inf]
    assert not np.array(terms.gradient())[:, 0].any()
    assert not np.array(terms.information())[:, :, 0].any()


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_every_function_of_a_margin_has_its_slopes(name):
    function = ELEMENTWISE[name]
    x = np.array([0.7, 0.4, 1.3])[
        : {"clip": 3, "add": 2, "mul": 2}.get(name) or getattr(function, "nin", 1)
    ]
    expected = [(function(*x + h) - function(*x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(list(SLOPES[name](function(*x), *x)), expected, atol=1e-8)
