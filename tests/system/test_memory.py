import sys

import psutil
import pytest

import pymc_maxid as mx
from pymc_maxid.system import memory
from pymc_maxid.workflow.plan import make_plan
from tests.support import network

GB = 10**9
NO_LIMIT = 9223372036854771712


def in_groups(tmp_path, monkeypatch, membership, root, kind, files):
    """Stand in for /proc/self and for a cgroup file system mounted from `root` on."""
    (tmp_path / "cgroup").write_text(membership)
    mount = f"36 32 0:33 {root} {tmp_path / 'fs'} rw,relatime shared:9 - {kind} {kind} rw\n"
    (tmp_path / "mountinfo").write_text("23 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mount)
    for name, content in files.items():
        (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fs" / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)


def test_a_slurm_job_under_cgroup_v1(tmp_path, monkeypatch):
    files = {
        "memory.limit_in_bytes": NO_LIMIT,
        "slurm/job_7/memory.limit_in_bytes": 4000,
        "slurm/job_7/memory.usage_in_bytes": 1500,
        "slurm/job_7/memory.stat": "inactive_file 0\ntotal_inactive_file 500",
        "slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
    }
    membership = "5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0\n0::/\n"
    in_groups(tmp_path, monkeypatch, membership, "/", "cgroup", files)
    assert memory.available_bytes() == 3000


def test_the_tightest_of_nested_groups_under_cgroup_v2(tmp_path, monkeypatch):
    files = {
        "jobs/memory.max": 9000,
        "jobs/memory.current": 7000,
        "jobs/7/memory.max": 4000,
        "jobs/7/memory.high": "max",
        "jobs/7/memory.current": 1000,
        "jobs/7/task/memory.max": "max",
    }
    in_groups(tmp_path, monkeypatch, "0::/jobs/7/task\n", "/", "cgroup2", files)
    assert memory.available_bytes() == 2000


def test_a_container_sees_only_its_own_group(tmp_path, monkeypatch):
    files = {"memory.limit_in_bytes": 4000, "memory.usage_in_bytes": 1000}
    in_groups(tmp_path, monkeypatch, "4:memory:/docker/abc\n", "/docker/abc", "cgroup", files)
    assert memory.available_bytes() == 3000
    with pytest.raises(MemoryError):
        memory.require(2000, "This", "", in_workers=2000)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_the_address_space():
    data, process = network("M4")[0], psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + GB // 4, before[1]))
    try:
        assert memory.available_bytes() <= GB // 4
        memory.require(GB // 10, "This", "", in_workers=GB // 2)  # each has its own space
        with pytest.raises(MemoryError, match=r"needs about 1\.\d GB, and 0\.2 GB.*fewer draws"):
            mx.fit(data, "M4", n_basis=3, margins_first=False, draws=100_000, cores=1)
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


def test_far_more_basis_functions_than_stations_get_a_warning():
    data = network("M4")[0].isel(station=slice(12))
    with pytest.warns(UserWarning, match="500 basis functions for 12 stations"):
        make_plan(data, "M4", n_basis=500, draws=1)
