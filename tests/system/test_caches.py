import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import pymc_maxid
from pymc_maxid.system import caches

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sets up a POSIX home")
SCRIPT = """
import numpy as np
from pymc_maxid.ops.elementwise import GEVStandardValue
GEVStandardValue.kernel(np.ones(1), np.zeros(1))
"""


def test_a_read_only_install_with_a_read_only_home(tmp_path):
    package, skipped = tmp_path / "pymc_maxid", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pymc_maxid.__file__).parent, package, ignore=skipped)
    # Permissions would not stop root, but nobody can make a folder where a file is.
    for blocked in (package / "kernels/__pycache__", tmp_path / "home"):
        blocked.touch()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "PYTENSOR", "XDG"))}
    places = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=kept | places, check=True)
    (spare,) = tmp_path.glob("pymc-maxid-*")
    assert list(spare.glob(f"numba/*/gev.*_{caches.processor_tag()}-*.nbc"))
    assert (spare / "pytensor/numba" / caches.processor_tag()).is_dir()


def test_a_spare_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    usual = caches.spare_folder.__wrapped__()
    assert caches.spare_folder.__wrapped__() == usual
    usual.chmod(0o777)
    assert caches.spare_folder.__wrapped__() != usual


def test_another_processor_has_another_tag(monkeypatch):
    own = caches.processor_tag()
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    assert caches.processor_tag.__wrapped__() != own
