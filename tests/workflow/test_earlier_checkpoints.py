"""Checkpoints that releases wrote. They stand for users' runs, and are never written again.

In format 2, of HMC and NUTS, chain 0 has kept a few draws and chain 1 is still tuning.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.workflow.resuming import begun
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
    fit = resume(folder, sampler, draws=8, **options)
    assert fit.settings["sampler"] == sampler
    for name in (name for name in batches[0] if not name.startswith("stat:")):
        before, after = np.concatenate([b[name] for b in batches]), fit.idata.posterior[name]
        np.testing.assert_allclose(after[0, : len(before)], before, rtol=1e-12)
    assert (np.ptp(fit.idata.posterior["xi"].values[:, -4:], axis=1) > 0).all()
    return fit


def test_hmc_continues_with_its_draws(folder):
    bumps = assert_continues(folder, "hmc").idata.sample_stats["bumps"]
    assert not bumps[0, 0] and bumps[:, -1].all()


def test_nuts_continues_but_not_under_another_prior(folder):
    with pytest.raises(ValueError, match=r"another model.*its priors"):
        resume(folder, "nuts", priors={"xi": pm.Normal.dist(0.0, 0.31)})
    assert_continues(folder, "nuts")


def test_the_block_sampler_continues_and_says_what_it_cannot_check(folder):
    with pytest.raises(ValueError, match=r"another model.*A, K_log"):
        resume(folder, "block", n_basis=4)
    with pytest.warns(UserWarning, match="too little to check every prior"):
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


def test_format_1_is_format_2_but_for_nuts(folder):
    for path in folder.glob("*/run.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 1}))
    assert begun(Checkpoint(folder / "block"))["model"] == "M4"
    with pytest.raises(ValueError, match="earlier version of NUTS"):
        resume(folder, "nuts")
