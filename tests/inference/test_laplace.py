"""Laplace's method against dense algebra, quadrature and closed forms."""

import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import linalg, stats
from scipy.spatial.distance import cdist
from scipy.special import softmax

import pymc_maxid as mx
from pymc_maxid.inference.laplace import blocks, method, newton
from pymc_maxid.inference.laplace.gaussian_posterior import GaussianPosterior
from pymc_maxid.inference.laplace.hyperparameters import expansion_at, log_evidence
from pymc_maxid.inference.laplace.latent import LatentModel
from pymc_maxid.inference.laplace.likelihood import station_terms
from pymc_maxid.inference.laplace.local_effects import Cavity
from pymc_maxid.inference.laplace.sparse import Sparse
from pymc_maxid.inference.laplace.support import least_slack, restore_support
from pymc_maxid.model.graph.variables import Variables
from tests.support import Z, assert_mean, levels_fit, network, short_chains, slope

pytestmark = short_chains


@pytest.fixture(scope="module")
def solved():
    """Three fields, two local effects, a covariate and a trend, on 22 stations."""
    data = network("M4")[0].isel(station=slice(2, None))
    model = mx.build_model(data, "levels", mu="elevation", trend="year")
    model = LatentModel(Variables(model), data, {})
    with np.errstate(all="ignore"):
        return model, newton.solve(model, np.random.default_rng(1), lambda *_: None)


def gaussian_of(model, solution, fields=None, point=None):
    scales = model.scales((solution.hyperparameters if point is None else point)[None])[0]
    (fields := fields or solution.tiling).prepare([scales])
    prior = newton.prior_of(fields, scales, solution.ratios)
    return GaussianPosterior(model, solution.quadratics, prior)


def dense_precision(model, gaussian):
    """H + Q, written out."""
    own, (variances, ranges, _) = model.own(np.eye(model.size)), gaussian.prior.fields.scales
    precision = np.einsum(
        "soi,sop,spj->ij", own, gaussian.quadratics.curvatures, own, optimize=True
    )
    gaps = cdist(model.places, model.places)
    priors = [linalg.inv(v * np.exp(-gaps / r)) for v, r in zip(variances, ranges, strict=True)]
    priors += [np.diag(1 / v) for v in gaussian.prior.local_variances.T]
    for k, prior in enumerate(priors):
        precision += own[:, k].T @ prior @ own[:, k]
    last = slice(model.first_coefficient, None)
    precision[last, last] += gaussian.quadratics.prior_curvature
    return precision


def test_the_gradient_is_that_of_the_likelihood(solved):
    model, x = solved[0], solved[1].quadratics.centre
    direction = np.random.default_rng(1).normal(size=x.shape) * (np.abs(x) + 1e-6)
    expected = slope(lambda x: station_terms(model, x, False)[0].sum(), x, direction)
    gradient = model.gathered(station_terms(model, x, True)[1])
    assert np.vdot(gradient, direction) == pytest.approx(expected, rel=1e-5)


def test_blocks_without_gaps_keep_each_value_in_its_year_and_duration(monkeypatch):
    monkeypatch.setattr(blocks, "VALUES_AT_ONCE", 100)
    rng, data = np.random.default_rng(1), network("M4")[0].isel(station=slice(2, 9))
    depths = (data["maxima"] + 20.0) * xr.DataArray([1.0, 2.0], {"duration": [60.0, 360.0]})
    data = data.assign(maxima=depths.where(rng.random(depths.shape) < 0.4))
    built = mx.build_model(data, "levels", mu="elevation", trend="year", xi="constant")
    model = LatentModel(Variables(built), data, {})
    with np.errstate(all="ignore"):
        centre = newton.solve(model, rng, lambda *_: None).quadratics.centre
    x = centre * rng.normal(1.0, 1e-4, (model.size, 3))
    mu, log_sigma, xi = (model.as_series(margin.value) for margin in model.margins(x))
    each = model.weights * stats.genextreme.logpdf(model.maxima, -xi, mu, np.exp(log_sigma))
    expected = model.by_station(np.nansum(each, axis=1)).sum(axis=-1).T
    assert len(model.blocks) > 1 and np.isfinite(expected).all()
    np.testing.assert_allclose(station_terms(model, x, False)[0], expected, rtol=1e-8)


