"""The places, climates and durations that a question is about, and their words on a result."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import describe
from pymc_maxid.diagnostics import places
from pymc_maxid.diagnostics.alarms import unlike_any_station, unlike_in_words
from pymc_maxid.geo.grids import make_grid
from pymc_maxid.model.structure.posterior import Parameters
from pymc_maxid.prediction import draws as predictive
from pymc_maxid.system.seeds import fresh_seed
from pymc_maxid.workflow.record import Record, warn_of_levels

type YearCovariates = Mapping[str, float] | None
type YearlyCovariates = Mapping[str, float | Sequence[float]] | None
type Climate = int | Mapping[str, float]

POINTS_IN_A_POLYGON = 100


def checked_sites(record: Record, at: Any) -> xr.Dataset | None:
    """The points with their own ``doubts``, and a warning of each covariate that they may miss."""
    if (sites := predictive.sites_for(at, record.data)) is None:
        return None
    unused = [alarm.text for alarm in record.convergence.alarms if alarm.kind == "covariate"]
    unlike = unlike_any_station(record.posterior, sites)
    for text in unused + unlike_in_words(record.posterior, sites, unlike):
        warn_of_levels(text)
    return sites.assign_coords(doubts=("site", places.of_points(sites, record.posterior, unlike)))


def scenario(
    record: Record,
    at: Any,
    within: Any,
    year: Any,
    covariates: YearCovariates,
    seed: Any,
    duration: Any = None,
    many_years: bool = False,
) -> Parameters:
    if np.ndim(year) and not many_years:
        raise ValueError(f"This result is for one year, not {year}.")
    minutes = record.minutes(duration)
    record.posterior.scenario(None, year, covariates, 0)  # a wrong climate is named before any work
    if within is not None:
        if at is not None:
            raise ValueError("Give either at= or within=, not both.")
        at = within
        if not isinstance(within, xr.Dataset):
            at = make_grid(record.data, within=within, n_points=POINTS_IN_A_POLYGON)
    return record.posterior.scenario(
        checked_sites(record, at), year, covariates, fresh_seed(seed), minutes
    )


def lifetime_scenario(
    record: Record, at: Any, years: Any, covariates: Any, seed: Any, duration: Any
) -> Any:
    if not np.ndim(years):
        raise ValueError(
            f"years= names each year of the life, as in range(2026, 2076), not {years!r}."
        )
    return scenario(record, at, None, years, covariates, seed, duration, many_years=True)


def climates(record: Record, at: Any, seed: Any, duration: Any, *when: Climate) -> list[Parameters]:
    """Scenarios that share their sites and simulated fields, and differ in time alone."""
    if not record.posterior.changes_with_year:
        raise ValueError(
            "This model's margins are the same in every year, so it has no change to report. "
            "Fit it with a trend or a year covariate, such as mu='year' (--mu year)."
        )
    sites, seed, minutes = checked_sites(record, at), fresh_seed(seed), record.minutes(duration)
    scenarios: list[Parameters] = []
    for climate in when:
        given = dict(climate) if isinstance(climate, Mapping) else {"year": climate}
        year: Any = given.pop("year", None)
        if not (year is None or (isinstance(year, Real) and float(year).is_integer())):
            raise ValueError(
                f"{year!r} is not a year. Give a year, or name the covariates' values, as in "
                f"{dict.fromkeys(record.posterior.year_covariates, 1.5)}."
            )
        whole = None if year is None else int(float(year))
        scenarios.append(record.posterior.scenario(sites, whole, given, seed, minutes))
        scenarios[-1].supplied = scenarios[0].supplied  # a user's inputs may be random
    return scenarios


def climate_in_words(climate: Climate) -> str:
    if isinstance(climate, Mapping):
        return ", ".join(f"{name} = {value}" for name, value in climate.items())
    return str(climate)


def climate_words(record: Record, year: Any, covariates: YearCovariates) -> str:
    """To follow a result's name; empty unless the margins change."""
    climate = ({} if year is None else {"year": year}) | dict(covariates or {})
    climate = {name: value for name, value in climate.items() if not np.ndim(value)}
    return (
        f", {climate_in_words(climate)}" if record.posterior.changes_with_year and climate else ""
    )


def dated(
    record: Record, result: xr.DataArray, year: Any, covariates: YearCovariates
) -> xr.DataArray:
    """The result, labelled with its duration, and with its climate if the margins change."""
    what = result.attrs["long_name"]
    if "duration" in result.dims:
        labels = [describe(record.data, length) for length in result["duration"].to_numpy()]
        result = result.assign_coords(over=("duration", labels))
    elif words := describe(
        record.data, result["duration"].item() if "duration" in result.coords else None
    ):
        what = f"{what}, {words}"
    return result.assign_attrs(long_name=what + climate_words(record, year, covariates))


def between(result: xr.DataArray, before: Climate, after: Climate) -> xr.DataArray:
    """The result, labelled with the two climates that it compares."""
    first, second = climate_in_words(before), climate_in_words(after)
    what = f"{result.attrs['long_name']}, {second} against {first}"
    return result.assign_attrs(long_name=what, before=first, after=second)
