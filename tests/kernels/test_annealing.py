import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammaln, logsumexp

from pymc_maxid.kernels import annealing, copula, gev
from pymc_maxid.kernels.copula_rows import whiteners
from tests.support import Z


def log_moments(alpha, tilt, count):
    """log E A^n for n up to `count`, from the cumulants of the Hougaard distribution."""
    n = np.arange(1, count + 1)
    cumulants = np.log(alpha) + gammaln(n - alpha) - gammaln(1 - alpha) + (alpha - n) * np.log(tilt)
    moments = np.zeros(count + 1)
    for order in n:
        k = n[:order]
        ways = gammaln(order) - gammaln(k) - gammaln(order - k + 1)
        moments[order] = logsumexp(ways + cumulants[:order] + moments[order - k])
    return moments


def exact_log_integral(loadings, alpha, theta):
    """For three coefficients: expand the product of the rates, and take each term's mean."""
    count, logs = len(loadings), np.log(loadings)
    terms = np.full((count + 1, count + 1), -np.inf)
    terms[0, 0] = 0.0
    for row in logs:
        shifted = [np.roll(terms, 1, 0) + row[0], np.roll(terms, 1, 1) + row[1], terms + row[2]]
        terms = np.logaddexp.reduce(shifted)
    tilts = theta + loadings.sum(axis=0)
    first, second, third = (log_moments(alpha, tilt, count) for tilt in tilts)
    i, j = np.nonzero(np.isfinite(terms))
    mean = logsumexp(terms[i, j] + first[i] + second[j] + third[count - i - j])
    return mean + (theta**alpha - tilts**alpha).sum()


@settings(max_examples=20)
@given(
    alpha=st.floats(0.1, 0.9),
    theta=st.sampled_from([0.0, 1e-3, 2.0]),
    stations=st.sampled_from([1, 8, 13, 60]),
    severity=st.floats(-4, 1),
    seed=st.integers(0, 2**31),
)
def test_runs_average_the_exact_integral(alpha, theta, stations, severity, seed):
    rng = np.random.default_rng(seed)
    t = np.exp(severity) * rng.standard_exponential((stations, 1))
    loadings = (t * rng.dirichlet(np.ones(3), stations)) ** (1 / alpha)
    prior = annealing.tabulated_prior(alpha, theta)
    logs = annealing.log_integrals(rng, loadings, annealing.NO_COPULA, prior, 400, 200)
    ratios = np.exp(logs - exact_log_integral(loadings, alpha, theta))
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    assert error < 0.1 and abs(ratios.mean() - 1) < Z * error + 2e-3  # the prior's table


@pytest.mark.parametrize("neighbours", [2, 30])
def test_whiteners_give_the_copulas_density(neighbours):
    rng = np.random.default_rng(1)
    places, present = rng.uniform(0, 100, (30, 3)) * [1, 1, 0], rng.random((4, 30)) < 0.7
    present[0], present[1] = True, np.arange(30) == 7
    log_rate = np.where(present, np.log(rng.standard_exponential((4, 30))), np.nan)
    likelihood, shape = copula.Likelihood(places, present, neighbours), [60, 0.2, 0.3, -0.1, 0.8]
    assert (likelihood.sets is None) == (neighbours == 30)
    ours = [
        log_determinant + (z @ z - ((matrix @ z) ** 2).sum()) / 2
        for z, (matrix, log_determinant) in zip(
            (gev.to_normal(row[~np.isnan(row)]) for row in log_rate),
            whiteners(likelihood, present, np.array(shape), 0.5),
            strict=True,
        )
    ]
    np.testing.assert_allclose(ours, likelihood.given(np.array(shape), 0.5)(log_rate), atol=1e-6)