@pytest.mark.parametrize("sparse", [False, True])
def test_solves_and_draws_follow_the_dense_precision(solved, sparse):
    """With fewer stations than neighbours, Vecchia's approximation is exact."""
    (model, solution), rng = solved, np.random.default_rng(1)
    root = linalg.cholesky(dense_precision(model, gaussian_of(model, solution)))
    gaussian = gaussian_of(model, solution, Sparse(model) if sparse else None)
    white = rng.normal(size=(model.size, 3))
    np.testing.assert_allclose(root @ gaussian.solve(root.T @ white, True), white, atol=2e-3)
    draws = root @ gaussian.noise(rng.normal(size=(len(gaussian.root), 2000)), rng)
    sizes = linalg.eigvalsh(draws @ draws.T / 2000)
    # The singular values of white noise stay within these bounds (Davidson & Szarek 2001).
    assert np.abs(np.sqrt(sizes) - 1).max() < (np.sqrt(model.size) + Z) / np.sqrt(2000)
    assert_mean(np.mean(draws**2, axis=0), 1.0)


def test_the_slope_in_the_scales_is_that_of_the_evidence(solved):
    model, solution = solved
    point = solution.hyperparameters + 0.3
    ours, _, cavity = expansion_at(gaussian_of(model, solution, point=point), point)

    def height(point):
        evidence = log_evidence(gaussian_of(model, solution, point=point), cavity)
        return evidence + model.hyperparameters.logp(point[None])[0]

    expected = [slope(height, point, axis, 1e-4) for axis in np.eye(len(point))]
    np.testing.assert_allclose(ours, expected, atol=2e-3)


def test_the_evidence_for_a_local_scale_is_that_of_student_t_effects():
    cavity, nu, scales = Cavity(np.array([[3.0], [-40.0]]), np.full((2, 1), 9.0)), 4.0, (0.1, 0.4)
    effect = np.linspace(-9, 9, 9001)[:, None, None]
    likelihood = np.exp(cavity.slope * effect - cavity.curvature * effect**2 / 2)

    def exact(scale):
        priors = stats.t(nu, 0, scale), stats.norm(0, 2 * scale)
        mixed, normal = (np.sum(likelihood * prior.pdf(effect), axis=0) for prior in priors)
        return np.log(mixed / normal).sum()

    low, high = (cavity.excess(np.array([s]), np.array([nu]), 4.0).item() for s in scales)
    assert high - low == pytest.approx(exact(scales[1]) - exact(scales[0]), abs=1e-3)


def test_draws_that_rule_out_a_value_are_moved_and_others_are_not(solved):
    (model, solution), rng = solved, np.random.default_rng(1)
    gaussian = gaussian_of(model, solution)
    before = gaussian.mean + 5 * gaussian.noise(rng.normal(size=(len(gaussian.root), 100)), rng)
    after, inside = before.copy(), (least_slack(model, before) > 0).all(axis=0)
    with np.errstate(all="ignore"):
        is_valid = restore_support(gaussian, after)
        logp = station_terms(model, after, False)[0].sum(axis=0)
    assert 0 < inside.sum() < is_valid.sum()
    np.testing.assert_array_equal(np.isfinite(logp), is_valid)
    np.testing.assert_array_equal(after[:, inside], before[:, inside])


