"""What we use of other libraries' internals is listed in the docs, and is still where it was."""

import ast
import pkgutil
import re
from pathlib import Path

import numba
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
LIBRARIES = "arviz|dask|distributed|formulaic|llvmlite|numba|nutpie|pymc|pytensor|xarray"
PARTS = "binding|core|ir|link|mcmc|pytensorf|rewriting|state|unsafe|utils?|_\\w+"
INTERNAL = re.compile(rf"({LIBRARIES})(\.\w+)*\.({PARTS})(\.|$)")
DOCUMENTED = ("pytensor.tensor.random.utils",)
CURE = "has moved. See docs/dependencies.md for its use, and keep the library's upper bound."


def internals():
    names = set()
    for path in (ROOT / "pymc_maxid").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names.update(module + alias.name for alias in node.names)
    return sorted(n for n in names if INTERNAL.match(n) and not n.startswith(DOCUMENTED))


@pytest.mark.parametrize("name", internals())
def test_each_is_listed_and_in_place(name):
    listed = re.findall(r"`(\w+\.[\w.]+)`", (ROOT / "docs/dependencies.md").read_text("utf-8"))
    assert any(f"{name}.".startswith(f"{entry}.") for entry in listed), f"List {name} in the docs."
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        pytest.fail(f"{name} {CURE}")


def test_numba_shows_a_kernels_address_and_calling_convention():
    try:
        function = numba.njit("float64(float64)", _nrt=False)(lambda x: x)
        (compiled,) = function.overloads.values()
        assert compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        for method in ("get_function_type", "call_function", "return_status_propagate"):
            getattr(compiled.target_context.call_conv, method)
    except (AttributeError, KeyError, AssertionError) as error:
        pytest.fail(f"Part of Numba's compiled function ({error!r}) {CURE}")


def test_numba_compiles_a_kernel_once_for_all_literals():
    from pymc_maxid.kernels.jit import inline

    double = inline(lambda x: 2 * x)
    assert numba.njit(lambda: double(1) + double(2))() == 6
    assert len(double.signatures) == 1, f"Numba's get_call_template {CURE}"


def test_pytensor_caches_in_the_folder_that_we_name(tmp_path, monkeypatch):
    from pytensor.link.numba import cache

    monkeypatch.setattr(cache, "NUMBA_CACHE_PATH", tmp_path, raising=False)
    function = cache.compile_numba_function_src("def one(): return 1", "one", cache_key="key")
    numba.njit(cache=True)(function)()
    assert list(tmp_path.glob("*.nbi")), f"PyTensor's NUMBA_CACHE_PATH {CURE}"


def test_xarray_reads_a_lazy_array_only_in_part_and_when_asked():
    import xarray as xr
    from xarray.core import indexing

    asked = []

    class Lazy(xr.backends.BackendArray):
        shape, dtype = (5,), np.dtype(float)

        def __getitem__(self, key):
            basic = indexing.IndexingSupport.BASIC
            return indexing.explicit_indexing_adapter(key, self.shape, basic, self.read)

        def read(self, key):
            asked.append(len(values := np.arange(5.0)[key]))
            return values

    try:
        lazy = xr.Variable("x", indexing.MemoryCachedArray(indexing.LazilyIndexedArray(Lazy())))
        assert lazy[1:3].values.tolist() == [1.0, 2.0] and asked == [2]
    except (AttributeError, TypeError, AssertionError) as error:
        pytest.fail(f"xarray's lazy indexing ({error!r}) {CURE}")
