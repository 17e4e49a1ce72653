"""Summaries over sites as CSV, GeoPackage, CF NetCDF or GeoTIFF."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from pymc_maxid.data.geometry import GEOGRAPHIC, axes
from pymc_maxid.data.writing import atomic_path, refuse_to_overwrite, write_csv
from pymc_maxid.geo.grids import as_raster
from pymc_maxid.geo.rasters import rioxarray
from pymc_maxid.prediction.doubts import DISAGREE, in_all, in_brief
from pymc_maxid.prediction.summary import summarize
from pymc_maxid.report.results import ALONG, as_table
from pymc_maxid.system import netcdf_files

_LOCAL_KM = (
    'ENGCRS["local",EDATUM["local"],CS[Cartesian,2],AXIS["x",east],AXIS["y",north],'
    'LENGTHUNIT["kilometre",1000]]'
)
_CF = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    # CF keeps the standard names of projected axes for those that have a grid mapping.
    "x": {"long_name": "distance east on a local plane", "units": "km"},
    "y": {"long_name": "distance north on a local plane", "units": "km"},
    "period": {"long_name": "return period", "units": "year"},
    "duration": {"long_name": "duration", "units": "min"},
    "year": {"long_name": "year"},
    "site": {"long_name": "number of the site"},
    "site_id": {"long_name": "id of the site"},
    "doubts": {"long_name": "doubts that bear on this place and duration"},
}
# Usual spellings that UDUNITS, and so CF, does not know or reads as something else.
_UDUNITS = {"cfs": "ft3 s-1", "mph": "mile hour-1", "kt": "knot", "C": "degC", "F": "degF"}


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


def _placed(summary: xr.Dataset) -> xr.Dataset:
    """On a regular grid as rasters, otherwise as points; with any ids in ``site_id``."""
    ids = summary["site"].to_numpy()
    order = as_raster(np.arange(len(ids)), summary)
    if order is None:
        # A CF coordinate variable must be numeric and in order. Ids are labels beside it.
        if ids.dtype.kind in "iu" and (np.diff(ids) > 0).all():
            return summary.copy()
        return summary.drop_vars("site").assign_coords(site_id=("site", ids.astype(str)))
    rasters = {name: as_raster(summary[name], summary) for name in summary.data_vars}
    grid = xr.Dataset(rasters, attrs=summary.attrs)
    texts = {"doubts": summary["doubts"].variable} if "doubts" in summary.coords else {}
    if not np.array_equal(ids, np.arange(len(ids))):
        texts["site_id"] = xr.Variable("site", ids.astype(str))
    cells = xr.Variable(order.dims, order.fillna(0).to_numpy().astype(int))
    is_site = order.notnull().variable
    for name, text in texts.items():
        grid.coords[name] = text.astype(object).isel(site=cells).where(is_site, "")
    return grid


def _write_netcdf(summary: xr.Dataset, path: Path) -> None:
    written = _placed(summary)
    for dim in set(ALONG).intersection(written.dims):
        written = written.drop_duplicates(dim).sortby(dim)
    what = str(summary.attrs.get("long_name", "predictions"))
    written = written.assign_attrs(
        Conventions="CF-1.10", source="pymc-maxid", title=what, history="pymc-maxid export"
    )
    for variable in written.data_vars.values():
        variable.attrs = {name: value for name, value in variable.attrs.items() if name != "crs"}
        if units := variable.attrs.pop("units", ""):
            variable.attrs["units"] = _UDUNITS.get(units, units)
    for name in _CF.keys() & written.variables.keys():
        written[name].attrs = _CF[name]
    if "lon" in written.variables:
        for variable in written.data_vars.values():
            variable.attrs["grid_mapping"] = "crs"
        written["crs"] = (), 0, pyproj.CRS(GEOGRAPHIC).to_cf()
    unfilled = {name: {"_FillValue": None} for name in _CF if name in written.variables}
    with atomic_path(path) as temporary:
        netcdf_files.write(written, temporary, unfilled)


def _require_grid(sites: xr.Dataset | None) -> None:
    if sites is None or as_raster(np.zeros(sites.sizes["site"]), sites) is None:
        raise ValueError(
            "A GeoTIFF needs points on a regular grid of at least two rows and two columns. Use "
            "at=mx.make_grid(...) (--spacing KM), or write these points as .gpkg or .csv."
        )


def _doubt_bands(summary: xr.Dataset) -> tuple[dict[str, Any], dict[str, str]]:
    """Where the doubts differ from cell to cell: bands of their numbers, and each one's words."""
    if "doubts" not in summary.coords:
        return {}, {}
    cells = summary["doubts"].transpose(..., "site").to_numpy()
    numbers, texts = pd.factorize(np.append("", cells))  # so that 0 stands for no doubt
    if not np.ptp(numbers[1:]):
        return {}, {}
    ends = [f"_{x:g}min" for x in summary.indexes["duration"]] if cells.ndim > 1 else [""]
    rows = zip(ends, numbers[1:].reshape(len(ends), -1), strict=True)
    bands = {f"doubts{end}": as_raster(row, summary) for end, row in rows}
    return bands, {f"doubts_{number}": text or "none" for number, text in enumerate(texts)}


