import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.moves import regional
from pymc_maxid.inference.moves.regional import find_regional_moves
from tests.inference.test_block import INTERPRETED
from tests.support import Z


def tiny_model(symmetric=False, years=3, location=lambda K: 0.0):
    data = mx.simulate("independent", 8, years, random_seed=1)
    with pm.Model(coords=mx.coords(data, n_basis=3)) as model:
        K = mx.LogGPBasis("K", data, variance=4.0, length_scale=80.0, symmetric=symmetric)
        A = mx.Hougaard("A", 0.5, 0.1, dims=("year", "basis"))
        mx.MaxIdGEV("maxima", location(K), 1.0, 0.0, K, A, 0.5, 0.1, observed=data["maxima"])
    return model


def drift(symmetric):
    """Geweke's test: from an exact posterior draw, a valid move changes nothing on average."""
    model, rng, changes = tiny_model(symmetric), np.random.default_rng(2), []
    terms, field = LogDensities(model), model.free_RVs[0].name
    bumps = find_regional_moves(Target(model), terms)
    draws = pm.draw(model.basic_RVs, 300, random_seed=1, mode=INTERPRETED)

    def statistics(state):
        x = state.values[field]
        return np.array(
            [x.mean(), np.mean(x**2), *(state.log_density([n]) for n in (field, "maxima"))]
        )

    for x, A, terms.maxima in zip(*draws, strict=True):
        before = State(terms, {field: x, "A": A})
        changes.append(statistics(bumps.move(before, rng)) - statistics(before))
    return np.abs(np.mean(changes, axis=0) / stats.sem(changes)).max()


@pytest.mark.parametrize("symmetric", [False, True])
def test_bumps_leave_the_posterior_invariant(symmetric):
    assert drift(symmetric) < Z


def test_invariance_fails_if_bumps_are_taken_too_readily(monkeypatch):
    monkeypatch.setattr(regional, "_accepted_in_turn", lambda margins, _: margins > -1.0)
    assert drift(False) > Z


class NoLuck(np.random.Generator):
    def standard_exponential(self, size):
        return np.zeros(size)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_gains_add_up_to_the_change_in_the_models_density(symmetric, monkeypatch):
    model, gains, in_turn = tiny_model(symmetric), [], regional._accepted_in_turn

    def noted(margins, couplings):
        taken = in_turn(margins, couplings)
        given_earlier = margins - taken @ np.triu(couplings, 1)
        assert np.array_equal(taken, given_earlier > 0.0)
        gains.extend(given_earlier[taken])
        return taken

    monkeypatch.setattr(regional, "_accepted_in_turn", noted)
    terms, names = LogDensities(model), [rv.name for rv in model.basic_RVs]
    values = pm.draw(model.free_RVs, random_seed=1, mode=INTERPRETED)
    before = State(terms, dict(zip(names, values, strict=False)))
    after = find_regional_moves(Target(model), terms).move(before, NoLuck(np.random.PCG64(1)))
    assert len(gains) > 10
    assert sum(gains) == pytest.approx(after.log_density(names) - before.log_density(names))


def test_a_basis_that_does_other_work_or_is_large_gets_no_bumps():
    def bumps(model):
        return find_regional_moves(Target(model), LogDensities(model))

    assert bumps(tiny_model(location=lambda K: K[:, 0])) is None
    assert bumps(tiny_model(years=1250)) is None
    with tiny_model() as model:
        pm.Potential("penalty", -model["K"][0, 0])
    assert bumps(model) is None
