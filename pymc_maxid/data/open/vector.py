"""GeoPackage, GeoJSON, shapefiles and other vector files."""

import os

import geopandas as gpd

from pymc_maxid.data.messages import option
from pymc_maxid.data.open.file import File
from pymc_maxid.data.open.objects import from_frame
from pymc_maxid.data.open.paths import choose, locate
from pymc_maxid.data.table.parsed import Table

_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".zip", ".fgb", ".kml")


def read_vector(source: str | os.PathLike[str], encoding: str | None = None) -> gpd.GeoDataFrame:
    """Read a GeoPackage, GeoJSON file or shapefile. ``file.gpkg#layer`` picks a layer."""
    path, part = locate(source)
    legacy = path.suffix.lower() in (".shp", ".zip")
    try:
        layer = choose(path, part, list(gpd.list_layers(path)["name"]))
        # Of these formats, only shapefiles may leave their encoding unstated.
        return gpd.read_file(path, layer=layer, encoding=encoding if legacy else None)
    except UnicodeError as error:
        cure = f"Give {option('encoding')}." if legacy else "Save it as UTF-8."
        raise ValueError(f"{path.name} is not in the encoding it claims. {cure}") from error
    except RuntimeError as error:
        cure = " Unpack other archives, and give the folder." if path.suffix == ".zip" else ""
        raise ValueError(f"{path.name} cannot be read as a vector file: {error}{cure}") from error


def read(file: File) -> Table | None:
    if file.path.suffix.lower() not in _SUFFIXES:
        return None
    source = f"{file.path}#{file.part}" if file.part else file.path
    return from_frame(read_vector(source, file.options.encoding), file.name, file.options)
