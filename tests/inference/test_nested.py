"""The short chain that draws the dependence given one draw of the margins."""

import dataclasses

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.inference.hmc import gradient_chain as hmc
from pymc_maxid.inference.hmc.metric import diagonal
from pymc_maxid.inference.hmc.state import ChainState, Coordinates
from pymc_maxid.workflow.plan import make_plan
from pymc_maxid.workflow.steps import LaplaceMargins
from tests.support import assert_mean, levels_fit, network, quick_fit, short_chains, with_settings

pytestmark = short_chains
WIDTHS = np.array([0.5, 1.0, 3.0])


def normal(centre, widths=WIDTHS):
    return lambda y: (-0.5 * np.sum(((y - centre) / widths) ** 2), (centre - y) / widths**2)


class Bare(hmc.GradientChain):
    """The nested chain alone, on a density of one vector."""

    def __init__(self, density, size):
        self.thin, self._jumps, self.target, self.size = 1, self, self, size
        self.logp_and_gradient, self.schedule = density, hmc.warm_up(0)

    def move(self, state, rng):
        return state

    def values(self, position):
        return position

    def draw(self, start, rng, step=0.3):
        coordinates = Coordinates({}, diagonal(np.ones(self.size)))
        return self.nested(ChainState(0, start, coordinates, step, 0, np.empty(0)), rng)


def test_the_distribution_is_invariant():
    rng, chain = np.random.default_rng(1), Bare(normal(0.0), 3)
    starts = WIDTHS * rng.standard_normal((500, 3)).clip(-2.5, 2.5)  # none is steep, to be climbed
    ends = np.array([chain.draw(start, rng)[0] for start in starts])
    assert stats.kstest((ends / WIDTHS).ravel(), "norm").pvalue > 1e-4


def test_slow_and_stiff_directions_alike_forget_their_start():
    """The centre moves by one width, and the chain must make up at least 80% of that."""
    rng, chain = np.random.default_rng(1), Bare(normal(WIDTHS), 3)
    ends = np.array([chain.draw(np.zeros(3), rng)[0] for _ in range(400)]) / WIDTHS
    left = np.prod([np.cos(length / WIDTHS) for length in hmc._NESTED], axis=0)
    assert np.abs(left).max() < 0.2
    assert_mean(ends, 1 - left)


@pytest.mark.parametrize("depth", [8.0, 14.0])
def test_a_start_far_up_a_wall_is_carried_to_a_draw(depth):
    def gumbel(y):
        wall = np.exp(depth - y)
        return np.sum(depth - y - wall), wall - 1.0

    rng, chain = np.random.default_rng(1), Bare(gumbel, 1)
    assert_mean([chain.draw(np.zeros(1), rng)[0][0] - depth for _ in range(100)], np.euler_gamma)


def test_divergences_are_reported_and_counted(hybrid_fit, monkeypatch):
    rng = np.random.default_rng(1)
    assert Bare(normal(0.0, 0.001), 1).draw(np.zeros(1), rng)[1:] == (False, True)
    assert not Bare(normal(0.0, 0.02), 1).draw(np.zeros(1), rng)[2]  # retries cure these
    assert Bare(normal(0.0, 1.0), 1).draw(np.zeros(1), rng)[1:] == (True, False)
    nested = hmc.GradientChain.nested
    monkeypatch.setattr(hmc.GradientChain, "nested", lambda *a: (*nested(*a)[:2], True))
    fit = quick_fit(hybrid_fit.data, "hybrid", chains=1, tune=20, draws=4)
    assert fit.convergence.divergences == 4 and "4 of 4 draws diverged" in fit.convergence.verdict


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("name", ["alpha", "K_variance"])
@pytest.mark.parametrize("in_prior", [True, False])
def test_a_parameter_of_the_dependence_in_the_margins_makes_a_fit_joint(name, in_prior):
    data = network("M4")[0]
    with pm.Model(coords=mx.coords(data, n_basis=3)) as model:
        alpha, variance = pm.Beta("alpha", 2, 2), pm.HalfNormal("K_variance", 2)
        centre = np.log(15) + 0.1 * model[name]
        sigma = pm.LogNormal("sigma", centre, 1) if in_prior else pm.math.exp(centre)
        basis = mx.LogGPBasis("K", data, variance=variance, length_scale=50)
        A = mx.Hougaard("A", alpha, 0, dims=("year", "basis"))
        mx.MaxIdGEV("maxima", 50, sigma, 0.1, basis, A, alpha, 0, observed=data["maxima"])
    with pytest.raises(ValueError, match=f"'{name}' belongs to the dependence"):
        mx.fit(data, model, margins_first=True, progressbar=False)
    with pytest.warns(mx.ModelWarning, match=f"fitted jointly.*'{name}' belongs") as caught:
        settings = make_plan(data, model).settings
    assert not settings.margins_first and settings.notes == [str(caught[0].message)]
    assert caught[0].filename == __file__


def test_risk_has_the_margins_of_levels_and_continues(risk_fit, tmp_path):
    levels = levels_fit(risk_fit.data).return_level(100).mean("site")
    assert_mean(risk_fit.return_level(100).mean("site").values.ravel(), levels.mean().item())
    assert "theta" not in risk_fit.idata.posterior and risk_fit.idata.posterior["alpha"].std() > 0
    assert "The margins are by Laplace's method" in risk_fit.convergence.verdict
    options = {"chains": 1, "checkpoint": tmp_path, "tune": risk_fit.settings["tune"]}
    quick_fit(risk_fit.data, "risk", draws=3, **options)
    longer = quick_fit(risk_fit.data, "risk", draws=8, **options).idata.posterior.to_dataset()
    whole = risk_fit.idata.posterior.to_dataset().isel(chain=[0], draw=slice(8))
    xr.testing.assert_equal(longer, whole)


def test_more_draws_and_chains_keep_the_first_margins_and_use_none_again(risk_fit):
    def margins(chains, draws):
        plan = make_plan(risk_fit.data, "risk", chains=chains, random_seed=1)
        return LaplaceMargins(plan, lambda *_: None).run_to(draws)["xi_mean"]

    few, many = margins(2, 200), margins(4, 400)
    np.testing.assert_array_equal(few, many[:2, :200])
    assert len(np.unique(many)) > 0.95 * many.size


def test_a_poor_approximation_of_the_margins_fails_the_verdict(risk_fit):
    check = dataclasses.replace(risk_fit._record.settings.approximation, error=0.9)
    poor = with_settings(risk_fit, approximation=check)
    assert not poor.converged and "0.90 posterior sd" in poor.convergence.headline
