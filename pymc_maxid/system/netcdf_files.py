"""NetCDF files in any folder.

The NetCDF library opens paths itself. On Windows it misreads those that are not ASCII, and it
refuses some file systems that have no locks. Python has neither fault, so such files pass through
memory.
"""

from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr


def _is_plain(path: Path) -> bool:
    return str(path.absolute()).isascii()


def source(path: Path) -> Path | bytes:
    """What to give xarray in order to read the file."""
    if _is_plain(path):
        try:
            netCDF4.Dataset(path).close()
            return path
        except OSError:  # if the file itself is at fault, reading its bytes will say so again
            pass
    return path.read_bytes()


def write(content: xr.Dataset | xr.DataTree, path: Path, encoding: dict[str, Any]) -> None:
    """Write NetCDF-4. A full disk is an OSError."""
    if _is_plain(path):
        try:
            content.to_netcdf(path, engine="netcdf4", encoding=encoding)
            return
        except (OSError, RuntimeError):  # the library's errors do not name their cause
            pass
    path.write_bytes(content.to_netcdf(engine="netcdf4", encoding=encoding))
