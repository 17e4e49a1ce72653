import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import pymc_maxid as mx
from tests.support import long, network, quick_fit, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]
TINY = {
    "model": "M3",
    "n_basis": 2,
    "margins": "constant",
    "sampler": "block",
    "tune": 5,
    "draws": 10,
    "thin": 1,
}


def test_finished_fits_are_kept_and_a_failure_loses_nothing(tmp_path):
    good = {"data": network("M4")[0], **TINY}
    jobs = {"bad": good | {"n_basis": 1}, "../a/b": good}
    with pytest.warns(UserWarning, match="'bad' failed.*n_basis"):
        paths = mx.fit_many(jobs, tmp_path, cores=1)
    assert list(paths) == ["../a/b"] and list(tmp_path.iterdir()) == [paths["../a/b"]]
    written = paths["../a/b"].stat().st_mtime_ns
    assert mx.fit_many({"../a/b": good}, tmp_path, cores=1) == paths
    with pytest.warns(UserWarning, match="other tune"):
        assert not mx.fit_many({"../a/b": good | {"tune": 30}}, tmp_path, cores=1)
    assert paths["../a/b"].stat().st_mtime_ns == written


@pytest.mark.parametrize("spatial", [False, long(True)])
def test_cross_validation_scores_every_station_once(spatial, tmp_path):
    data = network("M4")[0]
    table = mx.cross_validate(data, {"M3": TINY}, 2, spatial=spatial, folder=tmp_path, cores=1)
    fits = [mx.load(path) for path in sorted(tmp_path.glob("*.nc"))]
    assert sorted(s for fit in fits for s in fit.data["station"].values) == sorted(
        data["station"].values
    )
    total = fits[0].log_score(fits[1].data).total + fits[1].log_score(fits[0].data).total
    assert table.at["M3", "score"] == pytest.approx(total)
    west, east = sorted(fit.data["lon"].mean().item() for fit in fits)
    assert (east - west > 0.7) == spatial


@pytest.mark.long
def test_dask_gives_the_same_draws_though_a_worker_dies(tmp_path):
    job = {"data": network("M4")[0], **TINY, "draws": 100, "random_seed": 1}
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        workers = {
            str(i): subprocess.Popen([*command, "--name", str(i)], stderr=subprocess.DEVNULL)
            for i in range(2)
        }
        killed = []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 120
            while not killed and time.monotonic() < deadline:
                busy = [w.name for w in list(cluster.scheduler.workers.values()) if w.processing]
                if busy and any(tmp_path.glob("*.checkpoint/chain-*/state.npz")):
                    killed.append(workers[str(busy[0])].kill())
                time.sleep(0.01)

        try:
            client.wait_for_workers(2, timeout=120)
            killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
            killer.start()
            paths = mx.fit_many(
                {"a": job, "b": job | {"random_seed": 2}},
                tmp_path,
                executor=cluster.scheduler_address,
            )
            assert killed and len(client.nthreads()) == 1
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    np.testing.assert_array_equal(
        mx.load(paths["a"]).idata.posterior["A"], quick_fit(**job).idata.posterior["A"]
    )
    assert len(paths) == 2
