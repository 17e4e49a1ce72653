"""How often places are hit together, by simulating many years in each posterior draw."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import warn
from pymc_maxid.families import predictor_for
from pymc_maxid.kernels import gev
from pymc_maxid.memory import require
from pymc_maxid.prediction.draws import (
    checked_periods,
    over_draws,
    sign_of,
    value_attrs,
    warn_of_far_periods,
)
from pymc_maxid.structure.posterior import Parameters

_CHUNK = 1_000_000  # simulated values held at once
_MOST_VALUES = 2e10  # about a quarter of an hour
_GROUPS = 5  # of simulated years, whose scatter gives the Monte Carlo error


def _simulated(
    parameters: Parameters,
    per_year: Callable[[int, np.ndarray], np.ndarray],
    summarise: Callable[[np.ndarray], np.ndarray],
    period: Any,
    n_years: int | None,
    draws: int | None,
    progressbar: bool,
) -> xr.DataArray:
    """`summarise` (period,) of `per_year` (year, ...) of simulated log t, in each draw."""
    periods, sites, posterior = (
        checked_periods(period),
        len(parameters.positions),
        parameters.posterior,
    )
    count = int(n_years or max(100 * periods.max(), 2000))
    if count < _GROUPS * periods.max():
        raise ValueError(f"n_years must be at least {_GROUPS} times the return period.")
    posterior.require_gev("joint risks")
    require(
        32.0 * count * periods.size, "This simulation", "Use a shorter period or fewer n_years."
    )
    if (work := float(count) * sites * min(draws or posterior.size, posterior.size)) > _MOST_VALUES:
        raise ValueError(
            f"This would simulate {work:.1e} values, and the limit is {_MOST_VALUES:.0e}. "
            "Use fewer sites, draws or n_years."
        )
    warn_of_far_periods(periods, posterior.data)
    predictor = predictor_for(parameters)
    parts = min(-(-count * sites // _CHUNK), count)
    chunks = [count // parts + (i < count % parts) for i in range(parts)]

    def compute(draw: int, rng: np.random.Generator) -> np.ndarray:
        years = np.concatenate([per_year(draw, predictor.new_years(draw, n, rng)) for n in chunks])
        groups = [summarise(part) for part in np.array_split(years, _GROUPS)]
        return np.array([summarise(years), np.var(groups, axis=0, ddof=1) / _GROUPS])

    both = over_draws(posterior, compute, ("moment", "period"), parameters.seed, draws, progressbar)
    error = np.sqrt(both.isel(moment=1).mean(("chain", "draw")).to_numpy())
    result = both.isel(moment=0).assign_coords(
        period=periods.ravel(), monte_carlo_sd=("period", error)
    )
    result.attrs = {"sites": sites, "simulated_years": count}
    return result if periods.ndim else result.isel(period=0)


def exceedance_probability(
    parameters: Parameters, period: Any, share: float | str, *simulation: Any
) -> xr.DataArray:
    """Yearly probability that at least `share` of the sites pass their own return level."""
    sites = len(parameters.positions)
    if share in ("any", "all"):
        needed = 1 if share == "any" else sites
    elif isinstance(share, int | float) and 0 < share <= 1:
        needed = max(int(np.ceil(share * sites - 1e-9)), 1)
    else:
        raise ValueError(f"share is 'any', 'all' or a fraction in (0, 1], not {share!r}.")
    thresholds = gev.period_log_t(checked_periods(period)).ravel()

    def per_year(_: int, log_t: np.ndarray) -> np.ndarray:
        return np.partition(log_t, needed - 1, axis=1)[:, needed - 1, None] < thresholds

    result = _simulated(parameters, per_year, lambda hits: hits.mean(axis=0), period, *simulation)
    if not result.any(("chain", "draw")).all():
        warn(
            f"In none of the simulated years did {needed} of the {sites} sites pass their level, "
            "so a probability of 0 means only that the event is too rare for this simulation. "
            "Raise n_years (--n-years)."
        )
    what = f"yearly probability that at least {needed} of {sites} sites pass their return level"
    return result.rename("probability").assign_attrs(long_name=what, units="1")


def areal_return_level(
    parameters: Parameters,
    period: Any,
    statistic: str,
    weights: np.ndarray | None,
    *simulation: Any,
) -> xr.DataArray:
    """Return level of the sites' mean, or of their most extreme value."""
    if statistic not in ("mean", "max"):
        raise ValueError(f"statistic is 'mean' or 'max', not {statistic!r}.")
    data, levels = parameters.posterior.data, 1.0 - 1.0 / checked_periods(period).ravel()

    def per_year(draw: int, log_t: np.ndarray) -> np.ndarray:
        values = gev.from_log_t(log_t, *parameters.margins(draw))
        return values.max(axis=1) if statistic == "max" else np.average(values, 1, weights)

    def summarise(years: np.ndarray) -> np.ndarray:
        return sign_of(data) * np.quantile(years, levels, method="median_unbiased")

    result = _simulated(parameters, per_year, summarise, period, *simulation)
    what = f"return level of the areal {statistic} of the annual {data.attrs['extreme']}"
    return result.rename("areal_return_level").assign_attrs(value_attrs(data, what))
