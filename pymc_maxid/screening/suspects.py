"""Every check of the records, in one table."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.data.durations import label
from pymc_maxid.data.messages import some
from pymc_maxid.data.screen.falls import falls
from pymc_maxid.screening.change_points import step_changes
from pymc_maxid.screening.discordancy import discordant
from pymc_maxid.screening.duplicates import repeated_records
from pymc_maxid.screening.network import Network
from pymc_maxid.screening.outliers import impossible_values
from pymc_maxid.screening.wrong_units import odd_levels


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

        Several durations are screened one by one, and ``duration`` gives the minutes that the
        reason starts with. The check "fall" names years whose depth falls as the duration grows.

    Examples
    --------
    >>> checks = mx.screen(data)
    >>> checks.loc[checks["suspect"], "reason"]
    >>> without = data.sel(station=checks.index[~checks["suspect"]])
    """
    data = check_dataset(data)
    return _over_durations(data) if "duration" in data["maxima"].dims else screened(Network(data))


def _over_durations(data: xr.Dataset) -> pd.DataFrame:
    tables = []
    for length in data["duration"].to_numpy():
        one = data.sel(duration=length).dropna("station", how="all", subset=["maxima"])
        if one.sizes["station"]:
            height = (one["maxima"].max("year") / one["maxima"].median()).to_numpy()
            tables.append(screened(Network(one)).assign(duration=length, height=height))
    rows = pd.concat(tables)
    columns = {"suspect": False, "reason": "", "check": "", "duration": np.nan}
    checks = pd.DataFrame(columns, data.indexes["station"])
    checks.insert(3, "years", data["maxima"].notnull().any("duration").sum("year").to_numpy())
    checks.insert(4, "discordancy", rows["discordancy"].groupby("station").max())
    for station, own in rows[rows["suspect"]].groupby("station"):
        # The duration with the station's wildest value leads.
        first = own.iloc[own["height"].fillna(0).argmax()]
        others = [label(length) for length in own["duration"] if length != first["duration"]]
        also = f" It is also suspect at {some(others, 20)}." * bool(others)
        reason = f"At {label(first['duration'])}: {first['reason']}{also}"
        checks.loc[station, list(columns)] = True, reason, first["check"], first["duration"]
    for station, own in falls(data).groupby("station"):
        reason = f"Its depth falls as the duration grows ({some(own['text'], 3)})."
        if checks.loc[station, "suspect"]:
            checks.loc[station, "reason"] += f" {reason}"
        else:
            checks.loc[station, list(columns)] = True, reason, "fall", own["duration"].iloc[0]
    return checks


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
