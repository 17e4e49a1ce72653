from itertools import permutations

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_maxid as mx
from pymc_maxid.inference import year_weights
from pymc_maxid.inference.block.chain import BlockChain
from pymc_maxid.inference.cut.nested_chain import NestedChain
from pymc_maxid.inference.cut.reweighting import shifted
from pymc_maxid.inference.cut.stages import cut
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.laplace import method as laplace
from pymc_maxid.inference.laplace.roles import NotLatentGaussian
from pymc_maxid.inference.moves import coefficients
from pymc_maxid.inference.running.executors import InProcess
from pymc_maxid.model.families.family import Lengths
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.workflow import defaults, pipeline
from pymc_maxid.workflow.plan import make_plan
from tests.inference.test_block import INTERPRETED
from tests.inference.test_nested import WIDTHS, normal
from tests.support import Z, assert_mean, network, quick_fit, short_chains

pytestmark = short_chains
SCALARS = {"margins": "constant", "priors": {"xi": 0.0, "log_sigma": 0.0}, "chains": 1}


def test_the_margins_are_the_same_under_every_model(hybrid_fit):
    alone = quick_fit(hybrid_fit.data, "independent", sampler="hmc", chains=1, draws=20)
    blocks = quick_fit(
        hybrid_fit.data, "M1", n_basis=3, margins_first=True, sampler="block", chains=1, draws=20
    )
    levels = [fit.return_level(100).isel(chain=0) for fit in (alone, blocks)]
    np.testing.assert_allclose(*levels, rtol=1e-12)
    assert hybrid_fit.settings["margins_first"] and blocks.idata.posterior["alpha"].std() > 0


def test_a_shift_carries_a_draw_along_with_the_mean():
    old, change = np.array([0.3, -1.0, 2.0]), np.array([4.0, -5.0, 20.0])
    density = normal(old + change)
    move = shifted(density, normal(old)(np.zeros(3))[1])
    assert np.all(np.abs(move - change) <= 0.5 * WIDTHS**2)


def test_a_shift_says_when_it_cannot_arrive():
    def walled(y):
        return (10.0 * y[0], np.array([10.0])) if y[0] < 1 else (-1e100, 0 * y)

    assert shifted(walled, np.zeros(1)) is None


def no_sandwich(*_):
    raise NotLatentGaussian("so that the years are reweighted")


@pytest.mark.parametrize("way", ["laplace", "hmc", "reweighting", "joint"])
def test_copies_of_one_station_tell_no_more_than_it(way, monkeypatch):
    """Twelve copies of a Gumbel sample, so long that short records' allowance is under 1%."""
    data = mx.simulate("independent", 12, 1000, xi=0, random_seed=1)
    data["maxima"].values[:] = data["maxima"].values[:, :1]
    t = np.exp(-data["maxima"].values[:, 0])
    expected = (12 * 1000) ** -0.5 if way == "joint" else t.std() / t.mean() / np.sqrt(1000)
    if way == "reweighting":
        monkeypatch.setattr(laplace, "widening", no_sandwich)
    options = {"margins_first": way != "joint", "sampler": "laplace" if way == "laplace" else "hmc"}
    fit = quick_fit(data, "independent", draws=400, keep_suspects=True, **options, **SCALARS)
    row = fit.convergence.parameters.loc["mu"].fillna(fit.convergence.relative_error**-2)
    assert abs(row["sd"] / expected - 1) < Z / np.sqrt(2 * min(row["ess_tail"], 400))
    assert abs(row["mean"] + np.log(t.mean())) < Z * row["sd"] / np.sqrt(row["ess_bulk"])


def test_a_draw_that_failed_is_never_kept(monkeypatch):
    data = mx.simulate("independent", 12, 1000, xi=0, random_seed=1)
    monkeypatch.setattr(laplace, "widening", lambda *_: lambda *_: None)
    fit = quick_fit(data, "independent", sampler="hmc", tune=30, draws=10, **SCALARS)
    assert fit.idata.sample_stats["unweighted"].all() and "TOO NARROW" in fit.convergence.verdict


