"""Parquet and GeoParquet."""

import geopandas as gpd
import pandas as pd

from pymc_maxid.data.open.file import File, unpacking
from pymc_maxid.data.open.objects import from_frame
from pymc_maxid.data.table.parsed import Table


def read(file: File) -> Table | None:
    if not file.start.startswith(b"PAR1"):
        return None
    from pyarrow import parquet  # slow to import, and seldom needed

    with unpacking(file.name):
        spatial = b"geo" in (parquet.read_schema(file.path).metadata or {})
        frame = (gpd if spatial else pd).read_parquet(file.path)
    return from_frame(frame, file.name, file.options)
