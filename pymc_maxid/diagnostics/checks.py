"""The fitted tails and dependence beside the data's."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.dataset import check_one_duration
from pymc_maxid.dependence.empirical import ALL_PAIRS_UP_TO, binned_pairs, chi_of_pairs
from pymc_maxid.dependence.theory import chi_from_diagonal
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels import gev
from pymc_maxid.kernels.monte_carlo import mean_error
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Parameters, Posterior
from pymc_maxid.prediction.draws import (
    checked_periods,
    mean_margins,
    over_draws,
    warn_of_far_periods,
)
from pymc_maxid.prediction.held_out import parameters_for

_PAIRS_IN_A_BIN = 60
_STATISTICS: dict[str, Any] = {"minimum": np.nanmin, "mean": np.nanmean, "maximum": np.nanmax}


def parameters_of(posterior: Posterior, test: xr.Dataset | None) -> tuple[Parameters, xr.Dataset]:
    """The parameters for the `test` data, or else for the training data, with those data."""
    posterior.require_one_duration("this check")
    if test is None:
        return posterior.at(), posterior.data
    return parameters_for(posterior, check_one_duration(test))


def _band(values: xr.DataArray, name: str) -> dict[str, xr.DataArray]:
    pooled = ("chain", "draw")
    ends = {
        end: values.quantile(q, pooled, skipna=False).drop_vars("quantile")
        for end, q in (("low", 0.025), ("high", 0.975))
    }
    return {name: values.mean(pooled), **{f"{name}_{end}": value for end, value in ends.items()}}


def chi_check(
    posterior: Posterior, test: xr.Dataset | None, levels: np.ndarray, bins: object, draws: int
) -> xr.Dataset:
    """See `Fit.chi`."""
    parameters, data = parameters_of(posterior, test)
    pairs = binned_pairs(data, bins)
    result = chi_of_pairs(data, levels, pairs)
    u = result["level"].to_numpy()
    picks = [np.linspace(a, b - 1, _PAIRS_IN_A_BIN).astype(int) for a, b in pairs.spans()]
    chosen = pairs.members[np.concatenate(picks)]
    posterior.require_gev("measures of dependence")
    structure, is_large = posterior.structure, data.sizes["station"] > ALL_PAIRS_UP_TO
    if is_large and not structure.tied_to("station", structure.parameters):
        # The model's chi may take thousands of simulated years, so only these pairs get them.
        used, chosen = np.unique(chosen, return_inverse=True)
        sites = as_sites(data.isel(station=used), posterior.data)
        parameters = posterior.at(sites, parameters.years, parameters.covariates)
    predictor = predictor_for(parameters)

    def compute(draw: int, rng: np.random.Generator) -> np.ndarray:
        log_diagonal = predictor.family.log_diagonal(predictor, draw, u, chosen, rng)
        chi = chi_from_diagonal(u[:, None], log_diagonal)
        return chi.reshape(len(u), -1, _PAIRS_IN_A_BIN).mean(axis=2)

    return result.assign(
        _band(over_draws(posterior, compute, ("level", "distance"), 0, draws, False), "model")
    )


def envelope_p_value(observed: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Whether curves (..., point) stray further than their replicates (replicate, ..., point) do.

    Neighbouring points move together, so counting those outside a pointwise band gives no test.
    This is the global envelope test of Myllymäki et al. (2017, JRSS B 79): a curve's measure is its
    largest distance from the median, in units of the band's reach on that side.
    """
    curves = np.concatenate([observed[None], simulated])
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    reach = np.where(curves > middle, high - middle, middle - low)
    strays = (np.abs(curves - middle) / np.maximum(reach, 1e-12)).max(axis=-1)
    return np.mean(strays >= strays[0], axis=0)


def against_new_years(
    parameters: Parameters,
    data: xr.Dataset,
    statistic: Callable[[np.ndarray], np.ndarray],
    dims: tuple[str, ...],
    draws: int,
    progressbar: bool = False,
) -> xr.Dataset:
    """A statistic of Gumbel-scale values, for the data and for new years with the same gaps."""
    posterior = parameters.posterior
    values, predictor = data["maxima"].to_numpy(), predictor_for(parameters)
    gaps = np.isnan(values)
    signs, recorded = np.where(gaps, np.nan, -1.0), ~gaps.all(axis=1)

    def measure(log_t: np.ndarray) -> np.ndarray:
        gumbel = signs * log_t
        return statistic(gumbel if recorded.all() else gumbel[recorded])

    def replicate(draw: int, rng: np.random.Generator) -> np.ndarray:
        return measure(predictor.new_years(draw, len(values), rng))

    observed = dims, measure(gev.to_log_t(values, *mean_margins(parameters, draws)))
    simulated = over_draws(posterior, replicate, dims, 0, draws, progressbar, "checking the model")
    error = dims, mean_error(simulated.to_numpy())
    result = xr.Dataset({"observed": observed, **_band(simulated, "model"), "mcse": error})
    if dims[-1] == "rank":
        records = simulated.to_numpy().reshape(-1, *simulated.shape[2:])
        result["p_value"] = dims[:-1], envelope_p_value(observed[1], records)
    return result.assign_attrs(years=int(recorded.sum()))


def group_quantiles(posterior: Posterior, test: xr.Dataset | None, draws: int) -> xr.Dataset:
    """See `Fit.group_quantiles`."""

    def ranked(gumbel: np.ndarray) -> np.ndarray:
        return np.sort([statistic(gumbel, axis=1) for statistic in _STATISTICS.values()])

    dims = "statistic", "rank"
    result = against_new_years(*parameters_of(posterior, test), ranked, dims, draws)
    return result.assign_coords(statistic=list(_STATISTICS))


def exceedance_rates(
    posterior: Posterior, test: xr.Dataset | None, period: Any, draws: int
) -> xr.Dataset:
    """See `Fit.exceedance_rates`."""
    periods = checked_periods(period).ravel()
    warn_of_far_periods(periods, posterior.data)

    def rates(gumbel: np.ndarray) -> np.ndarray:
        passing = [np.count_nonzero(gumbel > -log_t) for log_t in gev.period_log_t(periods)]
        return np.array(passing) / np.count_nonzero(~np.isnan(gumbel))

    result = against_new_years(*parameters_of(posterior, test), rates, ("period",), draws)
    return result.assign_coords(period=periods)
