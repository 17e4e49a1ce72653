"""The verdict on chains that sit in separate modes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import genextreme

import pymc_maxid as mx
from pymc_maxid.diagnostics import stacking
from pymc_maxid.diagnostics.assessment import _mixing_problems
from pymc_maxid.model.structure.posterior import Posterior
from tests.support import fit_at, fit_of, network, short_chains


@cache
def structure():
    data = network("M4")[0]
    model = mx.build_model(data, n_basis=3, margins="constant")
    return fit_at(data, model, {})._posterior.structure


def in_modes(chains, apart, divergences=0, same_basis=False, bumps_from=None):
    """Each chain has its own basis and alpha. The chains' means of mu have the sd `apart`."""
    data, rng, shape = network("M4")[0], np.random.default_rng(1), (chains, 48)
    offsets = np.linspace(-1, 1, chains)[:, None]
    offsets /= offsets.std() or 1.0
    noise = rng.normal(size=shape)
    scalars = {
        "mu": 50 + apart * offsets + noise - noise.mean(axis=1, keepdims=True),
        "log_sigma": np.full(shape, 2.3),
        "xi": np.full(shape, 0.1),
        "alpha": rng.normal(0.5 + 0.05 * offsets, 0.002, shape),
        "theta": rng.normal(0.1, 0.01, shape),
    }
    draws = xr.Dataset({name: (("chain", "draw"), x) for name, x in scalars.items()})
    logs = 2 * rng.normal(size=(1 if same_basis else chains, 1, 24, 2))
    draws["K_log"] = ("chain", "draw", "station", "free_basis"), logs + np.zeros((*shape, 1, 1))
    draws["A"] = ("chain", "draw", "year", "basis"), rng.lognormal(size=(*shape, 40, 3))
    draws = draws.assign_coords(chain=range(chains), draw=range(48))
    diverging = np.arange(48 * chains).reshape(shape) < divergences
    stats = xr.Dataset({"diverging": (("chain", "draw"), diverging)}, draws.coords)
    if bumps_from is not None:
        stats["bumps"] = (stats["draw"] >= bumps_from).broadcast_like(stats["diverging"])
    return fit_of(Posterior(data, structure(), draws), stats, model="M4")


@pytest.mark.filterwarnings("ignore::pymc_maxid.LevelWarning")
def test_several_modes_say_what_is_stable_and_what_is_not():
    fit = in_modes(8, 0.5)
    convergence, verdict = fit.convergence, fit.convergence.verdict
    assert fit.stable and not fit.converged and verdict.startswith("SEVERAL MODES")
    assert "not the exact posterior" in verdict and "Run more draws" not in verdict
    assert "Stable by that measure: mu, theta. Not stable: alpha," in verdict
    assert convergence.parameters["mcse"]["mu"] == pytest.approx(0.5 / np.sqrt(7))
    with pytest.warns(mx.ConvergenceWarning, match="several modes.*Its mean is stable"):
        levels = fit.return_level()
    assert (levels.attrs["status"], levels.attrs["stable"]) == ("several modes", 1)
    assert convergence.relative_error == pytest.approx(0.5 / np.sqrt(7) / levels[..., 0].std())


def test_a_narrow_miss_does_not_read_as_the_limit():
    table = pd.DataFrame({"r_hat": [1.054, 1.2], "ess_bulk": [199.6, 12.3]}, ["near", "far"])
    assert _mixing_problems(table, table[:0], 1) == [
        "R-hat is above 1.05 for near (1.0540), far (1.20).",
        "Bulk ESS is below 200 for near (199.60), far (12).",
    ]


@pytest.mark.parametrize(("bumps_from", "doubted"), [(None, True), (5, True), (0, False)])
def test_the_basis_scales_are_doubted_unless_every_draw_had_bumps(bumps_from, doubted):
    verdict = in_modes(8, 0.5, bumps_from=bumps_from).convergence.verdict
    assert ("variance and range tend to come out too low" in verdict) == doubted


@pytest.mark.parametrize(
    ("fault", "stable", "words"),
    [
        ({"chains": 3, "apart": 0.7}, False, "not stable: their Monte Carlo error"),
        ({"chains": 1, "apart": 0.0}, False, "Run more draws"),
        ({"chains": 8, "apart": 0.5, "divergences": 5}, True, "diverged"),
        ({"chains": 8, "apart": 0.5, "same_basis": True}, True, "Run more draws"),
        # The mean of so many chains is stable, though none of them explores.
        ({"chains": 16, "apart": 10.0}, True, "cover too little"),
    ],
)
def test_modes_excuse_no_other_fault(fault, stable, words):
    fit = in_modes(**fault)
    assert fit.stable == stable and fit.convergence.status == "not to be trusted"
    assert fit.convergence.verdict.startswith("NOT CONVERGED") and words in fit.convergence.verdict


@pytest.mark.parametrize(("first", "stable"), [(0.125, True), (0.93, False)])
def test_stacking_on_one_chain_is_not_stable(first, stable, monkeypatch, tmp_path):
    weights = np.r_[first, np.full(7, (1 - first) / 7)]
    monkeypatch.setattr(stacking, "stacking_weights", lambda *_: weights)
    in_modes(8, 0.5).stack_chains().save(tmp_path / "stacked.nc")
    status = mx.load(tmp_path / "stacked.nc").convergence.status
    assert status == ("several modes" if stable else "not to be trusted")


@short_chains
def test_a_scores_error_is_the_jackknife_over_chains_that_disagree():
    train, test = (part.isel(year=slice(3), station=slice(2, 4)) for part in network("M4"))
    model = mx.build_model(train, "independent", margins="constant")
    fits = [fit_at(train, model, {"mu": mu, "log_sigma": 2.3, "xi": 0.1}) for mu in (45.0, 52.0)]
    draws = xr.concat([f._posterior.draws for f in fits], "chain").assign_coords(chain=[0, 1])
    both = fit_of(Posterior(train, fits[0]._posterior.structure, draws))
    alone = [np.nansum(genextreme(-0.1, mu, np.exp(2.3)).logpdf(test["maxima"])) for mu in (45, 52)]
    assert both.log_score(test).mcse == pytest.approx(np.ptp(alone) / 2)
