"""Return levels, fields and imputed values in each posterior draw."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import axes, far_outside, positions
from pymc_maxid.data.messages import figure, warn
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels import gev
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Parameters, Posterior
from pymc_maxid.system import counts
from pymc_maxid.system.memory import require
from pymc_maxid.system.progress import tracked
from pymc_maxid.system.threads import one_thread

_WORKING_COPIES = 8  # of one draw's result, while it is computed
# A return period is far beyond the data at this many times the number of values, within these ends.
# Design codes ask for 1,000 years of any record, and for 10,000 of a region's.
_FAR_FACTOR, _FAR_ENDS = 100, (1_000, 10_000)


def sites_for(at: Any, data: xr.Dataset) -> xr.Dataset | None:
    """`at` as a Dataset along ``site``, with a warning for points far from the stations."""
    if at is None:
        return None
    sites = as_sites(at, data)
    if far := int(far_outside(sites, data).sum()):
        advice = "Check the order and the CRS of their coordinates."
        if not np.ptp(positions(data), axis=0).any():
            advice = "Stations at a single place cannot tell how the levels change with distance."
        warn(
            f"{far} of {sites.sizes['site']} points lie far outside the network, where predictions "
            f"rest on the prior more than on data. {advice}"
        )
    return sites


def site_coords(parameters: Parameters) -> dict[str, Any]:
    """Labels and coordinates along ``site``."""
    places = parameters.posterior.data if parameters.sites is None else parameters.sites
    dim = "station" if parameters.sites is None else "site"
    along = [*axes(places), *["doubts"] * ("doubts" in places.coords and dim == "site")]
    return {"site": places[dim].to_numpy()} | {a: ("site", places[a].to_numpy()) for a in along}


def sign_of(data: xr.Dataset) -> float:
    """-1 for minima, which are modelled as the maxima of their negatives."""
    return -1.0 if data.attrs["extreme"] == "minima" else 1.0


def value_attrs(data: xr.Dataset, what: str) -> dict[str, str]:
    return {"long_name": what, "units": data.attrs["units"], "crs": data.attrs["crs"]}


def checked_periods(period: Any) -> np.ndarray:
    periods = np.asarray(period, float)
    if periods.ndim > 1 or not periods.size or not np.all((periods > 1) & np.isfinite(periods)):
        raise ValueError(f"A return period is a number of years above 1, not {period}.")
    return periods


def warn_of_far_periods(period: Any, data: xr.Dataset) -> None:
    seen, longest = np.atleast_3d(data["maxima"].notnull()).any(axis=2), float(np.max(period))
    if longest > np.clip(_FAR_FACTOR * seen.sum(), *_FAR_ENDS):
        years = int(seen.any(axis=1).sum())
        warn(
            f"A return period of {figure(longest, 8)} years is {figure(longest / years)} times the "
            f"record of {years} years ({seen.sum():,} values in all). Its level rests on the GEV's "
            "form far beyond what the data can check, and the interval leaves out that doubt. "
            "Quote a shorter period."
        )


def one_period(period: float, data: xr.Dataset) -> float:
    if checked_periods(period).ndim:
        raise ValueError(f"Give one period, such as 10, not {period}.")
    warn_of_far_periods(period, data)
    return float(period)


def require_year(data: xr.Dataset, year: int | None, cure: str = "Choose one of those.") -> None:
    if year not in (years := data.indexes["year"]):
        raise ValueError(
            f"The data have no year {year}; they run from {years[0]} to {years[-1]}. {cure}"
        )


def mean_margins(parameters: Parameters, draws: int) -> list[np.ndarray]:
    """The posterior means of mu, sigma and xi, from this many draws."""
    chosen = parameters.posterior.evenly_spaced(counts.whole(draws, "draws"))
    totals = [np.zeros(())] * 3
    for chunk in parameters.chunks(chosen):
        totals = [a + b.sum(axis=0) for a, b in zip(totals, parameters.margins(chunk), strict=True)]
    return [total / len(chosen) for total in totals]


def chosen_draws(posterior: Posterior, draws: int | None) -> np.ndarray:
    """The numbers (chain, draw) of about `draws` evenly spaced draws, or of all."""
    chains, length = posterior.shape
    count = length if draws is None else min(-(-counts.whole(draws, "draws") // chains), length)
    kept = np.linspace(0, length - 1, count).round().astype(int)
    return np.arange(chains)[:, None] * length + kept


def seeded(
    compute: Callable[[int, np.random.Generator], np.ndarray], seed: int
) -> Callable[[int], np.ndarray]:
    """`compute` as a function of the draw alone, each with random numbers of its own."""
    return lambda draw: compute(draw, np.random.default_rng([seed, draw]))


def over_draws(
    posterior: Posterior,
    compute: Callable[[int, np.random.Generator], np.ndarray],
    dims: tuple[str, ...],
    seed: int,
    draws: int | None,
    progressbar: bool,
    label: str = "draws",
) -> xr.DataArray:
    """`each_draw`, where `compute` takes random numbers too."""
    return each_draw(posterior, seeded(compute, seed), dims, draws, progressbar, label)


def each_draw(
    posterior: Posterior,
    compute: Callable[[int], np.ndarray],
    dims: tuple[str, ...],
    draws: int | None,
    progressbar: bool,
    label: str = "draws",
) -> xr.DataArray:
    """`compute` for the `chosen_draws`, as (chain, draw, *dims)."""
    chosen = chosen_draws(posterior, draws)
    numbers = tracked(chosen.ravel().tolist(), label, progressbar)
    return _gathered(posterior, chosen, (np.asarray(compute(n))[None] for n in numbers), dims)


def _gathered(
    posterior: Posterior, chosen: np.ndarray, parts: Iterator[np.ndarray], dims: tuple[str, ...]
) -> xr.DataArray:
    """The `parts` (draw, *dims), which run through the `chosen` draws, as (chain, draw, *dims)."""
    result, done = None, 0
    with one_thread():
        for part in parts:
            if result is None:
                # As much again, for whatever the caller makes of the result.
                _require_room(2.0 * chosen.size * part[0].nbytes)
                result = np.empty((chosen.size, *part.shape[1:]))
            result[done : done + len(part)] = part
            done += len(part)
    assert result is not None
    labels = {
        "chain": posterior.draws["chain"].to_numpy(),
        "draw": posterior.draws["draw"].to_numpy()[chosen[0]],
    }
    return xr.DataArray(
        result.reshape(*chosen.shape, *result.shape[1:]), labels, ("chain", "draw", *dims)
    )


def over_places(
    parameters: Parameters,
    compute: Callable[[np.ndarray], np.ndarray],
    draws: int | None,
    progressbar: bool,
    periods: np.ndarray | None = None,
    whole_life: bool = False,
) -> xr.DataArray:
    """`compute` in chunks of draws, as (chain, draw, [period,] [duration,] [year,] site).

    Its result broadcasts to ([period,] draw, *the parameters' `shape`). For a `whole_life`, it has
    one row in place of the years.
    """
    coords: dict[str, Any] = {} if periods is None else {"period": periods.ravel()}
    durations, years = parameters.durations, parameters.years[: 1 if whole_life else None]
    coords |= ({"duration": durations} if durations.ndim else {}) | {"year": years}
    shape = *map(len, coords.values()), len(parameters.positions)

    leading = 0 if periods is None else 1

    def whole(chunk: np.ndarray) -> np.ndarray:
        values = np.broadcast_to(compute(chunk), (*shape[:leading], len(chunk), *shape[leading:]))
        return values.swapaxes(0, leading)

    chosen = chosen_draws(parameters.posterior, draws)
    chunks = tracked(parameters.chunks(chosen.ravel(), math.prod(shape)), "draws", progressbar)
    result = _gathered(parameters.posterior, chosen, map(whole, chunks), (*coords, "site"))
    result = result.assign_coords(coords | site_coords(parameters))
    if parameters.posterior.duration_range and not durations.ndim:
        result = result.assign_coords(duration=durations)
    if whole_life or not parameters.lists_years:
        result = result.isel(year=0, drop=True)
    return result if periods is None or periods.ndim else result.isel(period=0)


def _require_room(n_bytes: float) -> None:
    require(n_bytes, "This prediction", "Ask for fewer draws (draws=...), points or years.")


def return_levels(
    parameters: Parameters, period: Any, draws: int | None = None, progressbar: bool = False
) -> xr.DataArray:
    """Levels, laid out as by `over_places`."""
    parameters.posterior.require_gev("return levels")
    warn_of_far_periods(checked_periods(period), parameters.posterior.data)
    return gev_quantiles(parameters, period, draws, progressbar)


def gev_quantiles(
    parameters: Parameters, period: Any, draws: int | None = None, progressbar: bool = False
) -> xr.DataArray:
    """`return_levels` of the GEV that the model names, whether or not that is its margin."""
    periods, data = checked_periods(period), parameters.posterior.data
    log_t = gev.period_log_t(periods).reshape(-1, 1, *[1] * len(parameters.shape))
    # A wide GEV's lowest quantiles are negative, and no depth is.
    least = 0.0 if parameters.posterior.duration_range else -np.inf

    def compute(chunk: np.ndarray) -> np.ndarray:
        return sign_of(data) * np.maximum(gev.from_log_t(log_t, *parameters.margins(chunk)), least)

    levels = over_places(parameters, compute, draws, progressbar, periods)
    what = "return level" if periods.ndim else f"{periods:g}-year return level"
    return levels.rename("return_level").assign_attrs(value_attrs(data, what))


def fields(
    posterior: Posterior,
    sites: xr.Dataset | None,
    year: int | None,
    n_years: int | None,
    covariates: Mapping[str, Any] | None,
    seed: int,
    draws: int | None,
    progressbar: bool,
) -> xr.DataArray:
    """Joint draws (chain, draw, [replicate,] site) of an observed year, or of new years."""
    data, observed = posterior.data, year is not None and n_years is None
    posterior.require_one_duration("a field")
    if np.iterable(year):
        raise ValueError(f"A field is for one year, not {year}.")
    if observed:
        require_year(data, year, "For new years like it, add n_years=1.")
    if observed and covariates:
        raise ValueError(f"{year} has its own covariates. For new years, add n_years=1.")
    parameters = posterior.scenario(sites, year, covariates, seed)
    predictor = predictor_for(parameters)
    columns = len(parameters.positions) + posterior.draws.sizes.get("basis", 0)
    _require_room(8.0 * _WORKING_COPIES * (n_years or 1) * columns)

    def compute(draw: int, rng: np.random.Generator) -> np.ndarray:
        log_t = (
            predictor.observed_years(draw, rng)
            if observed
            else predictor.new_years(draw, n_years or 1, rng)
        )
        return sign_of(data) * gev.from_log_t(log_t, *parameters.margins(draw))

    values = over_draws(posterior, compute, ("replicate", "site"), seed, draws, progressbar)
    what = f"{data.attrs['extreme']} of {year if observed else 'a new year'}"
    values = values.assign_coords(site_coords(parameters)).assign_attrs(value_attrs(data, what))
    return (values if n_years else values.isel(replicate=0)).rename(data.attrs["extreme"])


def station_years(
    posterior: Posterior, impute: bool, seed: int, draws: int | None, progressbar: bool
) -> xr.DataArray:
    """(chain, draw, year, station): the data with gaps filled, or a replicate of all of it."""
    parameters, observed = posterior.at(), posterior.data["maxima"]
    predictor = predictor_for(parameters)

    def compute(draw: int, rng: np.random.Generator) -> np.ndarray:
        log_t = (
            predictor.gaps(draw, rng) if impute else predictor.new_years(draw, len(observed), rng)
        )
        values = gev.from_log_t(log_t, *parameters.margins(draw))
        return np.where(np.isnan(observed.to_numpy()) == impute, values, observed)

    values = over_draws(posterior, compute, ("year", "station"), seed, draws, progressbar)
    return values.assign_coords(observed.coords).rename(posterior.data.attrs["extreme"])
