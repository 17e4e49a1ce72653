"""The paper's checks of its assumptions: max-infinite divisibility and stationarity."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.data.dataset import check_one_duration

_SHORTEST_RECORD = 10
# Critical values of the statistic, and their tail probabilities (Kwiatkowski et al. 1992, table 1).
_KPSS_TABLE = (0.347, 0.463, 0.574, 0.739), (0.1, 0.05, 0.025, 0.01)


def rectangle_check(
    first: ArrayLike, second: ArrayLike, rectangles: int = 1000, random_seed: int | None = 0
) -> dict[str, float]:
    """Check two stations' joint distribution for max-infinite divisibility.

    A bivariate distribution is max-id if and only if F11 F00 - F01 F10 >= 0 at the corners of
    every rectangle (Balkema & Resnick 1977). Here F is the empirical distribution, and corners
    are drawn from its margins.

    Parameters
    ----------
    first, second : array, shape (year,)
        Years with NaN in either are not used.
    rectangles : int
    random_seed : int, optional

    Returns
    -------
    dict
        ``share`` of the rectangles that meet the condition, and the ``minimum`` difference.
    """
    pairs = np.column_stack([first, second]).astype(float)
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    if len(pairs) < 2 or rectangles < 1:
        raise ValueError(
            "The check needs at least 2 years that both stations have, and a rectangle."
        )
    rng = np.random.default_rng(random_seed)
    a, b = (np.sort(rng.choice(x, (rectangles, 2)))[:, :, None] >= x for x in pairs.T)
    counts = np.einsum("mit,mjt->ijm", a.astype(int), b.astype(int))
    difference = (counts[1, 1] * counts[0, 0] - counts[0, 1] * counts[1, 0]) / len(pairs) ** 2
    return {"share": float(np.mean(difference >= 0)), "minimum": float(difference.min())}


def _kpss_statistics(records: np.ndarray) -> np.ndarray:
    """Of records (year, station) without gaps. statsmodels would take them one at a time."""
    n, residuals = len(records), records - records.mean(axis=0)
    lags = int(4 * (n / 100) ** 0.25)
    # The long-run variance, with Bartlett's weights.
    variance = (residuals**2).sum(axis=0)
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (residuals[lag:] * residuals[:-lag]).sum(axis=0)
    return (residuals.cumsum(axis=0) ** 2).sum(axis=0) / (n * variance)


def kpss_screen(data: xr.Dataset) -> pd.DataFrame:
    """The KPSS test of each station's record against a constant level.

    Gaps are closed up. The lag is int(4 (n / 100)^(1/4)), as in Kwiatkowski et al. (1992).

    Returns
    -------
    pandas.DataFrame
        By station: ``years``, ``statistic``, ``p_value`` (tabulated between 0.01 and 0.1) and
        ``stationary`` (not rejected at 5%). The last three are missing for constant records and
        those under 10 years.
    """
    data = check_one_duration(data)
    values = data["maxima"].to_numpy().T
    years, statistic = (~np.isnan(values)).sum(axis=1), np.full(len(values), np.nan)
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    for length in np.unique(years[years >= _SHORTEST_RECORD]):
        chosen = varies & (years == length)
        records = values[chosen]
        statistic[chosen] = _kpss_statistics(records[~np.isnan(records)].reshape(-1, length).T)
    columns = {
        "years": years,
        "statistic": statistic,
        "p_value": np.interp(statistic, *_KPSS_TABLE),
    }
    table = pd.DataFrame(columns, data.indexes["station"])
    stationary = (table["p_value"] > 0.05).astype("boolean").mask(table["p_value"].isna())
    return table.assign(stationary=stationary)
