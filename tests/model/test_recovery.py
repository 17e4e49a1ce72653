"""Fits to simulated data find the truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.kernels import gev
from tests.support import assert_covers, fit_at, network, quick_fit, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]


# Each is about half the standard deviation of its default prior on these networks. The data say
# little of the other scalars, such as a range longer than the network, which need only be covered.
WIDEST = {"alpha": 0.145, "xi": 0.15, "copula_nugget": 0.145}


def test_parameters_and_levels(any_fit):
    data, posterior = any_fit.data, any_fit.idata.posterior
    for name, draws in posterior.items():
        if draws.ndim == 2 and f"true_{name}" in data:
            assert_covers(draws, data[f"true_{name}"].item(), WIDEST.get(name, np.inf))
    # Its tail is too long for the sd of 300 draws to mean much. M4's prior puts this over 10.
    assert "theta" not in posterior or posterior["theta"].quantile(0.9) < 1.0
    truth = gev.from_log_t(gev.period_log_t(100), data["true_mu"].to_numpy(), 10, 0.1)
    assert_covers(any_fit.return_level(100), truth, truth / 4)
    assert np.abs(posterior["mu"][..., 0] - posterior["mu"][..., 1].values).max() < 1e-3


def test_draws_from_the_prior_do_not_count_as_recovery():
    prior = xr.DataArray(np.random.default_rng(1).random((2, 200)), dims=("chain", "draw"))
    with pytest.raises(AssertionError):
        assert_covers(prior, 0.4, WIDEST["alpha"])


def with_covariates():
    """Covariates of both kinds, a varying shape and a smooth covariance."""
    places = network("M4")[0][["elevation"]]
    warming = np.linspace(0, 1, 60) ** 2
    mu = 40 + 0.01 * places["elevation"].to_numpy() + 12 * warming[:, None]
    sigma = 5 * np.exp(0.01 * np.arange(60))[:, None]
    xi = 0.2 * (places["lon"].to_numpy() - 8)
    truth = {
        "mu": mu,
        "sigma": sigma,
        "xi": xi,
        "alpha": 0.7,
        "n_basis": 3,
        "covariance": "matern32",
    }
    data = mx.simulate("M4", places, range(1961, 2021), **truth, random_seed=2)
    data = data.assign(elevation=places["elevation"], warming=("year", warming))
    options = {
        "mu": "elevation + warming",
        "log_sigma": "year",
        "xi": "gp",
        "covariance": "matern32",
    }
    return *mx.split(data, ["S20", "S21", "S22"]), options


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """That model at one point, after saving."""
    train, test, options = with_covariates()
    model = mx.build_model(train, n_basis=3, **options)
    path = tmp_path_factory.mktemp("extended") / "fit.nc"
    fit_at(train, model, {"mu_year_slopes": np.array([12.0])}, draws=4).save(path)
    return mx.load(path), test


@pytest.mark.long
def test_covariates_and_varying_shape(tmp_path):
    train, test, options = with_covariates()
    quick_fit(train, chains=1, **options).save(tmp_path / "fit.nc")
    fit = mx.load(tmp_path / "fit.nc")
    posterior = fit.idata.posterior
    for name, truth in {"mu_station": 0.01, "mu_year": 12, "log_sigma_year": 0.01}.items():
        assert_covers(posterior[f"{name}_slopes"], truth, truth / 2)
    assert_covers(posterior["xi"], fit.data["true_xi"], 0.15)
    assert np.corrcoef(posterior["xi"].mean(("chain", "draw")), fit.data["true_xi"])[0, 1] > 0.5
    for year in (1961, 2020):
        margins = (test.sel(year=year)[f"true_{n}"] for n in ("mu", "sigma", "xi"))
        truth = gev.from_log_t(gev.period_log_t(20), *(m.to_numpy() for m in margins))
        assert_covers(fit.return_level(20, test, year=year), truth, truth / 4)


def test_scenarios_scores_and_report_with_covariates(extended, tmp_path):
    fit, test = extended
    cool, warm = (fit.return_level(year=2050, covariates={"warming": w}) for w in (0, 2))
    np.testing.assert_allclose(
        (warm - cool)[..., 0], 2 * fit.idata.posterior["mu_year_slopes"][..., 0]
    )
    assert np.isfinite(fit.log_score(test).total)
    assert fit.predict(test, year=2000, n_years=3, draws=4).shape == (1, 4, 3, 3)
    fit.report(tmp_path / "report.html")
    assert "Return levels are those of 2020" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "change over time"),
        ({"year": 2050}, "'warming' is missing"),
        ({"year": 2000, "covariates": {"heat": 1}}, "no year covariate"),
        ({"year": 2000, "at": pd.DataFrame({"lon": [8], "lat": [46.5]})}, "column 'elevation'"),
        (
            {"year": 2000, "at": pd.DataFrame({"lon": [8], "lat": [46.5], "elevation": [np.nan]})},
            "missing",
        ),
    ],
)
def test_missing_covariates_are_named(extended, arguments, message):
    with pytest.raises(ValueError, match=message):
        extended[0].return_level(**arguments)


@pytest.mark.long
@pytest.mark.parametrize(("model", "theta"), [("M1", 0.0), ("M2", 0.5)])
def test_point_mass_tells_the_tail_class(model, theta, tmp_path):
    data = mx.simulate(model, 24, 80, theta=theta, n_basis=4, random_seed=1)
    options = {"n_basis": 4, "margins": "constant", "theta_point_mass": True}
    quick_fit(data, "M2", chains=1, draws=400, **options).save(tmp_path / "fit.nc")
    fit = mx.load(tmp_path / "fit.nc")
    probability = fit.probability_max_stable()
    assert probability > 0.75 if theta == 0 else probability < 0.05
    assert probability == (fit.idata.posterior["theta"] == 0).mean()
    if theta == 0:
        test = data.isel(station=[3]).assign_coords(station=["new"])
        assert np.isfinite(fit.log_score(test).total)
        fit.report(tmp_path / "report.html")
        assert f"is {probability:.2f}." in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.long
def test_the_default_settings_of_a_small_fit_with_initial_values():
    """Small networks get HMC with thin=2, which the other tests override to save time."""
    data, start = network("M4")[0], {"alpha": 0.2, "xi": 0.05}
    options = {"n_basis": 3, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
    options |= {"model": "M4", "margins_first": False}
    first = mx.fit(data, tune=0, draws=1, initvals=start, target_accept=0.999, **options)
    assert (
        abs(first.idata.posterior["alpha"].item() - 0.2) < abs(0.65 - 0.2) / 2
    )  # not its own start
    fit = mx.fit(data, tune=100, draws=60, **options)
    assert (fit.settings["sampler"], fit.settings["thin"]) == ("hmc", 2)
    assert_covers(fit.idata.posterior["alpha"], 0.4, WIDEST["alpha"])
