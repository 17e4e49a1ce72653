"""Summaries over sites as CSV, GeoPackage or CF NetCDF."""

from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import pyproj
import xarray as xr

from pymc_maxid.data.export import atomic_path, write_csv
from pymc_maxid.data.geometry import GEOGRAPHIC, axes
from pymc_maxid.data.sites import as_raster
from pymc_maxid.report.results import as_table

_LOCAL_KM = (
    'ENGCRS["local",EDATUM["local"],CS[Cartesian,2],AXIS["x",east],AXIS["y",north],'
    'LENGTHUNIT["kilometre",1000]]'
)
_CF = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "projection_x_coordinate", "units": "km"},
    "y": {"standard_name": "projection_y_coordinate", "units": "km"},
    "period": {"long_name": "return period", "units": "year"},
}


def _write_csv(summary: xr.Dataset, path: Path) -> None:
    write_csv(as_table(summary), path)


def _write_geopackage(summary: xr.Dataset, path: Path) -> None:
    table, (east, north) = as_table(summary), axes(summary)
    points = gpd.points_from_xy(
        table[east], table[north], crs=GEOGRAPHIC if east == "lon" else _LOCAL_KM
    )
    with atomic_path(path) as temporary:
        temporary.unlink(missing_ok=True)
        gpd.GeoDataFrame(table, geometry=points).to_file(
            temporary, layer="predictions", driver="GPKG"
        )


def _write_netcdf(summary: xr.Dataset, path: Path) -> None:
    """On a regular grid as rasters, otherwise as points."""
    rasters = {name: as_raster(summary[name], summary) for name in summary.data_vars}
    if all(raster is not None for raster in rasters.values()):
        summary = xr.Dataset(rasters, attrs=summary.attrs)
    written = summary.copy().assign_attrs(Conventions="CF-1.10", source="pymc-maxid")
    for name in _CF.keys() & written.variables.keys():
        written[name].attrs = _CF[name]
    if "lon" in written.variables:
        for variable in written.data_vars.values():
            variable.attrs["grid_mapping"] = "crs"
        written["crs"] = (), 0, pyproj.CRS(GEOGRAPHIC).to_cf()
    with atomic_path(path) as temporary:
        written.to_netcdf(
            temporary,
            encoding={name: {"_FillValue": None} for name in _CF if name in written.variables},
        )


def writer_for(path: Path) -> Callable[[xr.Dataset, Path], None]:
    writers = {".csv": _write_csv, ".gpkg": _write_geopackage, ".nc": _write_netcdf}
    if path.suffix.lower() not in writers:
        raise ValueError(f"Cannot write {path.name}: end the name in {', '.join(writers)}.")
    return writers[path.suffix.lower()]
