import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import pymc_maxid as mx
from tests import specification
from tests.support import assert_mean, slope

pytestmark = pytest.mark.usefixtures("interpreted")
BASIS = np.array([[0.2, 0.8], [1.0, 0.0], [0.5, 0.5]])


@pytest.mark.parametrize("xi", [-0.4, -1e-12, 0.0, 1e-3, 0.3])
def test_gev_matches_scipy_within_and_beyond_the_support(xi):
    ours, theirs = mx.GEV.dist(1, 2, xi), stats.genextreme(-xi, 1, 2)
    y, p = np.linspace(-9, 30, 40) + 0.01, np.array([1e-9, 0.1, 0.5, 0.999])
    np.testing.assert_allclose(pm.logp(ours, y).eval(), theirs.logpdf(y), rtol=1e-9)
    np.testing.assert_allclose(pm.logcdf(ours, y).eval(), theirs.logcdf(y), rtol=1e-9)
    np.testing.assert_allclose(pm.icdf(ours, p).eval(), theirs.ppf(p), rtol=1e-9)
    assert (
        stats.kstest(
            pm.draw(ours.owner.op.rv_op(1.0, 2.0, xi, size=(5000,)), random_seed=1), theirs.cdf
        ).pvalue
        > 1e-4
    )


@pytest.mark.parametrize(
    ("xi", "ends"), [(-0.5, [-np.inf, 2]), (0, [-np.inf, np.inf]), (0.5, [-2, np.inf])]
)
def test_gev_end_points(xi, ends):
    gev = mx.GEV.dist(0, 1, xi)
    np.testing.assert_array_equal(pm.icdf(gev, [0.0, 1.0]).eval(), ends)
    np.testing.assert_array_equal(pm.logcdf(gev, [-np.inf, np.inf]).eval(), [-np.inf, 0])


@pytest.mark.parametrize("value", [0.0, 1e-10, 0.004, -0.2])
def test_gev_slope_in_xi_through_zero(value):
    xi = pt.dscalar()
    gev = mx.GEV.dist(0, 1, xi)

    def logp(x):
        return -(1 + 1 / x) * mp.log1p(2 * x) - (1 + 2 * x) ** (-1 / x)

    def quantile(x):
        return mp.expm1(-x * mp.log(-mp.log(0.99))) / x

    for graph, exact in ((pm.logp(gev, 2.0), logp), (pm.icdf(gev, np.float64(0.99)), quantile)):
        with mp.workdps(60):
            expected = slope(exact, mp.mpf(value), 1, mp.mpf("1e-15"))
        assert pytensor.grad(graph, xi).eval({xi: value}) == pytest.approx(
            float(expected), rel=1e-9
        )


def test_hougaard_is_inverse_gaussian_at_one_half():
    x, ours = np.array([-1.0, 0.0, 0.05, 1.0, 9.0]), mx.Hougaard.dist(0.5, 4.0)
    np.testing.assert_allclose(pm.logp(ours, x).eval(), stats.invgauss(0.5, scale=0.5).logpdf(x))
    assert_mean(
        pm.draw(mx.Hougaard.dist(0.5, [4.0, 1.0], shape=(4000, 2)), random_seed=1), [0.25, 0.5]
    )


@pytest.mark.parametrize("theta", [0.0, 1e-6, 50.0])
def test_hougaard_transform_inverts_and_knows_its_jacobian(theta):
    with pm.Model() as model:
        a = mx.Hougaard("a", 0.2, theta, shape=4)
    transform, z = model.rvs_to_transforms[a], np.array([-3.0, 0.0, 2.0, 12.0])

    def backward(z):
        return transform.backward(pt.constant(z), *a.owner.inputs).eval()

    np.testing.assert_allclose(
        transform.forward(pt.constant(backward(z)), *a.owner.inputs).eval(), z, atol=1e-10
    )
    jacobian = np.exp(transform.log_jac_det(pt.constant(z), *a.owner.inputs).eval())
    np.testing.assert_allclose(jacobian, slope(backward, z, 1), rtol=1e-6)


@pytest.mark.parametrize(
    "distribution",
    [
        lambda: mx.GEV.dist(0, -1, 0),
        lambda: mx.Hougaard.dist(1.2),
        lambda: mx.Hougaard.dist(0.5, -1),
        lambda: mx.MaxIdGEV.dist(0, 1, 0, BASIS, np.ones((1, 2)), 0.5, -1),
    ],
)
def test_bad_parameters_are_named(distribution):
    with pytest.raises(ParameterValueError):
        pm.logp(distribution(), np.ones((1, 3))).eval()


