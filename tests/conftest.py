import gc
import os
import sys
from contextlib import suppress
from copy import deepcopy
from functools import cache, lru_cache

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"
gc.set_threshold(100_000)  # as in the command and its workers: compiling is a tenth faster

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from filelock import FileLock, Timeout  # noqa: E402
from hypothesis import settings  # noqa: E402

import pymc_maxid as mx  # noqa: E402
from tests import support  # noqa: E402

pytest_plugins = ["tests.tables"]
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")
SHARED = ("hybrid", "hybrid"), ("M4", "M4"), ("gev-gp", "gev-gp"), ("hybrid", "risk")
# Between them, these take every way through a fit.
WAYS = {
    "M4": {"margins_first": False},
    "gev-gp": {"margins_first": False},
    "hybrid": {"sampler": "hmc"},
    "risk": {"tune": 30, "draws": 20},
}
# One process compiles the kernels while the other reads data, and short files come last.
ORDER = "ops", "data", "distributions", "test_docs.py", "inference", "model", "workflow", "cli"


def pytest_collection_modifyitems(items):
    def place(item):
        names = item.path.name, item.path.parent.name
        return next((ORDER.index(name) for name in names if name in ORDER), len(ORDER))

    items.sort(key=place)


@pytest.fixture(scope="session")
def shared_fit(tmp_path_factory):
    """Fits that several test processes need are made once, and passed on as files."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def make(truth, model, timeout):
        path = folder / f"{truth}-{model}.nc"
        with FileLock(f"{path}.lock", timeout):
            if not path.exists():
                fit = support.levels_fit if model == "levels" else support.quick_fit
                fit(support.network(truth)[0], model, **WAYS.get(model, {})).save(path)
        return path

    @cache
    def get(*wanted):
        # While another process makes the fit that is wanted, this one makes others.
        for other in (wanted, *SHARED):
            with suppress(Timeout):
                make(*other, timeout=0)
            if (folder / "{}-{}.nc".format(*wanted)).exists():
                break
        return mx.load(make(*wanted, timeout=-1))

    return lambda *wanted: deepcopy(get(*wanted))


@pytest.fixture
def m4_fit(shared_fit):
    return shared_fit("M4", "M4")


@pytest.fixture
def copula_fit(shared_fit):
    return shared_fit("gev-gp", "gev-gp")


@pytest.fixture
def hybrid_fit(shared_fit):
    return shared_fit("hybrid", "hybrid")


@pytest.fixture
def risk_fit(shared_fit):
    return shared_fit("hybrid", "risk")


@pytest.fixture
def levels(shared_fit):
    return shared_fit("M4", "levels")


@pytest.fixture(params=["m4_fit", "copula_fit", "hybrid_fit"])
def any_fit(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def interpreted():
    """Skip compiling graphs; the Ops run the same kernels."""
    import pytensor
    from pytensor.compile.mode import Mode

    with pytensor.config.change_flags(mode=Mode("py", "fast_compile")):
        yield


@pytest.fixture(scope="module")
def rough():
    """Coarse maps, scores and signatures, for tests of what is done rather than of how exactly."""
    coarse = {
        "report.results._MAP_POINTS": (120, 120),
        "report.results._MAP_DRAWS": 50,
        "report.page._FEW_DRAWS": 40,
        "report.station_curves._DRAWS": 100,
        "scoring.holdout._CRPS_SAMPLES": 64,
        "model.families.parts.Noise.evaluations": 64,
        "model.families.copula.CopulaNoise.evaluations": 64,
        "workflow.identity._SWEEP": np.linspace(-3.0, 3.0, 6),
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in coarse.items():
            patch.setattr(f"pymc_maxid.{name}", value)
        yield


@pytest.fixture
def uncompiled(monkeypatch):
    """HMC and NUTS interpret their graph, which is the quicker for under a thousand gradients."""
    from pymc_maxid.inference.density import target
    from pymc_maxid.inference.running import chains

    monkeypatch.setattr(target, "compile_graph", lambda *graph, **_: target.interpreted(*graph))
    monkeypatch.setattr(chains, "_sampler", lru_cache(chains._sampler.__wrapped__))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
