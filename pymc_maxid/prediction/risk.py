"""How often places are hit together, by simulating many years in each posterior draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import warn
from pymc_maxid.kernels import gev
from pymc_maxid.model.families import FAMILIES, predictor_for
from pymc_maxid.model.structure.posterior import Parameters, Posterior
from pymc_maxid.prediction.draws import (
    checked_periods,
    chosen_draws,
    over_draws,
    sign_of,
    value_attrs,
    warn_of_far_periods,
)
from pymc_maxid.prediction.summary import BY_MEAN
from pymc_maxid.system.counts import whole
from pymc_maxid.system.memory import require

TOGETHER = '"Together" means in the same year, and not in the same storm.'
GROUPS = 5  # of simulated years, whose scatter gives the Monte Carlo error
# Small chunks of values reuse their memory, but each must repay the evaluation of the basis.
_YEARS_IN_A_CHUNK, _VALUES_IN_A_CHUNK = 500, (250_000, 1_000_000)
_MOST_VALUES = 2e10  # some minutes


@dataclass
class Years:
    """Some of a draw's simulated years, from number `first` on. Arrays are (year, site)."""

    parameters: Parameters
    draw: int
    first: int
    log_t: np.ndarray

    @cached_property
    def values(self) -> np.ndarray:
        """With the sign that the model sees."""
        return gev.from_log_t(self.log_t, *self.parameters.margins(self.draw))


class Question(NamedTuple):
    """What to take from each simulated year, and how to turn a draw's years into an answer.

    Attributes
    ----------
    periods : array (period,) or scalar
    per_year
        Gives an array (year, ...).
    summarise
        From such an array to the answer (period,).
    label
        Names the answers of all draws.
    least_years : int
        To simulate in each draw, where the periods ask for fewer.
    """

    periods: np.ndarray
    per_year: Callable[[Years], np.ndarray]
    summarise: Callable[[np.ndarray], np.ndarray]
    label: Callable[[xr.DataArray], xr.DataArray]
    least_years: int = 0


def has_dependence(posterior: Posterior) -> bool:
    return FAMILIES[posterior.structure.family].has_dependence


def require_dependence(posterior: Posterior, sites: xr.Dataset | None, wanted: str) -> None:
    """Refuse a question about several places, which are the stations by default, in one year."""
    count = posterior.data.sizes["station"] if sites is None else sites.sizes["site"]
    if count > 1 and not has_dependence(posterior):
        more = " Give it the data of one duration." if posterior.duration_range else ""
        raise ValueError(
            f"This fit has no model of dependence between places, and so cannot give {wanted}. "
            f'Fit the model "risk" (--model risk), which has the same margins as "levels".{more}'
        )


def years_in_a_draw(period: Any, n_years: int | None) -> int:
    """`n_years`, or else enough for these return periods."""
    longest = checked_periods(period).max()
    count = int(max(100 * longest, 2000)) if n_years is None else whole(n_years, "n_years")
    if count < GROUPS * longest:
        raise ValueError(f"n_years must be at least {GROUPS} times the return period.")
    return count


