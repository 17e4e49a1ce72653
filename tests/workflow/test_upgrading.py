"""Checkpoints that releases wrote. They stand for users' runs, and are never written again.

In format 2, of HMC and NUTS, chain 0 has kept a few draws and chain 1 is still tuning.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.model.formulas import Design
from pymc_maxid.workflow import upgrading
from pymc_maxid.workflow.plan import make_plan
from tests.networks import made_up
from tests.support import OPTIONS, short_chains

pytestmark = short_chains
ARCHIVE = Path(__file__).parents[1] / "reference/checkpoints-format-2.zip"


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    return tmp_path


def resume(folder, sampler, **options):
    """The settings are left to the checkpoint, as in a call that relied on the old defaults."""
    model = "gev-gp" if sampler == "nuts" else "M4"
    data, quiet = xr.load_dataset(folder / f"{model}.nc"), {"cores": 1, "progressbar": False}
    return mx.fit(data, model, checkpoint=folder / sampler, **quiet | OPTIONS[model] | options)


def assert_continues(folder, sampler, **options):
    batches = [dict(np.load(path)) for path in sorted(folder.glob(f"{sampler}/chain-0/draws-*"))]
    with pytest.warns(UserWarning, match="too little to check every prior"):
        fit = resume(folder, sampler, draws=8, **options)
    assert not fit.settings["margins_first"]
    assert fit.settings["sampler"] == sampler
    for name in (name for name in batches[0] if not name.startswith("stat:")):
        before, after = np.concatenate([b[name] for b in batches]), fit.idata.posterior[name]
        np.testing.assert_allclose(after[0, : len(before)], before, rtol=1e-12)
    assert (np.ptp(fit.idata.posterior["xi"].values[:, -4:], axis=1) > 0).all()
    return fit


def test_hmc_continues_with_its_draws(folder):
    bumps = assert_continues(folder, "hmc").idata.sample_stats["bumps"]
    assert not bumps[0, 0] and bumps[:, -1].all()


def test_nuts_continues_and_is_then_a_checkpoint_like_any_other(folder):
    first = assert_continues(folder, "nuts").idata.posterior.dataset
    xr.testing.assert_equal(resume(folder, "nuts", draws=8).idata.posterior.dataset, first)


def test_the_block_sampler_continues_and_a_refusal_changes_nothing(folder):
    before = {path: path.read_bytes() for path in folder.glob("block/**/*.*")}
    with pytest.raises(ValueError, match=r"another model.*A, K_log"):
        resume(folder, "block", n_basis=4)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert_continues(folder, "block", chains=1)


@pytest.mark.usefixtures("uncompiled")
def test_a_margins_first_run_of_format_3_keeps_its_draws_and_goes_on(tmp_path):
    shutil.unpack_archive(ARCHIVE.with_name("checkpoints-format-3.zip"), tmp_path)
    before = np.load(tmp_path / "hybrid/chain-0/draws-00000000.npz")
    before, data = dict(before), xr.load_dataset(tmp_path / "hybrid.nc")
    quiet = {"chains": 1, "cores": 1, "progressbar": False}
    fit = mx.fit(data, "hybrid", n_basis=3, checkpoint=tmp_path / "hybrid", draws=8, **quiet)
    for name in ("mu", "xi", "alpha", "A"):
        after = fit.idata.posterior[name].values[0]
        np.testing.assert_array_equal(after[:4], before[name])
        assert (np.ptp(after[4:], axis=0) > 0).all()
    stats = fit.idata.sample_stats
    np.testing.assert_array_equal(stats["unsettled"][0, :4], before["stat:unsettled"])
    assert stats["unweighted"].shape == (1, 8) and not stats["unsettled"][0, 4:].any()


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("run", "options", "model", "tunes_again"),
    [
        ("default", {"n_basis": 3}, "M4", False),
        ("margins", {"model": "independent"}, "independent", True),
        ("risk", {"model": "risk"}, "risk", False),
    ],
)
def test_the_last_runs_of_format_3_go_on(run, options, model, tunes_again, tmp_path):
    """The first did not name its model, and so must not become one of today's default."""
    shutil.unpack_archive(ARCHIVE.with_name("checkpoints-format-3-later.zip"), tmp_path)
    before = dict(np.load(tmp_path / run / "chain-0/draws-00000000.npz"))
    data, quiet = xr.load_dataset(tmp_path / "data.nc"), {"cores": 1, "progressbar": False}
    for draws in (6, 8):
        fit = mx.fit(data, checkpoint=tmp_path / run, chains=1, draws=draws, **options, **quiet)
    assert (fit.settings["model"], fit.settings["margins_first"]) == (model, model != "M4")
    for name in (name for name in before if not name.startswith("stat:")):
        after = fit.idata.posterior[name].values[0]
        np.testing.assert_array_equal(after[:4], before[name])
        assert np.isfinite(after).all()
    steps = fit.idata.sample_stats["step_size"].values[0]
    assert (steps[4:].max() != steps[:4].max()) == tunes_again


def test_an_earlier_margins_first_fit_opens_and_says_what_it_lacks():
    fit = mx.load(ARCHIVE.with_name("format-4-risk.nc"))
    assert fit.settings["margins_first"] and "by Laplace's method" in fit.convergence.verdict
    assert "posterior" in repr(fit.idata)
    assert np.isfinite(fit.idata.posterior_predictive["maxima"]).all()
    with pytest.raises(ValueError, match="lacks its unwidened draws"):
        fit.idata.log_likelihood["maxima"].to_numpy()


def test_draws_that_did_not_settle_are_still_named():
    stats = xr.Dataset({"unsettled": ("draw", [True, False, True])})
    (caution,) = upgrading._typed_settings({"model": "hybrid"}, stats)["cautions"]
    assert "kept 2 draw" in caution


def test_an_earlier_run_takes_no_station_column_and_loses_no_value(tmp_path):
    shutil.unpack_archive(ARCHIVE.with_name("checkpoints-format-3-later.zip"), tmp_path)
    data = made_up("rivers")
    data["maxima"][:, 0] = data["maxima"].values[:, 1]
    earlier = upgrading.checkpoint_settings(Checkpoint(tmp_path / "risk"))
    settings = make_plan(data, "risk", earlier=earlier).settings
    assert not settings.left_out and "area" not in str(settings.chosen)


def test_an_earlier_formula_keeps_its_xor():
    old = {"kind": "covariates", "formula": "I(k^2)", "centres": {"I(k ^ 2)": 0.0}}
    new, data = upgrading._with_xor_spelled_out(old), made_up(n=8)
    data = data.assign(k=("station", np.arange(8)))
    (label,) = new["centres"]
    found = Design(new["formula"], data).columns(None, data["year"].values[-1:])[label]
    np.testing.assert_array_equal(found.ravel(), np.arange(8) ^ 2)