@pytest.mark.parametrize(("years", "xi"), [(15, 0.2), (60, -0.3)])
def test_one_gauge_agrees_with_quadrature(years, xi):
    data = mx.simulate("independent", 1, years, mu=10, sigma=2, xi=xi, random_seed=1)
    priors = {"mu": stats.norm(10, 3), "log_sigma": stats.norm(0.5, 1), "xi": stats.norm(0, 0.2)}
    with pm.Model(coords=mx.coords(data)) as model:
        mu, log_sigma, shape = (pm.Normal(name, *prior.args) for name, prior in priors.items())
        mx.GEV("maxima", mu, pm.math.exp(log_sigma), shape, observed=data["maxima"])
    fit = levels_fit(data, model, sampler="laplace")
    grid = np.stack(np.mgrid[6:14:50j, -0.6:2.2:50j, -0.9:0.9:50j]).reshape(3, -1)
    margins = stats.genextreme(-grid[2], grid[0], np.exp(grid[1]))
    log_prior = sum(prior.logpdf(x) for prior, x in zip(priors.values(), grid, strict=True))
    shares = softmax(margins.logpdf(data["maxima"].values).sum(axis=0) + log_prior)
    ours = fit.return_level(100).values.ravel()
    effective = 1 / (1 / ours.size + 1 / fit.convergence.approximation.effective_draws)
    for p in (0.05, 0.5, 0.95):
        exact = shares[margins.ppf(0.99) < np.quantile(ours, p)].sum()
        assert abs(exact - p) < Z * np.sqrt(p * (1 - p) / effective)


def test_its_verdict_has_no_r_hat(levels):
    convergence = levels.convergence
    assert convergence.status == "approximate" and convergence.levels["r_hat"].isna().all()
    assert "Laplace" in convergence.verdict and "R-hat" not in convergence.verdict
    assert np.isfinite(levels.idata.log_likelihood["maxima"].isel(draw=slice(50))).all()
    assert levels.idata.posterior["log_mu_length_scale"].std() > 0


def test_a_poor_approximation_gives_way_to_mcmc_unless_it_was_asked_for(monkeypatch, interpreted):
    data = mx.simulate("independent", 12, 1000, xi=0, random_seed=1)
    monkeypatch.setattr(method, "relative_error", lambda *_: 1.0)
    options = {"margins": "constant", "priors": {"xi": 0.0, "log_sigma": 0.0}, "draws": 30}
    with pytest.warns(mx.ModelWarning, match="went on by MCMC"):
        fit = levels_fit(data, chains=1, tune=30, **options)
    assert fit.settings["sampler"] == "hmc" and "went on by MCMC" in fit.convergence.verdict
    fit = levels_fit(data, sampler="laplace", **options)
    assert not fit.converged and "off by up to 1." in fit.convergence.verdict


def _station_effects(data):
    return pm.Normal("odd", 50, 5, dims="station")


def _pooled(data):
    return pm.Normal("level", 50, pm.HalfNormal("odd", 5))


def _scale_in_a_margin(data):
    odd = pm.HalfNormal("odd", 5)
    return mx.SpatialField("mu", data, 50 + odd, odd, 100)


@pytest.mark.parametrize("location", [_station_effects, _pooled, _scale_in_a_margin])
def test_other_margins_are_refused_by_name(location):
    data = network("M4")[0]
    with pm.Model(coords=mx.coords(data)) as model:
        mx.GEV("maxima", location(data), 10.0, 0.1, observed=data["maxima"])
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=r"'odd'.*hmc"):
        levels_fit(data, model, sampler="laplace")


def test_dependence_is_refused_by_name():
    with pytest.raises(ValueError, match=r"'alpha'.*dependence"):
        levels_fit(network("M4")[0], "M2", n_basis=3, sampler="laplace", margins_first=False)


@pytest.mark.parametrize("method", ["advi", "smc"])
def test_draws_of_no_markov_chain_are_never_called_converged(method, interpreted):
    data = mx.simulate("independent", 3, 20, xi=0, random_seed=1)
    with warnings.catch_warnings(action="ignore"), pm.Model(coords=mx.coords(data)) as model:
        mx.GEV("maxima", pm.Normal("mu"), 1.0, 0.0, observed=data["maxima"])
        quiet = {"random_seed": 1, "progressbar": False}
        if method == "advi":
            idata = pm.fit(5, **quiet).sample(600, random_seed=1)
        else:
            idata = pm.sample_smc(30, chains=2, cores=1, **quiet)
    fit = mx.from_idata(data, model, idata)
    assert not fit.converged and "Markov" in fit.convergence.verdict


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(method, "_LEAST_THREADED", 1)
    data = network("M4")[0].isel(station=slice(6))
    one, two = (levels_fit(data, "independent", sampler="laplace", cores=n) for n in (1, 2))
    xr.testing.assert_equal(one.idata.posterior, two.idata.posterior)
