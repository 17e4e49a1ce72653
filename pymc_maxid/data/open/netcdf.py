"""NetCDF files. Their values stay on disk until they are needed; `cf` decodes their times."""

from contextlib import suppress
from functools import partial

import netCDF4
import numpy as np
import xarray as xr

from pymc_maxid.data.open.file import File, unpacking
from pymc_maxid.system import netcdf_files


def written(variable: xr.Variable) -> xr.Variable:
    """A variable in memory, with NaN in the cells that were never written.

    NetCDF fills those with a default for their type, which xarray does not take for a gap.
    """
    stored, variable = variable.encoding, variable.compute()
    dtype = np.dtype(stored.get("dtype", variable.dtype))
    undeclared = "dtype" in stored and "_FillValue" not in stored
    if variable.dtype.kind not in "iuf" or not (dtype.kind == "f" or undeclared):
        return variable
    packing = {n: stored[n] for n in ("scale_factor", "add_offset", "_Unsigned") if n in stored}
    raw = np.array([netCDF4.default_fillvals.get(dtype.str[1:], np.nan)], dtype)
    fill = xr.decode_cf(xr.Dataset({"fill": ("cell", raw, packing)}))["fill"].to_numpy()[0]
    unwritten = variable.to_numpy() == fill
    return (
        variable.copy(data=np.where(unwritten, np.nan, variable)) if unwritten.any() else variable
    )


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
        return opened(netcdf_files.source(file.path))
