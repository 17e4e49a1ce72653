"""How rare a value is, and how that differs between two climates.

A GEV with a negative shape has an upper end. Beyond it the probability is 0, so periods and ratios
can be infinite, and a ratio of two such probabilities is NaN. `summarize` counts both.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import figure, some, warn
from pymc_maxid.data.table.names import kind_of, words
from pymc_maxid.data.table.units import differ, has_arbitrary_zero, kind
from pymc_maxid.kernels import gev
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Parameters
from pymc_maxid.prediction.draws import (
    checked_periods,
    gev_quantiles,
    over_places,
    require_year,
    return_levels,
    seeded,
    sign_of,
    site_coords,
    value_attrs,
    warn_of_far_periods,
)
from pymc_maxid.prediction.risk import has_dependence, require_dependence
from pymc_maxid.prediction.summary import CAN_BE_INFINITE

_IN_UNITS = "Ask for the change in the data's units, with relative=False (--measure level)."
_FAR = 3  # times the data's range beyond it, a value is more likely a slip than an event
# Names that `kind_of` does not know for temperatures, and those of heights above a datum.
_HEAT = re.compile(
    r"\b(heat|dew ?point|wet ?bulb|wind ?chill|wbgt|sst|t[xn][xn]|t m(ax|in)|deg(rees?)?)\b"
)
_HEIGHT = re.compile(
    r"\b(stage|tide|(sea|water|lake|river) ?levels?|gau?ge? ?h(eigh)?t|elevation)\b"
)
_LEAST_VARIATION = 0.11  # a record's sd over its mean: amounts lie above this, and heat below


def _chance(log_t: np.ndarray) -> np.ndarray:
    """The yearly probability of passing the value at which log(-log GEV) is `log_t`."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(log_t))


def by_label(values: Any, sites: np.ndarray) -> Any:
    """A Series or DataArray in the order of `sites`, if its labels are ids."""
    if isinstance(values, xr.DataArray):
        if values.ndim != 1 or values.dims[0] not in values.indexes:
            return values
        values = values.to_series()
    elif not hasattr(values, "reindex") or values.ndim != 1:
        return values
    given, wanted = values.index.astype(str), sites.astype(str)
    if given.has_duplicates or (given.get_indexer(wanted) < 0).any():
        raise ValueError(
            f"The values are labelled {some(given, 3)}, which do not name each of the sites "
            f"{some(wanted, 3)} once. Relabel them, with NaN for sites that have no value, or "
            "pass a plain array in the order of the sites."
        )
    return values.set_axis(given).reindex(wanted)


def as_modelled(values: Any, parameters: Parameters) -> np.ndarray:
    """The user's values (site,) with the sign that the model sees."""
    data, sites = parameters.posterior.data, site_coords(parameters)["site"]
    if sign_of(data) < 0 and getattr(values, "name", None) == "maxima":
        raise ValueError(
            "These data are minima, which data['maxima'] holds negated. Give the values as "
            "observed, as in (-values).rename('minima')."
        )
    if differ(units := getattr(values, "attrs", {}).get("units", ""), data.attrs["units"]):
        raise ValueError(
            f"The values are in {units}, but the fit is in {data.attrs['units']}. Convert them."
        )
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        raise ValueError(f"The values must be numbers, not {some(np.ravel(values))}.") from None
    if numbers.ndim == 1:
        numbers = np.asarray(by_label(values, sites), float)
    if numbers.shape not in ((), sites.shape):
        raise ValueError(
            f"Give one value, or one for each of the {len(sites)} sites, not an array of the shape "
            f"{numbers.shape}. For the field of a year of the data, give year= in place of values."
        )
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        raise ValueError("The values must be finite, with NaN only for sites that have none.")
    numbers = sign_of(data) * np.broadcast_to(numbers, sites.shape)
    low, high = float(data["maxima"].min()), float(data["maxima"].max())
    if (far := np.abs(numbers - np.clip(numbers, low, high)) > _FAR * (high - low)).any():
        ends = sorted(sign_of(data) * end for end in (low, high))
        warn(
            f"The value {sign_of(data) * numbers[far][0]:g} lies far outside the data, which run "
            f"from {figure(ends[0])} to {figure(ends[1])}. Check its units. Write a gap as NaN."
        )
    return numbers


def in_words(values: Any, data: xr.Dataset) -> str:
    if np.ndim(values):
        return "the given values"
    return f"{float(values):g} {data.attrs['units']}".rstrip()


def _ratios(
    parameters: Parameters,
    compute: Callable[[np.ndarray], np.ndarray],
    draws: int | None,
    progressbar: bool,
) -> xr.DataArray:
    """`compute` in each draw, where it may divide by a probability of 0."""
    posterior = parameters.posterior
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = over_places(parameters, compute, draws, progressbar)
    return result.assign_attrs(CAN_BE_INFINITE, crs=posterior.data.attrs["crs"])


