import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.starts import Start
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc import transition
from pymc_maxid.inference.hmc.adaptation import Adaptation, _overstretch
from pymc_maxid.inference.hmc.gradient_chain import GradientChain
from pymc_maxid.inference.hmc.metric import Metric
from pymc_maxid.inference.hmc.transition import hmc_transition
from pymc_maxid.inference.moves import coefficients
from pymc_maxid.inference.moves.reference_swaps import ReferenceSwaps
from pymc_maxid.model.graph.variables import stacked
from pymc_maxid.workflow.plan import make_plan
from tests.inference.test_block import INTERPRETED, PRIORS
from tests.support import Z, long, network, quick_fit, short_chains

pytestmark = short_chains


@pytest.mark.parametrize(("step", "steps"), [(0.8, 8), (0.55, 26), (1.1, 48)])
def test_a_transition_keeps_exact_draws_exact(step, steps):
    """Steps are so long that many trajectories fail, some at the wall."""
    rng, truth = np.random.default_rng(1), stats.gumbel_r()
    before, after, diverged = truth.rvs((3000, 2), random_state=rng), [], 0
    for origin in before:

        def density(y, origin=origin):
            tail = np.exp(np.minimum(-origin - y, 200.0))
            return -(origin + y + tail).sum(), tail - 1.0

        move, own = hmc_transition(density, 2, step, steps, rng)
        after.append(origin + move)
        diverged += own["diverging"]
    assert 0.1 < np.mean(after != before) < 0.98 and (diverged or step < 1)
    for statistic in (lambda x: x, np.square, truth.cdf, truth.logpdf):
        change = (statistic(np.array(after)) - statistic(before)).sum(axis=1)
        assert abs(change.mean()) < Z * stats.sem(change)


def between_walls(x):
    x = np.clip(x, -1e9, 1e9)
    return -(x**8).sum(), -8.0 * x**7


def moves_between_walls(retries, count):
    """One transition from each exact draw: the changes in the log-density, and the statistics."""
    rng, changes, rows = np.random.default_rng(1), [], []
    for x in stats.gennorm(8).rvs((count, 1), random_state=rng):
        own = hmc_transition(lambda y, x=x: between_walls(x + y), 1, 0.75, 2, rng, retries)[1]
        changes.append(own["lp"] - between_walls(x)[0])
        rows.append(own)
    return np.array(changes), stacked(rows)


def test_retries_cure_divergences_and_keep_exact_draws_exact(monkeypatch):
    plain, (changes, own) = moves_between_walls(0, 300)[1], moves_between_walls(3, 12_000)
    assert plain["diverging"].mean() > 0.2 and own["diverging"].mean() < 0.01
    assert own["accepted"][own["step_size"] < 0.75].mean() > 0.1
    assert abs(changes.mean()) < Z * stats.sem(changes)
    # Without the check from the far end, draws drift toward the walls.
    monkeypatch.setattr(transition, "_diverges_backward", lambda *_: True)
    changes = moves_between_walls(3, 12_000)[0]
    assert changes.mean() < -Z * stats.sem(changes)


def test_the_check_of_a_retry_retraces_the_trajectory():
    rng = np.random.default_rng(1)
    x, visited = rng.uniform(-1.0, 1.0, 30), []

    def recorded(y):
        visited.append(y)
        return between_walls(y)

    start = transition.phase(x, rng.standard_normal(30), *between_walls(x))
    end = transition._leapfrog(recorded, start, 0.025, 40)[0]
    assert not transition._diverges_backward(recorded, end, 0.025, 40)
    np.testing.assert_allclose(visited[40:], [*visited[38::-1], x])


