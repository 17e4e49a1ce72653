"""Refuse a fit that would not fit in memory, before any work is done."""

import xarray as xr

from pymc_maxid.inference.settings import Settings
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.system.memory import require

_PROCESS = 0.55e9  # Python with PyMC, Numba and a compiled model
_WORKING_COPIES = 50  # of one draw, in the least of fits


def _bytes_in_a_draw(data: xr.Dataset, n_basis: int | None) -> float:
    return 8.0 * (2 * data.sizes["station"] + data.sizes["year"]) * ((n_basis or 0) + 3)


def check_size(data: xr.Dataset, n_basis: int | None) -> None:
    """Before a model is built, for whatever lengths."""
    needed = _WORKING_COPIES * _bytes_in_a_draw(data, n_basis)
    require(needed, "This fit", "Use fewer basis functions or stations.")


def check_memory(data: xr.Dataset, reading: Reading, settings: Settings, workers: int) -> None:
    """With one worker, chains run in this process."""
    years, stations, n_basis = data.sizes["year"], data.sizes["station"], reading.n_basis
    neighbors = int(reading.structure.settings.get("neighbors", 0))
    kept = settings.chains * settings.draws * _bytes_in_a_draw(data, n_basis)
    kept *= 1.5 if settings.margins_first else 1.0  # for the unwidened draws
    tables = stations * (15e3 + 8.0 * years * 12)
    tables += reading.family.noise.working_bytes(years, stations, neighbors)
    # The longest window of the warm-up, which only HMC and NUTS have.
    tune = 0 if settings.sampler == "block" else settings.tune or 0
    window = 8.0 * 0.16 * tune * stations * ((n_basis or 0) + 3)
    here, worker = 1.3 * kept + settings.chains * window, _PROCESS + tables + 6 * window
    fewer = "basis functions" if n_basis else "neighbors"
    require(
        here + (worker if workers == 1 else 0.0),
        "This fit",
        f"Its draws take {kept / 1e9:.1f} GB. Keep fewer draws (thin= runs as long for less), "
        f"or use fewer chains, cores or {fewer}.",
        in_workers=workers * worker if workers > 1 else 0.0,
    )
