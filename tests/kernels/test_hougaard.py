from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_maxid.kernels.hougaard import logpdf, logpdf_and_slopes
from pymc_maxid.kernels.hougaard_random import draw_logs
from tests.support import assert_mean, slope


def close(value, expected):
    return np.all(np.abs(value - expected) <= 1e-8 * np.maximum(1, np.abs(expected)))


def test_reference_values():
    table = pd.read_csv(Path(__file__).parents[1] / "reference/hougaard_logpdf.csv", dtype=float)
    columns = np.log(table["x"]), table["alpha"], table["theta"]
    assert close(logpdf_and_slopes(*map(np.array, columns))[0], table["logpdf"])


def test_closed_form_at_one_half():
    log_x = np.linspace(-25, 40, 1500)
    levy = -1.5 * log_x - np.exp(-log_x) / 4 - np.log(4 * np.pi) / 2
    assert close(logpdf(log_x, 0.5, 0), levy)


def kanter(log_x, alpha):
    """The log-density by adaptive quadrature, split around the integrand's peak."""
    a, b = mp.mpf(alpha), mp.mpf(alpha) / (1 - mp.mpf(alpha))

    def g(u):
        v = mp.pi * u
        return (
            mp.exp(-b * log_x)
            * (mp.sin(a * v) / mp.sin(v)) ** (1 + b)
            * mp.sin((1 - a) * v)
            / mp.sin(a * v)
        )

    least = g(mp.mpf("1e-12"))
    cuts = []
    for excess in (1e-4, 1e-2, 0.3, 1, 3, 10, 40):
        low, high = mp.mpf(0), mp.mpf(1)
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if g(middle) < least + excess else (low, middle)
        cuts.append(high)
    area = mp.quad(lambda u: g(u) * mp.exp(least - g(u)), [0, *cuts], method="gauss-legendre")
    return float(mp.log(b * area) - least - log_x)


@given(st.floats(0.05, 0.95), st.floats(-14, 16))
def test_against_quadrature_at_any_alpha(alpha, log_lambda):
    b = alpha / (1 - alpha)
    log_x = (np.log(1 - alpha) + b * np.log(alpha) - max(log_lambda, -3 / (1 - alpha))) / b
    with mp.workdps(25):
        assert close(logpdf(log_x, alpha, 0), kanter(log_x, alpha))


@given(st.floats(0.06, 0.94), st.floats(-1.5, 6), st.floats(1e-3, 3))
def test_derivatives(alpha, z, theta):
    point = np.array([z * (1 - alpha) / alpha - 1, alpha, theta])
    point[2] = min(theta, 10 / np.exp(point[0]))
    slopes = np.ravel(logpdf_and_slopes(*point[:, None].copy())[1:])
    scales = np.array([1, 0.1, point[2]])
    numeric = [slope(lambda p: logpdf(*p), point, direction) for direction in np.diag(scales)]
    rounding = 4 * np.spacing(abs(logpdf(*point))) / 1e-6  # of the differences themselves
    np.testing.assert_allclose(slopes * scales, numeric, rtol=1e-5, atol=1e-6 + rounding)


@pytest.mark.parametrize("alpha", [1e-4, 0.01, 0.99, 0.9999])
def test_sane_beyond_the_promised_range(alpha):
    values = logpdf(np.linspace(-50, 50, 201), alpha, 0.1)
    assert np.all(values < np.inf) and np.isfinite(values[101:]).all()


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("power", [0, 0.5, 2.1, 30, 1e6, 1e12])
def test_draws_have_the_laplace_transform(alpha, power):
    theta = power ** (1 / alpha)
    x = np.exp(draw_logs(np.random.default_rng(1), alpha, theta, 40_000))
    if power < 1e3:
        s = (power + np.array([0.3, 1, 3])) ** (1 / alpha) - theta
        assert_mean(np.exp(-x[:, None] * s), np.exp(-np.array([0.3, 1, 3])))
    else:
        standard = (x * theta - alpha * power) / np.sqrt(alpha * (1 - alpha) * power)
        assert_mean(np.c_[standard, standard**2], [0, 1])


def test_draws_refuse_bad_parameters():
    with pytest.raises(ValueError, match="0 < alpha < 1"):
        draw_logs(np.random.default_rng(1), 1.0, 0.0, 1)
