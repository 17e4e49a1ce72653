"""NetCDF files. Their values stay on disk until they are needed; `cf` decodes their times."""

from contextlib import suppress
from functools import partial

import xarray as xr

from pymc_maxid import netcdf
from pymc_maxid.data.open.file import File, unpacking


def read(file: File) -> xr.Dataset | None:
    if not file.start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return None
    opened = partial(
        xr.open_dataset, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
    )
    with unpacking(file.name):
        # The path is tried first, since the way round its faults holds the file in memory.
        with suppress(OSError, UnicodeError):
            return opened(file.path)
        return opened(netcdf.source(file.path))