def test_max_id_shapes_and_leading_dimensions():
    arguments = [0, 1, 2], 1, 0.1, BASIS, np.arange(1.0, 9).reshape(4, 2), 0.5, 0.1
    assert pm.draw(mx.MaxIdGEV.dist(*arguments)).shape == (4, 3)
    values = pm.draw(mx.MaxIdGEV.dist(*arguments, shape=(2, 4, 3)), random_seed=1)
    logp = pm.logp(mx.MaxIdGEV.dist(*arguments), values).eval()
    np.testing.assert_allclose(logp[1], pm.logp(mx.MaxIdGEV.dist(*arguments), values[1]).eval())


def test_max_id_gradient_is_finite_where_a_weight_is_zero():
    basis = pt.dmatrix()
    logp = pm.logp(
        mx.MaxIdGEV.dist(0, 1, 0, basis, [[1.0, 2.0]], 0.5, 0.1), [[0.5, 1, np.nan]]
    ).sum()
    gradient = pytensor.grad(logp, basis).eval({basis: BASIS})
    direction = np.array([[1.0, -1], [0, 0], [1, 0]])
    assert gradient[1, 1] == 0
    assert np.sum(gradient * direction) == pytest.approx(
        slope(lambda b: logp.eval({basis: b}), BASIS, direction)
    )


def test_copula_draws_and_density():
    data = mx.simulate("gev-gp", [[0, 0], [10, 0]], 3)
    pair = mx.GaussianCopulaGEV.dist(1, 2, 0.1, data, 20, 0.25, shape=(20_000, 2))
    margin, correlation = stats.genextreme(-0.1, 1, 2), 0.75 * np.exp(-0.5)
    values = pm.draw(pair, random_seed=1)
    scores = stats.norm.ppf(margin.cdf(values))
    assert_mean(np.c_[scores, scores**2, scores.prod(1)], [0, 0, 1, 1, correlation])

    joint = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).logpdf(scores[0])
    both = joint + (margin.logpdf(values[0]) - stats.norm.logpdf(scores[0])).sum()
    pair = mx.GaussianCopulaGEV.dist(1, 2, 0.1, data, 20, 0.25)
    logp = pm.logp(pair, np.array([values[0], [3.0, np.nan], [-99.0, 1.0]])).eval()
    np.testing.assert_allclose(logp, [both, margin.logpdf(3.0), -np.inf])


@pytest.mark.parametrize("xi", [0.3, 0.0, -0.3])
def test_a_truncated_gev_has_its_gradient(xi):
    """At xi = 0.3 the lower bound lies below the support, and at -0.3 the upper lies above."""
    parameters, at = pt.dvector(shape=(3,)), np.array([30.0, 8.0, xi])
    logp = pm.logp(pm.Truncated.dist(mx.GEV.dist(*parameters), lower=0, upper=90), 35.0)

    def exact(x):
        gev = stats.genextreme(-x[2], x[0], x[1])
        return gev.logpdf(35) - np.log(gev.cdf(90) - gev.cdf(0))

    expected = [slope(exact, at, e, 1e-5) for e in np.eye(3)]
    np.testing.assert_allclose(
        pt.grad(logp, parameters).eval({parameters: at}), expected, atol=1e-6
    )


def test_a_censored_max_id_variable():
    alpha, coefficients = pt.dscalar(), np.array([[1.0, 2.0], [0.3, 0.1]])
    values = np.array([[0.0, 1.0, 2.5], [0.7, 0.0, 2.5]])
    latent = mx.MaxIdGEV.dist(0, 1, 0.1, BASIS, coefficients, alpha, 0.1)
    logp = pm.logp(pm.Censored.dist(latent, lower=0.0, upper=2.5), values)

    def exact(alpha):
        own, cdf = specification.conditional_logp(
            values, 0, 1, 0.1, BASIS, coefficients, alpha, 0.1
        )
        return np.select([values == 0, values == 2.5], [np.log(cdf), np.log1p(-cdf)], own)

    np.testing.assert_allclose(logp.eval({alpha: 0.5}), exact(0.5), atol=1e-8)
    gradient = pt.grad(logp.sum(), alpha).eval({alpha: 0.5})
    assert gradient == pytest.approx(slope(exact, 0.5, 1, 1e-5).sum(), rel=1e-4)
    np.testing.assert_array_equal(
        pm.logcdf(latent, -99.0).eval({alpha: 0.5}), np.full((2, 3), -np.inf)
    )


def test_single_precision_is_named():
    data = mx.simulate("M4", 5, 4, random_seed=1)
    with pytensor.config.change_flags(floatX="float32"), pytest.raises(ValueError, match="float32"):
        mx.build_model(data)
