"""Every check of the records, in one table."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.screening.discordancy import discordant
from pymc_maxid.screening.network import Network
from pymc_maxid.screening.outliers import impossible_values
from pymc_maxid.screening.repeats import repeated_records
from pymc_maxid.screening.steps import step_changes
from pymc_maxid.screening.units import odd_levels


def screen(data: xr.Dataset) -> pd.DataFrame:
    """Look for stations whose records are probably wrong. It needs no fit, and drops nothing.

    Each record is compared with its nearest neighbours: amounts such as rain and flows by their
    ratios, and temperatures by their differences. The limits allow for the number of stations, so
    that at most one clean network in ten gets any suspect. The cost is O(n log n) in the stations.

    Parameters
    ----------
    data : xarray.Dataset
        From `read_maxima`.

    Returns
    -------
    pandas.DataFrame
        By station id: ``suspect`` (bool); the ``reason`` in plain words, empty for the others; the
        ``check`` that gave its first sentence ("repeat", "step", "level", "value" or
        "discordancy"); the number of ``years`` with a value; and the L-moment ``discordancy``,
        which is about 1 for an ordinary record and missing for one under 15 years.

    Examples
    --------
    >>> checks = mx.screen(data)
    >>> checks.loc[checks["suspect"], "reason"]
    >>> without = data.sel(station=checks.index[~checks["suspect"]])
    """
    return screened(Network(check_dataset(data)))


def screened(network: Network) -> pd.DataFrame:
    """See `screen`."""
    discordancy, by_moments = discordant(network)
    repeats = repeated_records(network)
    # One fault often trips several of these, so only the most telling is given.
    faults = {
        "step": step_changes(network),
        "level": odd_levels(network),
        "value": impossible_values(network),
        "discordancy": by_moments,
    }
    checks, reasons = np.full((2, network.size), "", object)
    for check, found in reversed(faults.items()):
        for station, reason in found.items():
            checks[station], reasons[station] = check, reason
    for station, reason in repeats.items():
        checks[station], reasons[station] = "repeat", f"{reason} {reasons[station]}".rstrip()
    columns = {"suspect": checks != "", "reason": reasons, "check": checks}
    return pd.DataFrame(
        columns | {"years": network.lengths, "discordancy": discordancy},
        network.data.indexes["station"],
    )
