"""Where compiled code is kept, on read-only and on shared file systems too.

This runs before Numba and PyTensor are imported, so it must stay light.
"""

import os
import stat
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path


def _writable(folder: Path) -> bool:
    """Whether files can be made in the folder, or in the nearest one above it that exists."""
    existing = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


@cache
def spare_folder() -> Path:
    """A folder of this user's alone, among the temporary files. It lasts as long as they do."""
    # Windows has no user ids, and gives each user their own temporary files.
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"pymc-maxid-{user or 0}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        # What is cached gets run, so nobody else may be able to put it there.
        private = user is None or (found.st_uid == user and not found.st_mode & 0o077)
        if private and stat.S_ISDIR(found.st_mode):
            return folder
    return Path(tempfile.mkdtemp(prefix="pymc-maxid-"))


def _pytensor_was_told() -> bool:
    settings = [os.environ.get("PYTENSOR_FLAGS", "")]
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError, RuntimeError):
            settings.append(Path(name).expanduser().read_text("utf-8", "replace"))
    return any("base_compiledir" in text for text in settings)


def avoid_read_only_home() -> None:
    """Send PyTensor to the spare folder if it cannot use the home, which would stop its import."""
    if os.name == "nt" or _pytensor_was_told():
        return
    with suppress(RuntimeError):  # a user without a home
        if _writable(Path.home().absolute() / ".pytensor"):
            return
    flags = os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={spare_folder() / 'pytensor'}"
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
    os.environ.setdefault("MPLCONFIGDIR", str(spare_folder() / "matplotlib"))


@cache
def processor_tag() -> str:
    """A short name for the kind of processor that Numba compiles for.

    Numba numbers a function's cache files in the order of writing. Two unlike processors that
    compile at once into one folder can take the same number, and then load each other's code.
    """
    import llvmlite.binding as llvm

    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every platform
        features = llvm.get_host_cpu_features().flatten()
    told = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    kind = llvm.get_process_triple(), llvm.get_host_cpu_name(), features, told
    return f"{zlib.crc32(repr(kind).encode()):08x}"
