"""Points to predict at, from any description of them."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pymc_maxid.data.geometry import LOCAL, axes, make_sites
from pymc_maxid.data.messages import some, warn
from pymc_maxid.data.table.names import key, match, usual
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.tidy.stations import describe_places, open_places

_POINT_ID = re.compile(
    r"(point|pt|node|cell|object|f)[ _.]?(id|no|name)|point|label", re.IGNORECASE
)
# A sentence that offers one of read_maxima's options, which ends with its flag in brackets.
_OPTION = re.compile(r"(?<=[.:] )[A-Z](?:(?!\. [A-Z]).)*\(--.*")
_PLAIN_POINTS = (
    "Points take no reading options: give projected ones as a GeoDataFrame or vector file with its "
    "CRS. A table must be UTF-8, with decimal points, empty gaps, and lon and lat in degrees (or x "
    "and y in km for data on a plane)."
)


def _ids(table: Table) -> tuple[str, np.ndarray] | None:
    """The column that names each point once, and its cells as text."""
    likely = [*usual("station", table.columns), *filter(_POINT_ID.fullmatch, table.columns)]
    likely.sort(key=lambda name: name != "site")
    for column in likely:
        ids = table.ids(column)
        if pd.Index(ids).is_unique and "" not in ids:
            return column, ids
    if likely and likely[0].casefold() not in ("site", "name", "code", "location", "label"):
        warn(
            f"{table.name}: {likely[0]!r} repeats or has gaps, so the points are numbered from 0. "
            "Give each point an id of its own to keep them."
        )
    return None


def _described(points: Any, options: Options, known: list[str]) -> tuple[Table, pd.DataFrame]:
    """The table of points, and its coordinates and covariates with any ids in ``site``."""
    try:
        table = open_places(points, "the sites", options)
        if options.crs == LOCAL and table.crs not in (None, LOCAL):
            raise ValueError("The data lie on a local plane, so give the sites as x and y in km.")
        column, ids = _ids(table) or ("", None)
        places = describe_places(table, [] if match(column, known) else [column])
    except ValueError as error:
        if not _OPTION.search(str(error)):
            raise
        raise ValueError(_OPTION.sub(_PLAIN_POINTS, str(error), count=1)) from error
    if ids is None:
        return table, places
    if column == "site":
        # Sites that are plainly numbered stay numbers.
        plain = all(re.fullmatch(r"0|-?[1-9]\d{0,14}", name) for name in ids)
        return table, places.assign(site=ids.astype(np.int64) if plain else ids)
    places = places.rename(columns={"site": "site_of_site"})
    return table, places.assign(**{column: places.get(column, ids)}).assign(site=ids)


def name_column(places: xr.Dataset) -> np.ndarray:
    """The stations' or the sites' names; empty unless they have a column of them."""
    for column, values in places.data_vars.items():
        is_name = key(column) in ("name", "stationname", "sitename", "pointname")
        if is_name and values.dims in (("station",), ("site",)):
            return values.to_numpy()
    return np.empty(0, object)


def names_of(places: xr.Dataset) -> list[str]:
    """What to call each station or site: its name, or else its id."""
    ids, names = places[places[axes(places)[0]].dims[0]].to_numpy(), name_column(places)
    pairs = zip(ids, names if len(names) else ids, strict=True)
    return [str(own if pd.isna(name) or name == "" else name) for own, name in pairs]


def as_sites(at: Any, data: xr.Dataset, *, crs: Any = None) -> xr.Dataset:
    """Turn any description of points into a Dataset along ``site``.

    Parameters
    ----------
    at : GeoDataFrame, GeoSeries, DataFrame, path, array (n, 2) or xarray.Dataset
        An array holds (longitude, latitude), or (x, y) for data on a plane.
    data : xarray.Dataset
        The stations, whose kind of coordinates the sites get.
    crs : str or pyproj.CRS, optional
        The system of coordinates that do not state theirs.

    Returns
    -------
    xarray.Dataset
        The points in the order given, with their other columns as variables. ``site`` holds
        their ids, from a column such as ``site``, ``station`` or ``id``, or else numbers them.
    """
    names, known = axes(data), [str(variable) for variable in data.data_vars]
    dims = at[names[0]].dims if isinstance(at, xr.Dataset) and names[0] in at.variables else ()
    if dims in (("site",), ("station",)) and crs is None and axes(at) == names:
        # Our own datasets are typed already, and their covariates must keep those types.
        name, rows = "the sites", pd.RangeIndex(at.sizes[dims[0]])
        own = {n: v.to_numpy() for n, v in at.variables.items() if v.dims == dims}
        places = pd.DataFrame(dict.fromkeys(names) | own)
        if "station" in own and "site" not in own:
            places["site"] = own["station"]
    else:
        points = gpd.GeoSeries([at]) if isinstance(at, shapely.Geometry) else at
        table, places = _described(points, Options(crs=LOCAL if names[0] == "x" else crs), known)
        name, rows = table.name, table.frame.index
    if tuple(places.columns[:2]) != names:
        raise ValueError(f"The data have {' and '.join(names)}, so the sites need them too.")
    if (absent := places[list(names)].isna().any(axis=1).to_numpy()).any() or places.empty:
        raise ValueError(
            f"{name}, row {some(rows[absent]) or 1}: no coordinates. Fill in or remove."
        )
    sites = make_sites(places[names[0]], places[names[1]], data)
    for column, values in places.iloc[:, 2:].items():
        if column == "site" and values.is_unique:
            sites = sites.assign_coords(site=values.to_numpy())
        else:
            label = f"{column}_of_site" if column in ("site", "year") else match(column, known)
            sites[label or column] = ("site", values.to_numpy())
    return sites
