"""The frame in which a copula measures its lags."""

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import axes, positions
from pymc_maxid.kernels import copula


def copula_places(places: xr.Dataset, stations: xr.Dataset) -> np.ndarray:
    """Positions (site, 3) in km east, north and up at the centre of the `stations`."""
    return positions(places) @ copula.local_frame(positions(stations), axes(stations)[0] == "lon")
