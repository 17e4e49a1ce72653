"""The commands' pictures, and the outlines that they draw."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from pymc_maxid import plots
from pymc_maxid.data.open.paths import locate
from pymc_maxid.data.open.vector import read_vector
from pymc_maxid.data.writing import atomic_path


def save_figure(drawn: Any, path: Path) -> None:
    with atomic_path(path) as temporary:
        drawn.figure.savefig(temporary, dpi=140, bbox_inches="tight")
    plt.close(drawn.figure)


def read_boundary(path: Path | None, data: xr.Dataset) -> Any:
    """Outlines that have been drawn once around these stations, and so can be again."""
    if path is None:
        return None
    try:
        file, layer = locate(path)
        boundary = read_vector(path) if layer else gpd.read_file(file)  # its first layer
        if not isinstance(boundary, gpd.GeoDataFrame):
            raise ValueError("It holds no shapes.")
        plots.stations(data, boundary=boundary, ax=Figure().add_subplot())
    except Exception as error:  # each of GDAL's drivers and PROJ has errors of its own
        raise ValueError(
            f"--boundary {path} cannot be drawn: {error} Give a vector file with a CRS, such as a "
            "GeoPackage, GeoJSON or shapefile."
        ) from error
    return boundary
