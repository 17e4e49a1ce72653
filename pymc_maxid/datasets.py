"""Public data sets, downloaded on first use."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pooch
import rdata
import xarray as xr

from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.data.durations import CALENDAR_DAY

__all__ = ["northeast"]

_URL = (
    "https://raw.githubusercontent.com/jasa-acs/"
    "A-Hierarchical-Max-Infinitely-Divisible-Spatial-Model-for-Extreme-Precipitation/"
    "499bd02eaa897cccc141fd6d18adbc537c57c3de/project_code/analysis/precipitation/data/mprecip.Rdata"
)
_SHA256 = "3b08a7dff17d0199c8633ef53dacaa9ee7a2faf69afea1b51f8c1b81c422321b"
_FIRST_YEAR = 1960
_CREDIT = (
    "NOAA, through the archive of Bopp, Shaby & Huser (2020), A Hierarchical Max-Infinitely "
    "Divisible Spatial Model for Extreme Precipitation, JASA, doi:10.1080/01621459.2020.1750414"
)


def _download() -> Path:
    cache = Path(os.environ.get("PYMC_MAXID_DATA") or pooch.os_cache("pymc-maxid"))
    try:
        return Path(pooch.retrieve(_URL, _SHA256, fname="mprecip.Rdata", path=cache))
    except (OSError, ValueError) as error:
        raise OSError(
            f"The data could not be downloaded to {cache} ({error}). Fetch {_URL} on a machine "
            "that is online, and pass the file: northeast('mprecip.Rdata')."
        ) from error


def northeast(path: str | os.PathLike[str] | None = None) -> xr.Dataset:
    """Annual maxima of daily rain in the north-eastern United States, 1960-2014.

    These are NOAA's data as analysed by Bopp, Shaby & Huser (2020),
    doi:10.1080/01621459.2020.1750414. The authors' file (150 kB) is downloaded once, checked
    against its hash, and kept in the user's cache folder or in ``$PYMC_MAXID_DATA``.

    Parameters
    ----------
    path : path, optional
        A local copy of the authors' ``mprecip.Rdata``, in place of the download.

    Returns
    -------
    xarray.Dataset
        ``maxima(year, station)`` in inches at 646 stations. ``holdout`` marks the paper's 100
        test stations. The file has no station names, so they are numbered in its order.
        The values are of calendar days; a depth over any 24 hours is about 13% larger.
    """
    file = _download() if path is None else Path(path).expanduser()
    if pooch.file_hash(str(file)) != _SHA256:
        raise ValueError(f"{file} is not the authors' file: its hash differs. Fetch {_URL} again.")
    with warnings.catch_warnings():
        # R's spatial classes have no Python counterpart; their slots are all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor")
        archive = rdata.read_rda(file)
    points, values = archive["all_latlon"], archive["yall"]
    # An S4 object comes as a namespace, and a plain list as a dict.
    places = getattr(points, "__dict__", points)["data"]
    data = make_dataset(
        values,
        years=_FIRST_YEAR + np.arange(len(values)),
        lon=places["LON"],
        lat=places["LAT"],
        units="in",
        long_name="daily precipitation",
    )
    everywhere, held = (
        pd.MultiIndex.from_arrays(np.asarray(archive[name]).T)
        for name in ("all_coords", "holdout_coords")
    )
    data = data.assign(holdout=("station", everywhere.isin(held)))
    return data.assign_attrs(source=_CREDIT, interval=CALENDAR_DAY)
