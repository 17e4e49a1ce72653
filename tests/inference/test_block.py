from itertools import product

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_maxid as mx
from pymc_maxid.inference.density.log_densities import State
from tests.support import Z, network, quick_fit, short_chains

pytestmark = short_chains
PRIORS = {
    "alpha": pm.Beta.dist(6, 6),
    "theta": pm.LogNormal.dist(-2, 0.7),
    "xi": pm.Normal.dist(0, 0.1),
    **{f"{name}_mean": pm.Normal.dist(0, 0.5) for name in ("mu", "log_sigma")},
    **{f"{name}_variance": pm.LogNormal.dist(-1.5, 0.5) for name in ("mu", "log_sigma", "K")},
    **{f"{name}_length_scale": pm.LogNormal.dist(4, 0.5) for name in ("mu", "log_sigma", "K")},
}
INTERPRETED = pm.pytensorf.get_mode("FAST_COMPILE")


@pytest.fixture(scope="module")
def joint():
    """A tiny model, and exact draws of its variables and data together."""
    data = mx.simulate("M4", 5, 3, random_seed=1)
    model = mx.build_model(data, n_basis=3, priors=PRIORS)
    draws = pm.draw(model.basic_RVs, 600, random_seed=1, mode=INTERPRETED)
    draws[-1][:, 0, 0] = np.nan
    return model, dict(zip([rv.name for rv in model.basic_RVs], draws, strict=True))


def drift(step, draws):
    """Geweke's test: from an exact posterior draw, a valid step changes no statistic on average."""
    name, terms, changes = step.rv.name, step.terms, []
    step.setup_chain(np.random.default_rng(2), 0, 1)
    step.log_scale = np.log(0.08 if name == "xi" else 0.5)

    def statistics(state):
        x = state.values[name]
        x = np.log(x) if (draws[name] > 0).all() else x
        return np.array(
            [x.mean(), (x**2).mean(), state.log_conditional(name), state.likelihood()[0].sum()]
        )

    for i, maxima in enumerate(draws["maxima"]):
        terms.maxima = maxima
        first = state = State(
            terms, {rv.name: np.asarray(draws[rv.name][i]) for rv in terms.inputs}
        )
        for _ in range(3):
            state, _ = step.sweep(state)
        fresh = State(terms, state.values)
        np.testing.assert_allclose(state.likelihood()[0], fresh.likelihood()[0], atol=1e-9)
        changes.append(statistics(fresh) - statistics(first))
    changes = np.array(changes)
    assert np.mean(changes[:, 0] != 0) > 0.3
    return np.max(np.abs(changes.mean(0)) * np.sqrt(len(changes)) / (changes.std(0) + 1e-300))


def step_for(model, name):
    return mx.block_steps(model, vars=[model[name]], clusters=2)[0]


@pytest.mark.parametrize(
    "name",
    [
        "alpha",
        "theta",
        "xi",
        "mu_mean",
        "K_variance",
        "K_length_scale",
        "A",
        "mu",
        "log_sigma",
        "K_log",
    ],
)
def test_each_step_leaves_the_posterior_invariant(joint, name):
    assert drift(step_for(joint[0], name), joint[1]) < Z


def test_invariance_fails_without_the_jacobians(joint):
    model, draws = joint
    coefficients, scalar = step_for(model, "A"), step_for(model, "theta")
    coefficients.log_jacobian = np.zeros_like
    propose = scalar._propose
    scalar._propose = lambda *arguments: propose(*arguments) | {"jacobian": 0.0}
    assert drift(coefficients, draws) > Z and drift(scalar, draws) > Z


def assert_agree(fits, names):
    """Each later fit's posterior means are the first one's, within Monte Carlo error."""
    draws = (fit.idata.posterior.to_dataset()[names] for fit in fits)
    (first, first_error), *others = ((x.mean(("chain", "draw")), az.mcse(x)) for x in draws)
    for (mean, error), name in product(others, names):
        gap = abs(mean[name] - first[name])
        assert np.all(gap < Z * np.hypot(error[name], first_error[name])), name