def _write_geotiff(summary: xr.Dataset, path: Path) -> None:
    _require_grid(summary)
    bands = {}
    dims = [dim for dim in ALONG if dim in summary.dims]
    distinct = summary.drop_duplicates(dims)
    for place in itertools.product(*(distinct.indexes[dim] for dim in dims)):
        one = distinct.sel(dict(zip(dims, place, strict=True)))
        words = [f"{x:g}{'min' * (dim == 'duration')}" for dim, x in zip(dims, place, strict=True)]
        for name, values in one.data_vars.items():
            bands["_".join([str(name), *words])] = as_raster(values, one)
    doubts, legend = _doubt_bands(distinct)
    bands |= doubts
    east, north = axes(summary)
    rasters = [band for band in bands.values() if band is not None]
    image: Any = xr.DataArray(
        np.stack(rasters),
        {east: rasters[0][east].to_numpy(), north: rasters[0][north].to_numpy()},
        ("band", north, east),
    )
    image = image.rename({east: "x", north: "y"}).isel(y=slice(None, None, -1))  # north is up
    tags = {name: value for name, value in summary.attrs.items() if name != "crs"}
    tags |= {str(name): value.item() for name, value in summary.coords.items() if not value.dims}
    # rioxarray takes the bands' names from long_name.
    image.attrs = tags | legend | {"title": tags.get("long_name", ""), "long_name": tuple(bands)}
    image = image.rio.write_crs(GEOGRAPHIC if east == "lon" else _LOCAL_KM).rio.write_nodata(np.nan)
    with atomic_path(path) as temporary:
        image.rio.to_raster(temporary, driver="GTiff", compress="deflate")


_WRITERS = {
    ".csv": _write_csv,
    ".gpkg": _write_geopackage,
    ".nc": _write_netcdf,
    ".tif": _write_geotiff,
    ".tiff": _write_geotiff,
}


def writer_for(path: Path) -> Callable[[xr.Dataset, Path], None]:
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        raise ValueError(f"Cannot write {path.name}: end the name in {', '.join(_WRITERS)}.")
    if writer is _write_geotiff:
        rioxarray()
    return writer


def check_export(path: Path, sites: xr.Dataset | None, overwrite: bool) -> None:
    """Refuse before the work what `export` would refuse after it. None stands for the stations."""
    if writer_for(path) is _write_geotiff:
        _require_grid(sites)
    refuse_to_overwrite(path, overwrite)


def export(
    result: xr.DataArray | xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the summary of a result over sites, for a GIS or a spreadsheet.

    The file states the units, which variable is the estimate, the interval's probability,
    whether the fit converged, and the ``doubts`` that bear on each place and duration.

    Parameters
    ----------
    result : DataArray (chain, draw, [period,] [duration,] [year,] site), or Dataset
        Draws, which get a 95% interval, or what `summarize` made of them.
    path : path
        Its suffix chooses the format: ``.csv``, ``.gpkg``, ``.nc`` (CF), or ``.tif``. A GeoTIFF
        needs points from `make_grid` and the ``[raster]`` extra. Its bands are named for the
        summary's variables and any periods, as in ``median_100``, or ``median_60min_100``.
        Its tag ``doubts`` sums them up. Where they differ from cell to cell, the last bands hold
        numbers, which the tags ``doubts_1`` and so on explain.

    Examples
    --------
    >>> mx.export(fit.return_level([10, 100], at=mx.make_grid(fit.data)), "levels.tif")
    """
    summary = summarize(result) if isinstance(result, xr.DataArray) else result
    if not {"site"} <= set(summary.dims) <= {"site", *ALONG}:
        raise ValueError(
            f"Only results along site, and perhaps {ALONG}, can be exported; this has "
            f"{tuple(summary.dims)}. Select one of the others, or use its to_dataframe()."
        )
    check_export(Path(path), summary, overwrite)
    if "doubts" in summary.coords:  # the result may be a part of what its attributes describe
        summary = summary.assign_attrs(doubts=in_all(summary["doubts"]))
        if "levels_agree" in summary.attrs and DISAGREE not in in_brief(summary.attrs):
            summary.attrs["levels_agree"] = 1
            summary.attrs.pop("disagree_at", None)
    writer_for(Path(path))(summary, Path(path))
