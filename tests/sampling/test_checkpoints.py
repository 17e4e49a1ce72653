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

import pymc_maxid as mx
from pymc_maxid.sampling import chains
from tests.support import network, quick_fit

BLOCK = {"sampler": "block", "tune": 100, "draws": 500, "chains": 1}
SCRIPT = f"""
import signal, sys
from pymc_maxid.sampling import chains
from tests.support import network, quick_fit
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit "ignore"
chains._TASK_SECONDS = (0.01, 0.01)
quick_fit(network("M4")[0], checkpoint=sys.argv[1], **{BLOCK})
"""


@pytest.fixture
def data():
    return network("M4")[0]


@pytest.fixture(scope="module")
def uninterrupted():
    return quick_fit(network("M4")[0], **BLOCK).idata.posterior


def test_real_kills_lose_nothing(data, uninterrupted, tmp_path):
    for files, how in ((1, signal.SIGINT), (4, signal.SIGKILL)):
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


def test_hmc_repeats_its_seed_and_extends_in_other_processes(data, m4_fit, tmp_path):
    quick_fit(data, draws=12, chains=1, checkpoint=tmp_path)
    extended = quick_fit(data, checkpoint=tmp_path, random_seed=None, cores=2)
    np.testing.assert_array_equal(extended.idata.posterior["A"], m4_fit.idata.posterior["A"])
    assert (extended.idata.posterior["alpha"][0] != extended.idata.posterior["alpha"][1]).all()


def test_other_runs_damage_and_later_formats_are_refused(data, tmp_path):
    small = BLOCK | {"tune": 0, "draws": 10, "checkpoint": tmp_path}
    quick_fit(data, **small)
    with pytest.raises(ValueError, match="other data"):
        quick_fit(data.isel(year=slice(1, None)), **small)
    with pytest.raises(ValueError, match="other model"):
        quick_fit(data, priors={"xi": 0.1}, **small)
    (tmp_path / "chain-0/state.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ValueError, match="damaged"):
        quick_fit(data, **small)
    (tmp_path / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="later pymc-maxid"):
        quick_fit(data, **small)


def test_format_1_continues_for_the_block_sampler_only(data, tmp_path):
    small = BLOCK | {"tune": 0, "draws": 10, "checkpoint": tmp_path}
    first, path = quick_fit(data, **small), tmp_path / "run.json"
    older = json.loads(path.read_text()) | {"format": 1}
    path.write_text(json.dumps(older))
    assert quick_fit(data, **small).idata.posterior.identical(first.idata.posterior)
    path.write_text(json.dumps(older | {"sampler": "nuts"}))
    with pytest.raises(ValueError, match="earlier version of NUTS"):
        quick_fit(data, **small | {"sampler": "nuts"})


def test_too_large_a_request_is_refused_with_its_size(data):
    with pytest.raises(MemoryError, match=r"needs about \d+\.\d GB.*fewer draws"):
        mx.fit(data, draws=10**9)