@pytensor.config.change_flags(numba__fastmath=False)  # as chains do, so their compiled code serves
@pytest.mark.parametrize("symmetric", [False, long(True)])
def test_the_target_is_the_posterior_with_a_normal_slack(symmetric):
    """Its density, over a Jacobian by finite differences, against PyMC's own log-density."""
    model = mx.build_model(network("M4")[0], n_basis=3, symmetric_basis=symmetric)
    target, rng, guess = Target(model), np.random.default_rng(1), Start(model, {})
    coordinates, centre = Adaptation(target, None).first(
        target.complete(guess.values), guess.information
    )
    natural = pm.model.transform.conditioning.remove_value_transforms(model)
    logp, gaps = natural.compile_logp(mode=INTERPRETED), []
    for _ in range(3):
        values = target.values(
            centre + 0.3 * coordinates.metric.scale * rng.standard_normal(target.size)
        )
        flat = np.concatenate([x.ravel() for x in values.values()] + [rng.standard_normal(24)])

        def position(flat, values=values):
            *parts, slack = np.split(flat, np.cumsum([x.size for x in values.values()]))
            given = {n: p.reshape(x.shape) for (n, x), p in zip(values.items(), parts, strict=True)}
            return target.position(given, [slack])

        steps = np.diag(1e-6 * np.abs(flat))
        jacobian = [(position(flat + h) - position(flat - h)) / (2 * h.sum()) for h in steps]
        ours = target.logp_and_gradient(position(flat))[0] + np.linalg.slogdet(jacobian)[1]
        gaps.append(ours - logp(values) - stats.norm.logpdf(flat[-24:]).sum())
    assert np.ptp(gaps) < 1e-4


def test_only_the_margins_funnel_is_left_unstretched():
    target = Target(mx.build_model(network("M4")[0], n_basis=3))
    factors = _overstretch(target)
    assert {name for name, at in target.slices.items() if (factors[at] == 1).all()} == {
        f"{field}_{part}"
        for field in ("mu", "log_sigma")
        for part in ("mean", "variance", "length_scale")
    }


@pytensor.config.change_flags(numba__fastmath=False)
def test_coordinates_follow_a_relabelling():
    """Free functions have one prior, so reordering them and the coordinates changes no step."""
    model = mx.build_model(network("M4")[0], n_basis=3)
    target, rng, guess = Target(model), np.random.default_rng(1), Start(model, {})
    adaptation = Adaptation(target, coefficients.find_coefficients(target, LogDensities(model)))
    state, centre = adaptation.first(target.complete(guess.values), guess.information)
    anchors, shear = rng.standard_normal((2, 2, target.size)) / target.size
    scale = state.metric.scale * rng.uniform(0.5, 1.0, target.size)
    state = state._replace(metric=Metric(scale, np.arange(target.size), anchors, shear))
    values, order = target.values(centre), np.array([1, 0, 2])

    def uphill(state, values):
        position, metric = target.position(values), state.metric
        step = metric.push(metric.pull(target.logp_and_gradient(position)[1]))
        return target.values(position + 0.01 * step)

    def reordered(values):
        return values | {"K_log": values["K_log"][:, order[:2]], "A": values["A"][:, order]}

    expected = reordered(uphill(state, values))
    found = uphill(adaptation.relabelled(state, order), reordered(values))
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, atol=1e-8)

    # A detour by other references must leave no trace.
    moved, cycle = state, np.array([1, 2, 0])
    for _ in range(3):
        moved = adaptation.relabelled(moved, cycle)
    for ours, first in zip(*((*c.metric, *c.fields["K_log"]) for c in (moved, state)), strict=True):
        np.testing.assert_allclose(ours, first, rtol=1e-12)


@pytensor.config.change_flags(numba__fastmath=False)
def test_nothing_adapts_after_the_warm_up_and_a_divergence_past_the_retries_counts():
    model, rng = mx.build_model(network("M4")[0], n_basis=3), np.random.default_rng(1)
    chain = GradientChain(model, "hmc", tune=0)
    state, diverged = chain.start(rng, {})._replace(step_size=300.0), []
    for _ in range(10):
        state, _, own = chain.advance(state, rng)
        diverged.extend(own["diverging"])
    assert state.step_size == 300.0 and all(diverged)


@pytest.mark.parametrize(
    ("years", "options", "expected"),
    [
        (299, {}, 0.95),
        (300, {}, 0.85),
        (299, {"target_accept": 0.7}, 0.7),
        (299, {"sampler": "block"}, 0.85),
    ],
)
def test_weak_data_get_shorter_steps_unless_told_otherwise(years, options, expected):
    data = mx.simulate("gev-gp", 10, years, random_seed=1)
    assert make_plan(data, "M4", n_basis=3, **options).settings.target_accept == expected


