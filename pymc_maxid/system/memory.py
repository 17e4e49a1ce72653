"""How much memory is really available, asked before a large allocation."""

import atexit
import gc
import sys
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROC = Path("/proc/self")


class _Controller(NamedTuple):
    """The names that one version of Linux's control groups (cgroups) uses for memory."""

    limits: tuple[str, ...]
    usage: str
    file_cache: tuple[str, ...]  # counted as used, but given up on demand


_CONTROLLERS = {
    "cgroup": _Controller(
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    # Above memory.high a process is not killed, but slowed almost to a halt.
    "cgroup2": _Controller(
        ("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file")
    ),
}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "replace").splitlines()
    except OSError:
        return []


def _numbers(path: Path) -> list[int]:
    return [int(line) for line in _lines(path) if line.isdigit()]


@cache
def _groups(process: Path) -> list[tuple[Path, _Controller]]:
    """The folder of a process's cgroup, and of each one above it. SLURM limits an outer one."""
    member, groups = {}, []
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            member["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(process / "mountinfo"):
        place, _, source = line.partition(" - ")
        if (kind := source.partition(" ")[0]) not in member:
            continue
        # A container mounts only its own part of the tree, which begins at `root`.
        (root, mount), group = place.split()[3:5], member[kind]
        inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        groups += [(Path(mount, level), _CONTROLLERS[kind]) for level in (inner, *inner.parents)]
    return groups


def _shared_room() -> int:
    """Bytes left for this process and its children together."""
    room = [psutil.virtual_memory().available]
    for folder, controller in _groups(_PROC):
        if limits := [n for name in controller.limits for n in _numbers(folder / name)]:
            counts = dict(line.split() for line in _lines(folder / "memory.stat"))
            cached = sum(int(counts.get(name, 0)) for name in controller.file_cache)
            used = max(sum(_numbers(folder / controller.usage)) - cached, 0)
            room.append(min(limits) - used)
    return min(room)


def _own_room() -> list[int]:
    """Bytes left under each of this process's own limits, as `ulimit -v` and `-d` set them."""
    if sys.platform != "linux":  # macOS does not enforce them, and Windows has none
        return []
    process = psutil.Process()
    used = process.memory_info()
    pairs = (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)
    limits = ((process.rlimit(kind)[0], taken) for kind, taken in pairs)
    return [limit - taken for limit, taken in limits if limit != psutil.RLIM_INFINITY]


def available_bytes() -> int:
    """What this process can still allocate, under every limit that applies to it."""
    return max(min([_shared_room(), *_own_room()]), 0)


def require(n_bytes: float, what: str, cure: str, *, in_workers: float = 0.0) -> None:
    """Raise MemoryError unless `n_bytes` more can be allocated.

    Parameters
    ----------
    n_bytes : float
    what : str
        The subject of the message, such as "This prediction".
    cure : str
        A sentence that says how to need less.
    in_workers : float
        Further bytes in child processes, which this process's own limits do not count.
    """
    needed, free = n_bytes + in_workers, max(_shared_room(), 0)
    if needed <= free:
        needed, free = n_bytes, available_bytes()
    if needed > free:
        raise MemoryError(
            f"{what} needs about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. {cure}"
        )


def collect_garbage_seldom() -> None:
    """For processes of our own, and never the user's.

    Importing PyMC and compiling make millions of small objects that all stay alive, and by default
    Python searches them for cycles again and again.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # or the last search takes a second
