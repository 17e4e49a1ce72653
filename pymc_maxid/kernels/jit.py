"""How kernels are compiled and cached."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.types import unliteral

from pymc_maxid.system.caches import processor_tag, spare_folder

_KERNEL_IMPORT = re.compile(r"^from pymc_maxid\.kernels\.(\w+) import", re.MULTILINE)
# Unless told, Numba takes fast-math from whoever calls first, such as PyTensor, and caches the
# result. That would cancel the rounding step in `elementary.exp`.
_ARITHMETIC: dict[str, Any] = {"fastmath": False, "error_model": "numpy"}


@cache
def source_key(module: str) -> int:
    """Hash of a kernel module's source and of the kernel modules it imports from."""
    source = Path(__file__).with_name(module.rpartition(".")[2] + ".py").read_text("utf-8")
    imported = [source_key(name) for name in _KERNEL_IMPORT.findall(source)]
    return int(hashlib.sha256(f"{source}{imported}".encode()).hexdigest()[:12], 16)


def _for_all_values(dispatcher: Any) -> Any:
    """Numba would compile a function once for each integer literal that a caller passes it."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use and keep the machine code on disk."""
    # The name picks the cache file, and Numba notices edits to a function's own file only.
    function.__qualname__ += f"_{source_key(function.__module__):x}_{processor_tag()}"
    jit = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_ARITHMETIC)
    try:
        return _for_all_values(jit(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(spare_folder() / "numba")
        return _for_all_values(jit(function))


def is_on_disk(compiled: Any) -> bool:
    """Whether some process has compiled this `kernel` and cached it."""
    return any(Path(compiled.stats.cache_path).glob(f"*.{compiled.py_func.__qualname__}-*.nbi"))


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function, which must not allocate, into the kernels that call it."""
    # Without Numba's runtime, passing an array costs no atomic reference count.
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return _for_all_values(numba.njit(forceinline=True, **options, **_ARITHMETIC)(function))