@pytest.mark.parametrize(
    ("years", "options", "expected"),
    [
        (1000, {}, (8, 160, 75)),
        (1000, {"chains": 12}, (12, 160, 75)),
        (999, {}, (2, 400, 800)),
        (1000, {"chains": 4}, (4, 400, 800)),
        (1000, {"draws": 50}, (2, 400, 50)),
        (1000, {"margins_first": None}, (4, 250, 150)),
        (999, {"margins_first": None}, (2, 300, 200)),
        (1000, {"model": "M2"}, (2, 300, 500)),
        (1000, {"earlier": {"tune": 400}}, (2, 400, 800)),
        (1000, {"earlier": {"tune": 300, "short_chains": True}, "draws": 200}, (8, 300, 200)),
    ],
)
def test_a_learnt_basis_on_a_large_network_gets_many_short_chains(years, options, expected):
    options = {"model": "M4", "n_basis": 3, "margins_first": False} | options
    settings = make_plan(mx.simulate("independent", 10, years), **options).settings
    assert (settings.chains, settings.tune, settings.draws) == expected


@pytest.fixture(scope="module")
def joint():
    """A tiny model with deep basis functions, and exact draws of its variables and data."""
    priors = PRIORS | {"K_variance": pm.LogNormal.dist(2.5, 0.5)}
    model = mx.build_model(mx.simulate("M4", 5, 3, random_seed=1), n_basis=3, priors=priors)
    return model, pm.draw(model.basic_RVs, 400, random_seed=1, mode=INTERPRETED)


def drift(joint, kind):
    """Geweke's test: from an exact posterior draw, a valid move changes nothing on average."""
    model, (*variables, maxima) = joint
    terms, rng, changes = LogDensities(model), np.random.default_rng(2), []
    basis = ReferenceSwaps(terms, "K_log", terms.reading.coefficients)

    def move(state, rng):
        moved, order = basis.move(state, rng)
        assert np.array_equal(moved.values["A"], state.values["A"][:, order])
        return moved

    if kind == "coefficients":
        move = coefficients.find_coefficients(Target(model), terms).move

    def statistics(state):
        logs = [np.log(state.values[name]) for name in ("A", "K_variance", "K_length_scale")]
        x = [*logs, state.values["K_log"]]
        return np.array(
            [*map(np.mean, x), *(np.mean(v**2) for v in x), state.likelihood()[0].sum()]
        )

    for i, values in enumerate(zip(*variables, strict=True)):
        terms.maxima = np.where(np.eye(3, 5), np.nan, maxima[i])
        before = State(
            terms, dict(zip(map(str, terms.inputs), map(np.asarray, values), strict=True))
        )
        changes.append(statistics(move(before, rng)) - statistics(before))
    assert np.mean(np.array(changes)[:, -1] != 0) > 0.25
    return np.abs(np.mean(changes, axis=0) / (stats.sem(changes) + 1e-12)).max()


@pytest.mark.parametrize("kind", ["coefficients", "swaps"])
def test_moves_between_trajectories_leave_the_posterior_invariant(joint, kind):
    assert drift(joint, kind) < Z


def test_invariance_fails_without_the_priors(joint, monkeypatch):
    monkeypatch.setattr(coefficients.hougaard, "logpdf", lambda logs, *_: np.zeros_like(logs))
    monkeypatch.setattr(LogDensities, "logp", lambda *_: np.zeros(()))
    assert drift(joint, "coefficients") > Z and drift(joint, "swaps") > Z


def test_nuts_also_samples_the_copula(copula_fit):
    assert copula_fit.settings["sampler"] == "hmc"
    fit = quick_fit(network("gev-gp")[0], "gev-gp", sampler="nuts", margins_first=False, chains=1)
    ours, theirs = (f.convergence.parameters.loc["xi"] for f in (fit, copula_fit))
    error = np.sqrt(sum(row["sd"] ** 2 / row["ess_bulk"] for row in (ours, theirs)))
    assert abs(ours["mean"] - theirs["mean"]) < Z * error
