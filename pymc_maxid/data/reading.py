"""The one way in for station maxima."""

from typing import Any

import pandas as pd
import xarray as xr

from pymc_maxid.data.dataset import make_dataset


def read_maxima(source: Any, stations: Any = None, *, units: str = "") -> xr.Dataset:
    """Read a long CSV file (station, year, value) and its station table."""
    rows = pd.read_csv(source, dtype={"station": str})
    name = rows.columns[-1]
    wide = rows.pivot(index="year", columns="station", values=name)
    places = pd.read_csv(stations, dtype={"station": str}).set_index("station").loc[wide.columns]
    units = units or (name.rpartition("_")[2] if "_" in name else "")
    data = make_dataset(
        wide, years=wide.index, stations=wide.columns, lon=places.lon, lat=places.lat, units=units
    )
    return data.assign({n: ("station", places[n].to_numpy()) for n in places if n not in data})