@pytest.mark.long
def test_the_dependence_follows_each_draw_of_the_margins():
    """The range is too short to matter, so given mu it keeps its prior."""
    data = mx.simulate("independent", 12, 40, mu=0, sigma=1, xi=0, random_seed=1)
    with pm.Model(coords=mx.coords(data)) as model:
        mu = pm.Normal("mu")
        length_scale = pm.LogNormal("range", 4 * mu - 9, 0.2)
        mx.GaussianCopulaGEV("maxima", mu, 1, 0, data, length_scale, observed=data["maxima"])
    draws = quick_fit(data, model, margins_first=True, chains=1, draws=600, thin=3).idata.posterior
    line = stats.linregress(draws["mu"][0], np.log(draws["range"][0]))
    assert abs(line.slope - 4) < Z * line.stderr < 1
    residuals = (np.log(draws["range"][0]) - 4 * draws["mu"][0] + 9) / 0.2
    assert_mean(np.column_stack([residuals, residuals**2])[::2], [0, 1])


@pytest.mark.usefixtures("uncompiled")
def test_mean_margins_that_exclude_a_value_give_way_to_a_draw():
    data = mx.simulate("independent", 12, 1000, xi=0, random_seed=1)
    priors = SCALARS["priors"] | {"xi": -0.01}
    model = mx.build_model(data, "M1", n_basis=2, margins="constant", priors=priors)
    chain = NestedChain(model, lambda model: BlockChain(model, 0, 1, one_by_one=True))
    chain, rng = chain.given({"mu": np.r_[0.0, -400.0]}), np.random.default_rng(1)
    state = chain.start(rng, {})
    draws = chain.given({"mu": np.zeros(2)}).advance(state, rng)[1]
    assert state.centre["mu"] == 0.0 and np.isfinite(draws["alpha"]).all()