def return_periods(
    parameters: Parameters, values: Any, draws: int | None, progressbar: bool
) -> xr.DataArray:
    """Periods (chain, draw, site) of `values`, or for None, of the field of the single year."""
    posterior, year = parameters.posterior, parameters.years[0]
    posterior.require_gev("return periods")
    if values is None:
        posterior.require_one_duration("a year's field")
        require_year(posterior.data, year)
        of_draw = seeded(_of_the_year(parameters), parameters.seed)
        what = f"the {posterior.data.attrs['extreme']} of {year}"

        def log_t(chunk: np.ndarray) -> np.ndarray:
            return np.stack([of_draw(draw) for draw in chunk.tolist()])
    else:
        numbers, what = as_modelled(values, parameters), in_words(values, posterior.data)

        def log_t(chunk: np.ndarray) -> np.ndarray:
            return gev.to_log_t(numbers, *parameters.margins(chunk))

    periods = _ratios(parameters, lambda chunk: 1.0 / _chance(log_t(chunk)), draws, progressbar)
    return periods.rename("return_period").assign_attrs(
        long_name=f"return period of {what}", units="years"
    )


def _of_the_year(parameters: Parameters) -> Callable[..., np.ndarray]:
    """Draws log t (1, site) of a year of the data. Stations keep the values that they saw."""
    predictor = predictor_for(parameters)
    if parameters.sites is not None:
        wanted = "a year's values between the stations"
        require_dependence(parameters.posterior, parameters.sites, wanted)
        return predictor.observed_years
    seen = parameters.posterior.data["maxima"].sel(year=parameters.years).to_numpy()

    def log_t(draw: int, rng: np.random.Generator) -> np.ndarray:
        own = gev.to_log_t(seen, *parameters.margins(draw))
        gaps = np.isnan(seen) & has_dependence(parameters.posterior)
        return np.where(gaps, predictor.gaps(draw, rng), own) if gaps.any() else own

    return log_t


def probability_ratios(
    before: Parameters,
    after: Parameters,
    values: Any,
    period: float | None,
    draws: int | None,
    progressbar: bool,
) -> xr.DataArray:
    """Ratios (chain, draw, site) for `values`, or else for the `period`-year level of `after`."""
    after.posterior.require_gev("probability ratios")
    if values is not None:
        numbers, what = as_modelled(values, after), in_words(values, after.posterior.data)
    elif (periods := checked_periods(period)).ndim:
        raise ValueError(f"A probability ratio is for one return period, not {period}.")
    else:
        what = f"the {periods:g}-year level"
        warn_of_far_periods(periods, after.posterior.data)

    def compute(chunk: np.ndarray) -> np.ndarray:
        earlier, later = before.margins(chunk), after.margins(chunk)
        event = gev.from_log_t(gev.period_log_t(periods), *later) if values is None else numbers
        return _chance(gev.to_log_t(event, *later)) / _chance(gev.to_log_t(event, *earlier))

    ratios = _ratios(after, compute, draws, progressbar).rename("probability_ratio")
    return ratios.assign_attrs(long_name=f"probability ratio of {what}", units="1", neutral=1.0)


def _why_no_percent(data: xr.Dataset) -> str:
    """Why a ratio of two values would depend on their unit or datum; empty if it would not."""
    units, name = data.attrs["units"], data.attrs["long_name"]
    said, quantity = " ".join(words(name) + words(units)), kind_of(name, *words(name))
    is_heat = not kind(units) and (quantity == "temperature" or _HEAT.search(said))
    if has_arbitrary_zero(units) or is_heat:
        return "These values are temperatures, whose zero is arbitrary."
    if kind(units) in ("length", "") and quantity != "rain" and _HEIGHT.search(said):
        return "These values are heights above a datum, which is arbitrary."
    values = (sign_of(data) * data["maxima"]).to_series().dropna()
    if (values < 0).any():
        return "Some of these values are negative, so their zero is arbitrary."
    records = values.groupby([dim for dim in data["maxima"].dims if dim != "year"])
    if not (units or quantity) and (records.std() / records.mean()).median() < _LEAST_VARIATION:
        return (
            "These values state no units, and vary as little as temperatures do. If they are "
            "amounts, read them with their units= (--units)."
        )
    return ""


def level_changes(
    before: Parameters,
    after: Parameters,
    period: Any,
    relative: bool,
    draws: int | None,
    progressbar: bool,
) -> xr.DataArray:
    """The return levels of `after` less those of `before`, or that in percent of the latter."""
    if relative and (why := _why_no_percent(after.posterior.data)):
        raise ValueError(f"A change in percent needs a true zero. {why} {_IN_UNITS}")
    earlier = return_levels(before, period, draws, progressbar)
    later = gev_quantiles(after, period, draws, progressbar)  # the checks need no repeating
    change = (later - earlier).rename("level_change")
    attrs = value_attrs(after.posterior.data, f"change in the {later.attrs['long_name']}")
    if relative:
        if (earlier <= 0).any() or (later <= 0).any():
            raise ValueError(
                f"A change in percent needs levels above 0, and some of these are not. {_IN_UNITS}"
            )
        change, attrs = (100.0 * change / earlier).rename(change.name), attrs | {"units": "%"}
    return change.assign_attrs(attrs, neutral=0.0)
