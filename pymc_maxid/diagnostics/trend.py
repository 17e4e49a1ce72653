"""Whether the records share a trend that the model lacks.

The slope is pooled over the stations, each about its own mean. Its error treats each year as one
observation, since the stations of a year share its weather.
"""

import numpy as np
from scipy.special import stdtr

from pymc_maxid.data.messages import figure, option
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.prediction.draws import sign_of
from pymc_maxid.screening.statistics import mean, normal_scores

_FALSE_ALARMS = 0.04
_LEAST_YEARS = 10


def pooled_slope(years: np.ndarray, values: np.ndarray) -> tuple[float, float, float]:
    """The slope a year of `values` (year, station), its standard error, and its freedom.

    The error is the jackknife's over years, widened if successive years are alike (Newey & West
    1987, Econometrica 55).
    """
    time = np.where(np.isnan(values), np.nan, years[:, None].astype(float))
    time = time - mean(time)
    weights, products = (np.nansum(time * x, axis=1) for x in (time, values - mean(values)))
    if np.count_nonzero(weights) < _LEAST_YEARS:
        return 0.0, np.inf, 1.0
    slope, shares = products.sum() / weights.sum(), weights / weights.sum()
    moves = (products - slope * weights) / (weights.sum() - weights)
    variance = moves @ moves + max(moves[1:] @ moves[:-1], 0.0)
    return float(slope), float(np.sqrt(variance)), float(1.0 / (shares @ shares))


def _rate(residuals: Residuals) -> tuple[float, float, str]:
    """The observed values' change in a decade beyond the model's, its error, and their unit."""
    network = residuals.network
    departures = np.where(residuals.suspect, np.nan, network.scaled - residuals.medians)
    slope, error, _ = pooled_slope(network.years, departures)
    if network.in_ratios:
        return 100.0 * float(np.expm1(10.0 * slope)), 1000.0 * error, "%"
    return 10.0 * slope, 10.0 * error, f" {network.units}".rstrip()


def shared_trend(residuals: Residuals) -> str:
    """The alarm. It is tested on ranks, so that a few great storms neither make nor hide it."""
    network = residuals.network
    slope, error, freedom = pooled_slope(network.years, normal_scores(residuals.trusted))
    if not error > 0 or 2.0 * stdtr(freedom, -abs(slope) / error) >= _FALSE_ALARMS:
        return ""
    rate, error, unit = _rate(residuals)
    rises, recorded = slope * sign_of(network.data) > 0, ~np.isnan(network.values).all(axis=1)
    first, last = network.years[recorded][[0, -1]]
    change = (
        f"From {first} to {last} the {network.data.attrs['extreme']} {'rise' if rises else 'fall'} "
        f"by {figure(abs(rate), 2)}{unit} a decade (standard error {figure(error, 2)})"
    )
    if residuals.posterior.changes_with_year:
        cure = f"Try another year covariate, or {option('trend', 'year')}."
        if "year" in residuals.posterior.year_covariates:
            cure = "Try a year covariate of another form, or look for a step in the records."
        return f"THE DATA HAVE A TREND BEYOND THE MODEL'S. {change} more than it allows. {cure}"
    return (
        f"THE DATA HAVE A TREND, AND THE MODEL HAS NONE. {change}. So these are the levels of the "
        f"record's average climate, and those of {last} are probably "
        f"{'higher' if rises else 'lower'}. For the levels of a given year, fit with "
        'trend="year" (--trend year).'
    )