@pytest.mark.parametrize("correlation", [0.0, 0.3])
def test_design_effect(correlation):
    rng = np.random.default_rng(1)
    shared, own = rng.normal(size=(60, 2000, 1)), rng.normal(size=(60, 2000, 7))
    networks = np.exp(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    places = rng.normal(size=(7, 3))  # too few to be split into parts
    assert_mean([year_weights.design_effect(x, places) for x in networks], 1 + 6 * correlation)


def test_other_data_go_with_the_stage_that_they_speak_of():
    with (model := mx.build_model(network("M4")[0], "M2", n_basis=3, margins="constant")):
        pm.Normal("xi_elsewhere", model["xi"], pm.HalfNormal("noise"), observed=0.1)
        pm.Potential("on_alpha", -model["alpha"])
    first, second, *_ = cut(read_model(model))
    assert set(first.named_vars) == {"mu", "log_sigma", "xi", "noise", "xi_elsewhere", "maxima"}
    assert set(second.named_vars) == {"alpha", "theta", "K_bandwidth", "A", "on_alpha", "maxima"}


def test_a_checkpoint_continues_both_stages(hybrid_fit, tmp_path):
    short = {"chains": 1, "tune": 14, "sampler": "hmc"}
    options = short | {"checkpoint": tmp_path}
    quick_fit(hybrid_fit.data, "hybrid", draws=3, **options)
    longer, whole = (
        quick_fit(hybrid_fit.data, "hybrid", draws=8, **given).idata.posterior.to_dataset()
        for given in (options, short)
    )
    xr.testing.assert_equal(longer, whole)
    with pytest.raises(ValueError, match="margins_first"):
        quick_fit(hybrid_fit.data, "hybrid", margins_first=False, **options)


def test_jumps_under_a_copula_leave_the_posterior_invariant(monkeypatch):
    """Geweke's test, which fails when the jumps ignore the copula."""
    fixed = {"mu": 0, "log_sigma": 0, "xi": 0.1, "alpha": 0.5, "theta": 0.1, "K_bandwidth": 30}
    priors = fixed | {"copula_length_scale": 300, "copula_nugget": 0.05}
    options = {"n_basis": 2, "margins": "constant", "anisotropic": False, "powered": False}
    model = mx.build_model(
        mx.simulate("M4", 6, 500, random_seed=1), "hybrid", priors=priors, **options
    )
    before, maxima = pm.draw(model.basic_RVs, random_seed=1, mode=INTERPRETED)
    terms, rng = LogDensities(model), np.random.default_rng(2)
    terms.maxima, jumps = maxima, coefficients.find_coefficients(Target(model), terms)

    def drift():
        states = State(terms, {"A": before}), jumps.move(State(terms, {"A": before}), rng)
        change = (
            np.subtract(*(np.exp(s.likelihood().log_rate).mean(axis=1) for s in states)),
            np.subtract(*(s.likelihood().logp.sum(axis=1) for s in states)),
        )
        assert np.mean(change[0] != 0) > 0.5
        return np.abs(np.mean(change, axis=1) / stats.sem(change, axis=1)).max()

    assert drift() < Z
    monkeypatch.setattr(LogDensities, "year_density", lambda *_: lambda rates: np.zeros(len(rates)))
    assert drift() > Z


def test_swaps_visit_each_order_of_a_year_by_its_likelihood():
    """Each of many like years holds the same three values, so there are only six states."""
    fixed = {"mu": 0, "log_sigma": 0, "xi": 0.1, "alpha": 0.7, "theta": 0.1, "K_bandwidth": 30}
    priors = fixed | {"copula_length_scale": 30, "copula_nugget": 0.5}
    options = {"n_basis": 3, "margins": "constant", "anisotropic": False, "powered": False}
    data, rng = mx.simulate("independent", 6, 600, random_seed=1), np.random.default_rng(2)
    terms = LogDensities(mx.build_model(data, "hybrid", priors=priors, **options))
    terms.maxima = np.tile([2.0, -0.5, 0.3, 1.0, 0.0, -0.2], (600, 1))
    orders = np.array(list(permutations([0.1, 1.0, 8.0])))

    def log_likelihood(order):
        state = State(terms, {"A": np.tile(order, (600, 1))})
        own, copula = state.likelihood(), terms.year_density(terms.parameters(state.values))
        return own.logp[0].sum() + copula(own.log_rate)[0]

    expected = special.softmax([log_likelihood(order) for order in orders])
    values = orders[rng.integers(6, size=600)]
    assert expected.max() > 2 * expected.min()
    for _ in range(60):
        state = State(terms, {"A": values})
        given = terms.parameters(state.values), state.likelihood().log_rate
        values = np.exp(coefficients.swapped(terms.year_density(given[0]), *given, rng))
    found = np.isclose(values[:, None], orders).all(axis=2).mean(axis=0)
    assert np.all(np.abs(found - expected) < Z * np.sqrt(expected * (1 - expected) / 600))


def test_a_fit_goes_on_until_it_passes_with_the_same_draws(monkeypatch):
    """Two chains of 90 draws are too few, and four times as many are ample."""
    data = mx.simulate("independent", 12, 1000, xi=0, random_seed=1)
    monkeypatch.setattr(defaults, "lengths_for", lambda *_: Lengths(90, 100))
    notes, options = [], SCALARS | {"chains": 2, "sampler": "hmc"}
    plan = make_plan(data, "independent", random_seed=1, **options)
    fit = mx.Fit(pipeline.run(plan, InProcess(), lambda *report: notes.append(report[-1])))
    draws = fit.settings["draws"]
    assert fit.converged and 90 < draws <= 360
    assert any(f"extended to {draws} draws" in note for note in notes)
    given = quick_fit(data, "independent", tune=100, draws=draws, **options)
    xr.testing.assert_equal(fit.idata.posterior, given.idata.posterior)
    asked = quick_fit(data, "independent", tune=100, draws=90, **options)
    assert asked.settings["draws"] == 90 and not asked.converged


@pytest.mark.parametrize(
    ("default", "years", "expected"), [(200, 999, 1600), (200, 1000, 800), (500, 999, 2000)]
)
def test_a_small_network_may_go_on_for_longer(default, years, expected):
    model = mx.build_model(mx.simulate("independent", 10, years), "independent")
    assert defaults.most_draws(default, read_model(model)) == expected
