"""Refuse a fit that would not fit in memory, before any work is done."""

import xarray as xr

from pymc_maxid.system.memory import require
from pymc_maxid.workflow.settings import Settings

_PROCESS = 0.55e9  # Python with PyMC, Numba and a compiled model


def check_memory(
    data: xr.Dataset, n_basis: int | None, noise: float, settings: Settings, workers: int
) -> None:
    """`noise` is `Noise.working_bytes`. With one worker, chains run in this process."""
    years, stations, columns = data.sizes["year"], data.sizes["station"], (n_basis or 0) + 3
    kept = 8.0 * settings.chains * settings.draws * (stations * 2 * columns + years * columns)
    tables = stations * (15e3 + 8.0 * years * 12) + noise
    # The longest window of the warm-up, which only HMC and NUTS have.
    window = (
        0.0
        if settings.sampler in ("block", "laplace")
        else 8.0 * 0.16 * settings.tune * stations * columns
    )
    here, worker = 1.3 * kept + settings.chains * window, _PROCESS + tables + 6 * window
    fewer = "basis functions" if n_basis else "neighbors"
    require(
        here + (worker if workers == 1 else 0.0),
        "This fit",
        f"Its draws take {kept / 1e9:.1f} GB. Keep fewer draws (thin= runs as long for less), "
        f"or use fewer chains, cores or {fewer}.",
        in_workers=workers * worker if workers > 1 else 0.0,
    )