def answers(
    parameters: Parameters,
    questions: Sequence[Question],
    draws: int | None,
    progressbar: bool,
) -> list[xr.DataArray]:
    """Each question's answer (chain, draw, [period]), all from the same simulated years."""
    sites, posterior = len(parameters.positions), parameters.posterior
    count = max(question.least_years for question in questions)
    posterior.require_gev("joint risks")
    size = 32.0 * count * sum(question.periods.size for question in questions)
    require(size, "This simulation", "Use a shorter period or fewer n_years.")
    if (work := float(count) * sites * chosen_draws(posterior, draws).size) > _MOST_VALUES:
        raise ValueError(
            f"This would simulate {work:.1e} values, and the limit is {_MOST_VALUES:.0e}. "
            "Use fewer sites, draws or n_years."
        )
    chunk = int(np.clip(_YEARS_IN_A_CHUNK * sites, *_VALUES_IN_A_CHUNK))
    predictor, parts = predictor_for(parameters), min(-(-count * sites // chunk), count)
    chunks = [count // parts + (i < count % parts) for i in range(parts)]

    def compute(draw: int, rng: np.random.Generator) -> np.ndarray:
        taken = []
        for first, length in zip(np.cumsum([0, *chunks]), chunks, strict=False):
            years = Years(parameters, draw, first, predictor.new_years(draw, length, rng))
            taken.append([question.per_year(years) for question in questions])
        moments = []
        for question, own in zip(questions, zip(*taken, strict=True), strict=True):
            every = np.concatenate(own)
            groups = [question.summarise(part) for part in np.array_split(every, GROUPS)]
            moments.append([question.summarise(every), np.var(groups, axis=0, ddof=1) / GROUPS])
        return np.concatenate(moments, axis=1)

    dims, first, results = ("moment", "period"), 0, []
    both = over_draws(posterior, compute, dims, parameters.seed, draws, progressbar, "simulating")
    for question in questions:
        own = both.isel(period=slice(first, first := first + question.periods.size))
        error = np.sqrt(own.isel(moment=1).mean(("chain", "draw")).to_numpy())
        result = own.isel(moment=0).assign_coords(
            period=question.periods.ravel(), monte_carlo_sd=("period", error)
        )
        result.attrs = {"sites": sites, "simulated_years": count}
        results.append(question.label(result if question.periods.ndim else result.isel(period=0)))
    return results


def exceedance_probability(
    parameters: Parameters, period: Any, share: float | str, n_years: int | None
) -> Question:
    """The yearly probability that at least `share` of the sites pass their own return level."""
    sites, periods = len(parameters.positions), checked_periods(period)
    if share in ("any", "all"):
        needed = 1 if share == "any" else sites
    elif isinstance(share, int | float) and 0 < share <= 1:
        needed = max(int(np.ceil(share * sites - 1e-9)), 1)
    else:
        raise ValueError(f"share is 'any', 'all' or a fraction in (0, 1], not {share!r}.")
    thresholds, count = gev.period_log_t(periods).ravel(), years_in_a_draw(periods, n_years)

    def per_year(years: Years) -> np.ndarray:
        return np.column_stack([(years.log_t < x).sum(axis=1) >= needed for x in thresholds])

    def label(result: xr.DataArray) -> xr.DataArray:
        warn_of_far_periods(periods, parameters.posterior.data)
        if not result.any(("chain", "draw")).all():
            warn(
                f"In none of the simulated years did {needed} of the {sites} sites pass their "
                "level, so a probability of 0 means only that the event is too rare for this "
                "simulation. Raise n_years (--n-years)."
            )
        what = f"yearly probability that at least {needed} of {sites} sites pass their return level"
        return result.rename("probability").assign_attrs(BY_MEAN, long_name=what, units="1")

    return Question(periods, per_year, lambda hits: hits.mean(axis=0), label, count)


def areal_return_level(
    parameters: Parameters, period: Any, statistic: str, n_years: int | None, is_area: bool
) -> Question:
    """The return level of the sites' mean or most extreme value. An area's sites are its cells."""
    if statistic not in ("mean", "max"):
        raise ValueError(f"statistic is 'mean' or 'max', not {statistic!r}.")
    data, periods, sites = parameters.posterior.data, checked_periods(period), parameters.sites
    weights = None
    if is_area and sites is not None and "lat" in sites.coords:
        weights = np.cos(np.radians(sites["lat"].to_numpy()))

    def per_year(years: Years) -> np.ndarray:
        values = years.values
        return values.max(axis=1) if statistic == "max" else np.average(values, 1, weights)

    def summarise(years: np.ndarray) -> np.ndarray:
        levels = 1.0 - 1.0 / periods.ravel()
        return sign_of(data) * np.quantile(years, levels, method="median_unbiased")

    def label(result: xr.DataArray) -> xr.DataArray:
        warn_of_far_periods(periods, data)
        what = f"return level of the areal {statistic} of the annual {data.attrs['extreme']}"
        return result.rename("areal_return_level").assign_attrs(value_attrs(data, what))

    return Question(periods, per_year, summarise, label, years_in_a_draw(periods, n_years))
