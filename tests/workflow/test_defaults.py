"""The call with no options gives the right answer, and any other says what it gives."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_maxid as mx
from pymc_maxid.model.presets.models import PRESETS
from pymc_maxid.workflow.plan import make_plan
from tests.support import Z, levels_fit, network, quick_fit, short_chains

pytestmark = [short_chains, pytest.mark.filterwarnings("ignore:Estimated shape parameter")]


@pytest.mark.parametrize("model", [None, *PRESETS])
def test_every_preset_is_fitted_margins_first_by_laplaces_method(model):
    plan = make_plan(network("M4")[1], model)
    assert plan.settings.model == (model or "levels") and not plan.settings.notes
    assert plan.settings.margins_first and plan.settings.sampler == "laplace"
    has_papers_margins = {"mu", "log_sigma", "xi"} <= set(plan.margins.model.named_vars)
    assert has_papers_margins == (model not in (None, "levels", "risk"))


@pytest.mark.parametrize("options", [{"margins_first": False}, {"sampler": "block"}])
def test_the_joint_posterior_is_there_for_the_asking(options):
    plan = make_plan(network("M4")[0], "M2", **options)
    assert plan.margins is None and not plan.settings.margins_first


@pytest.mark.filterwarnings("ignore::pymc_maxid.ModelWarning")
def test_other_margins_are_drawn_by_chains_with_the_reason():
    data = network("M4")[0]
    with pm.Model(coords=mx.coords(data)) as model:
        mx.GEV("maxima", pm.Normal("odd", 50, 5, dims="station"), 10, 0.1, observed=data["maxima"])
    settings = make_plan(data, model).settings
    assert settings.margins_first and settings.sampler == "hmc" and "'odd'" in settings.notes[0]


@pytest.mark.parametrize(
    ("typed", "meant"), [("n_bases", "n_basis"), ("seed", "help"), ("draw", "draws")]
)
def test_a_mistyped_option_is_named(typed, meant):
    with pytest.raises(TypeError, match=f"mx.fit has no option {typed}=.*{meant}"):
        mx.fit(network("M4")[0], **{typed: 3})


@pytest.fixture(scope="module")
def stormy():
    """Twenty stations that share most of each year."""
    return mx.simulate("gev-gp", 20, 40, mu=50, sigma=10, length_scale=1000, random_seed=1)


def shared_margins(data, power=1.0):
    """One GEV for all stations, whose prior of xi is raised to this `power`."""
    with pm.Model(coords=mx.coords(data)) as model:
        mu, sigma = pm.Normal("mu", 50, 20), pm.LogNormal("sigma", 2, 1)
        xi = pm.Normal("xi", 0.5, 0.1 / np.sqrt(power))
        mx.GEV("maxima", mu, sigma, xi, observed=data["maxima"])
    return model


def test_a_joint_fit_says_how_much_narrower_it_is(stormy):
    honest, joint = (
        levels_fit(stormy, "independent", margins="constant", margins_first=first)
        for first in (None, False)
    )
    widths = [fit.return_level(100).std().item() for fit in (honest, joint)]
    said = joint.convergence.narrowness
    # The figure leaves out the priors, and the skew of a wide interval.
    assert said.for_network == pytest.approx(widths[0] / widths[1], rel=0.25)
    assert said.for_network > 2 and f"{said.for_network:.1f} times" in joint.convergence.verdict
    assert f"{said.for_network:.1f}" in joint.return_level(100).attrs["too_narrow"]
    assert honest.convergence.narrowness is None
    assert "too_narrow" not in honest.return_level(100).attrs


def test_a_joint_fit_of_independent_stations_is_about_right():
    data = mx.simulate("independent", 20, 200, mu=50, sigma=10, random_seed=1)
    fit = levels_fit(data, "independent", margins="constant", margins_first=False)
    assert "about right" in fit.convergence.verdict and not fit.convergence.cautions


def test_leaving_one_out_agrees_with_refits(stormy):
    fit, values = levels_fit(stormy, shared_margins(stormy)), stormy["maxima"].to_numpy()
    folds, refits = np.arange(values.size).reshape(values.shape), np.empty(values.shape)
    folds = np.random.default_rng(1).permutation(folds.ravel()).reshape(values.shape) % 5
    for fold in range(5):
        rest = stormy.assign(maxima=stormy["maxima"].where(folds != fold))
        draws = levels_fit(rest, shared_margins(rest)).idata.posterior
        mu, sigma, xi = (draws[name].values.reshape(-1, 1) for name in ("mu", "sigma", "xi"))
        logp = stats.genextreme.logpdf(values[folds == fold], -xi, mu, sigma)
        refits[folds == fold] = special.logsumexp(logp, axis=0) - np.log(len(logp))
    found = az.loo(fit.idata, pointwise=True)
    gaps = found.elpd_i.values - refits.ravel()
    assert abs(gaps.sum()) < Z * gaps.std() * np.sqrt(gaps.size)
    assert found.p < 6  # of three parameters; the widened draws would give some tens


def test_scaling_a_prior_agrees_with_a_refit(stormy):
    fit, stronger = (
        levels_fit(stormy, shared_margins(stormy, power), draws=2000) for power in (1.0, 1.5)
    )
    xi = fit.idata.posterior["xi"].values.ravel()
    own = fit.idata.log_prior["xi"].values.ravel()
    np.testing.assert_allclose(own, stats.norm.logpdf(xi, 0.5, 0.1))
    reweighted = special.softmax(0.5 * own) @ xi
    error = xi.std() * np.sqrt(3 / xi.size)
    assert (
        abs(reweighted - stronger.idata.posterior["xi"].mean()) < Z * error < reweighted - xi.mean()
    )


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ
def test_the_likelihood_matters_as_much_as_in_the_joint_posterior(stormy):
    found = [
        az.psense(levels_fit(stormy, shared_margins(stormy), **own).idata, group="likelihood")["mu"]
        for own in ({}, {"margins_first": False})
    ]
    assert 0.5 < found[0] / found[1] < 2


def test_repeated_values_are_not_counted_as_new(levels):
    draws = levels.idata.posterior["log_mu_variance"]
    assert az.ess(levels.idata)["log_mu_variance"] < 2 * len(np.unique(draws)) < draws.size / 2


def test_the_verdict_and_the_groups_for_arviz_are_saved(tmp_path, monkeypatch):
    fit = quick_fit(network("M4")[0], "M2", n_basis=3, tune=20, draws=10)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("pymc_maxid.diagnostics.assessment.assess", None)
    loaded = mx.load(tmp_path / "fit.nc")
    assert (
        repr(loaded) == repr(fit) and loaded.convergence.level_check == fit.convergence.level_check
    )
    xr.testing.assert_equal(loaded.idata, fit.idata)
    assert {"alpha", "xi", "mu_variance"} <= set(loaded.idata.log_prior)
