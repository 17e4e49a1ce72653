import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from pymc_maxid.inference.running import chains
from pymc_maxid.inference.running.checkpoint import Checkpoint
from tests.support import long, network, quick_fit

BLOCK = {"sampler": "block", "tune": 10, "draws": 40, "chains": 1}
SMALL = BLOCK | {"model": "M1", "n_basis": 2, "margins": "constant", "tune": 0, "draws": 5}
SCRIPT = f"""
import signal, sys
from pymc_maxid.inference.running import chains
from pymc_maxid.inference.block import chain as block
from tests.support import network, quick_fit
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit "ignore"
chains._TASK_SECONDS, block._SWEEPS = (0.01, 0.01), 5
quick_fit(network("M4")[0], checkpoint=sys.argv[1], **{BLOCK | {"draws": 5000}})
"""


@pytest.fixture
def data():
    return network("M4")[0]


@pytest.fixture(scope="module", autouse=True)
def saves_often():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pymc_maxid.inference.block.chain._SWEEPS", 5)
        yield


@pytest.fixture(scope="module")
def uninterrupted(saves_often):
    return quick_fit(network("M4")[0], **BLOCK).idata.posterior


@pytest.mark.parametrize("signals", [["SIGKILL"], long(["SIGINT", "SIGKILL"])], ids="-".join)
def test_real_kills_lose_nothing(signals, data, uninterrupted, tmp_path):
    # A file of draws counts once the state after it is saved, as the next file shows.
    for files, name in zip((2, 4), signals, strict=False):
        how = getattr(signal, name)
        command = [sys.executable, "-c", SCRIPT, tmp_path]
        with subprocess.Popen(
            command, cwd=Path(__file__).parents[2], stderr=subprocess.DEVNULL
        ) as run:
            while len(list(tmp_path.glob("chain-0/draws-*"))) < files and run.poll() is None:
                time.sleep(0.01)
            run.send_signal(how)
        assert run.returncode == -how
    first = tmp_path / "chain-0/draws-00000000.npz"
    written = first.stat().st_mtime_ns
    assert quick_fit(data, checkpoint=tmp_path, **BLOCK).idata.posterior.identical(uninterrupted)
    assert first.stat().st_mtime_ns == written


def test_a_full_disk_loses_nothing(data, uninterrupted, tmp_path, monkeypatch):
    writes, sync = iter(range(8)), os.fsync

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(chains, "_TASK_SECONDS", (0.01, 0.01))
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="make room"):
            quick_fit(data, checkpoint=tmp_path, **BLOCK)
    assert quick_fit(data, checkpoint=tmp_path, **BLOCK).idata.posterior.identical(uninterrupted)


def test_hmc_repeats_its_seed_and_extends_in_other_processes(data, tmp_path):
    expected = quick_fit(data, tune=40, draws=24).idata.posterior["A"]
    quick_fit(data, tune=40, draws=12, chains=1, checkpoint=tmp_path)
    extended = quick_fit(data, tune=40, draws=24, checkpoint=tmp_path, random_seed=None, cores=2)
    np.testing.assert_array_equal(extended.idata.posterior["A"], expected)
    assert (extended.idata.posterior["alpha"][0] != extended.idata.posterior["alpha"][1]).all()


def test_other_runs_damage_and_later_formats_are_refused(data, tmp_path):
    small = SMALL | {"checkpoint": tmp_path}
    quick_fit(data, **small)
    with pytest.raises(ValueError, match="other data"):
        quick_fit(data.isel(year=slice(1, None)), **small)
    with pytest.raises(
        ValueError, match=r"priors: not given there, {'xi': 0.1} here.*thin: 1 there"
    ):
        quick_fit(data, priors={"xi": 0.1}, thin=2, **small)
    (tmp_path / "chain-0/state.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ValueError, match="damaged"):
        quick_fit(data, **small)
    (tmp_path / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="later pymc-maxid"):
        quick_fit(data, **small)


def test_settings_left_open_are_the_checkpoints(data, tmp_path):
    first = quick_fit(data, checkpoint=tmp_path, **SMALL | {"tune": 3, "target_accept": 0.7})
    unset = dict.fromkeys(("sampler", "tune", "thin", "target_accept", "random_seed"))
    again = quick_fit(data, checkpoint=tmp_path, **SMALL | unset)
    assert again.idata.posterior.identical(first.idata.posterior)
    assert all(again.settings[name] == first.settings[name] for name in unset)


def test_a_start_that_failed_binds_nothing(data, tmp_path):
    with pytest.raises(ValueError, match="no probability"):
        quick_fit(data, checkpoint=tmp_path, initvals={"xi": -0.9}, **SMALL)
    quick_fit(data, checkpoint=tmp_path, **SMALL)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.warns(UserWarning, match="no locks"), Checkpoint(tmp_path).claim():
        pass


def test_any_name_can_be_saved(tmp_path):
    checkpoint, draws = Checkpoint(tmp_path), {"file": np.ones(2), "allow_pickle": np.zeros(2)}
    checkpoint.save(0, {"kept": np.array(2)}, 0, draws)
    np.testing.assert_equal(list(checkpoint.draws(0, 2)), [(0, draws)])


def test_a_checkpoint_in_use_is_refused(tmp_path):
    with Checkpoint(tmp_path).claim(), pytest.raises(ValueError, match="Another process"):
        Checkpoint(tmp_path).claim().__enter__()