def test_agrees_with_hmc_on_the_dependence():
    data = mx.simulate("M1", 6, 10, n_basis=2, mu=0, sigma=1, xi=0, bandwidth=50, random_seed=3)
    fixed = {"mu": 0.0, "log_sigma": 0.0, "xi": 0.0, "K_bandwidth": 50.0}
    options = {"n_basis": 2, "margins": "constant", "priors": fixed, "chains": 1}
    lengths = {"block": {"tune": 200, "draws": 1000}, "hmc": {"tune": 50, "draws": 120}}
    fits = [quick_fit(data, "M1", sampler=name, **own, **options) for name, own in lengths.items()]
    assert all(fit.convergence.parameters.at["alpha", "mcse"] < 0.03 for fit in fits)
    assert_agree(fits, ["alpha"])


@pytest.mark.long
def test_agrees_with_hmc_and_nuts():
    data = mx.simulate("M4", 6, 10, n_basis=3, variance=0.3, random_seed=3)
    options = {
        "priors": PRIORS
        | {"log_sigma_variance": 0.05, "log_sigma_length_scale": 50, "mu_length_scale": 50},
        "chains": 1,
        "margins_first": False,
    }
    fits = (
        quick_fit(data, sampler="block", tune=800, draws=2000, thin=3, **options),
        *(quick_fit(data, sampler=name, draws=600, **options) for name in ("hmc", "nuts")),
    )
    assert_agree(fits, ["alpha", "theta", "xi", "K_variance", "mu_variance", "mu", "log_sigma"])


@pytest.mark.usefixtures("interpreted")
@pytest.mark.long
def test_in_pm_sample_mixed_with_other_steps_and_under_spawn(joint):
    model = joint[0]

    def run(**where):
        with model:
            own = [model[name] for name in ("xi", "mu_mean", "alpha")]
            steps = mx.block_steps(vars=[rv for rv in model.free_RVs if rv not in own], clusters=2)
            steps += [
                pm.NUTS(own[:1], max_treedepth=2, early_max_treedepth=2),
                pm.Slice(own[1:2]),
                pm.Metropolis(own[2:]),
            ]
            quiet = {"progressbar": False, "compute_convergence_checks": False}
            return pm.sample(10, tune=25, chains=2, step=steps, random_seed=1, **quiet, **where)

    in_turn, spawned = run(cores=1), run(cores=2, mp_ctx="spawn")
    for name in ("A", "mu", "alpha"):
        np.testing.assert_array_equal(in_turn.posterior[name], spawned.posterior[name])
    assert 0 < in_turn.sample_stats["accept_A"].mean() < 1


def test_scales_adapt_during_tuning_only(joint):
    step = step_for(joint[0], "K_variance")
    point = joint[0].initial_point()
    step.setup_chain(np.random.default_rng(1), 600, 400)
    for _ in range(600):
        point, _ = step.step(point)
    step.stop_tuning()
    scale, accepted = step.log_scale.copy(), []
    for _ in range(400):
        point, (stats,) = step.step(point)
        accepted.append(stats["accept_K_variance"])
    assert step.log_scale == scale and 0.25 < np.mean(accepted) < 0.65


@pytest.mark.usefixtures("interpreted")
@pytest.mark.long
def test_unknown_variables_get_a_standard_step_and_resume_exactly(tmp_path):
    data, options = network("M4")[0], {"mu": "elevation", "margins": "constant"}
    kinds = [
        type(step).__name__ for step in mx.block_steps(mx.build_model(data, n_basis=3, **options))
    ]
    assert set(kinds) == {"ScalarWalk", "CoefficientWalk", "ClusterWalk", "NUTS"}
    options |= {"sampler": "block", "tune": 60, "chains": 1}
    quick_fit(data, draws=20, checkpoint=tmp_path, **options)
    resumed, whole = (
        quick_fit(data, draws=70, checkpoint=tmp_path, **options),
        quick_fit(data, draws=70, **options),
    )
    assert resumed.idata.posterior.identical(whole.idata.posterior)


def test_a_step_refuses_a_variable_it_cannot_take(joint):
    with pytest.raises(ValueError, match="one continuous scalar"):
        mx.ScalarWalk([joint[0]["mu"]], model=joint[0])


def test_a_step_leaves_the_other_variables_where_they_were(joint):
    """Their transforms depend on the one that moves, so the point must change to match."""
    steps = mx.block_steps(joint[0], clusters=2)
    terms, point = steps[0].terms, joint[0].initial_point()
    for seed, step in enumerate(steps * 3):
        step.rng, before = np.random.default_rng(seed), terms.from_point(point)
        point, _ = step.step(point)
        for name, value in terms.from_point(point).items():
            expected = terms.state_at(point).values if name == step.rv.name else before
            np.testing.assert_allclose(value, expected[name], rtol=1e-9, atol=1e-12)
