"""Records that repeat another station's, as when one gauge is listed under two ids."""

import xarray as xr

from pymc_maxid.data.messages import some, warn

_LEAST_VALUES = 10  # fewer may agree by chance, if they are coarsely rounded


def warn_of_repeats(data: xr.Dataset) -> None:
    """Name the gauges that are in `data` under two ids."""
    records = data["maxima"].to_pandas().T
    records = records[records.count(axis=1) >= _LEAST_VALUES]
    if len(repeated := records.index[records.duplicated(keep=False)]):
        warn(
            f"Stations {some(repeated)} repeat each other's records. A gauge under two ids counts "
            "twice, and makes places look more dependent than they are. Keep one of each."
        )
