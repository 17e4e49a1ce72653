"""Refuse a fit that would not fit in memory, before any work is done."""

from pathlib import Path

import psutil
import xarray as xr

_PROCESS = 0.55e9  # Python with PyMC, Numba and a compiled model
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_bytes() -> float:
    free = psutil.virtual_memory().available
    try:
        return min(free, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return free


def check_memory(
    data: xr.Dataset, n_basis: int | None, chains: int, draws: int, tune: int, workers: int
) -> None:
    """`n_basis` is None for the Gaussian copula; `tune` counts the warm-up of HMC or NUTS."""
    years, stations, columns = data.sizes["year"], data.sizes["station"], (n_basis or 0) + 3
    kept = 8.0 * chains * draws * (stations * 2 * columns + years * columns)
    tables = stations * (15e3 + 8.0 * years * 12) + (0 if n_basis else 80.0 * stations**2)
    window = 8.0 * 0.16 * tune * stations * columns
    needed = _PROCESS + 1.3 * kept + chains * window + workers * (_PROCESS + tables + 6 * window)
    if needed > (free := available_bytes()):
        cure = "basis functions" if n_basis else "stations (the Gaussian copula is dense)"
        raise MemoryError(
            f"This fit needs about {needed / 1e9:.1f} GB, of which {kept / 1e9:.1f} GB are draws, "
            f"and {free / 1e9:.1f} GB are free. Keep fewer draws (thin= runs as long for less), "
            f"or use fewer chains, cores or {cure}."
        )
