"""The risk over a structure's whole life, and the level that holds it to a limit.

Years are independent, so the chance that none passes x is exp(-sum_t t_t(x)), with t = -log GEV
(Rootzén & Katz 2013, Water Resources Research 49).
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.optimize.elementwise import find_root

from pymc_maxid.kernels import gev
from pymc_maxid.model.structure.posterior import Parameters
from pymc_maxid.prediction.draws import (
    chosen_draws,
    over_places,
    sign_of,
    value_attrs,
    warn_of_far_periods,
)
from pymc_maxid.prediction.rarity import as_modelled, in_words
from pymc_maxid.prediction.summary import BY_MEAN
from pymc_maxid.system.progress import tracked

# Quantiles of the draws' own levels, between which the level of the mean risk is interpolated.
_NODES = np.array([0.0, 0.01, 0.1, 0.25, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.99, 1.0])


def _life(parameters: Parameters) -> str:
    years = parameters.years
    if len(np.unique(years)) < len(years):
        raise ValueError("Name each year of the life once, as in years=range(2026, 2076).")
    if (np.diff(np.sort(years)) != 1).any():
        raise ValueError(
            "The years of a life must follow each other. Name them all, as in "
            "years=range(2026, 2076), and not only the first and the last."
        )
    return f"{years.min()} to {years.max()}" if len(years) > 1 else str(years[0])


def _rate(values: np.ndarray, margins: list[np.ndarray], years: int) -> np.ndarray:
    """-log Pr(no year passes the `values`), with an axis of length 1 in place of the years'."""
    with np.errstate(over="ignore"):
        return years * np.exp(gev.to_log_t(values, *margins)).mean(axis=-2, keepdims=True)


def lifetime_risks(
    parameters: Parameters, values: Any, draws: int | None, progressbar: bool
) -> xr.DataArray:
    """See `Fit.lifetime_risk`."""
    data, life, count = parameters.posterior.data, _life(parameters), len(parameters.years)
    parameters.posterior.require_gev("lifetime risks")
    numbers = as_modelled(values, parameters)

    def compute(chunk: np.ndarray) -> np.ndarray:
        return -np.expm1(-_rate(numbers, parameters.margins(chunk), count))

    risks = over_places(parameters, compute, draws, progressbar, whole_life=True)
    what = f"probability of passing {in_words(values, data)} during {life}"
    return risks.rename("lifetime_risk").assign_attrs(value_attrs(data, what) | BY_MEAN, units="1")


def _level(margins: list[np.ndarray], rate: float, years: int) -> np.ndarray:
    """At which `_rate` is `rate`. It lies between the years' own levels for an equal share."""
    own = gev.from_log_t(np.log(rate / years), *margins)
    if own.shape[-2] == 1:
        return own
    low, high = own.min(axis=-2, keepdims=True), own.max(axis=-2, keepdims=True)
    rows = [np.moveaxis(x, -2, 0).reshape(years, -1) for x in np.broadcast_arrays(*margins)]

    def excess(level: np.ndarray, place: np.ndarray) -> np.ndarray:
        return np.expm1(-_rate(level, [x[:, place] for x in rows], years)[0]) - np.expm1(-rate)

    bracket, places = (low.ravel(), high.ravel()), (np.arange(low.size),)
    found = find_root(excess, bracket, args=places, tolerances={"xrtol": 1e-9})
    # Where the years hardly differ, rounding can hide the change of sign.
    return np.where(found.success, found.x, bracket[0]).reshape(low.shape)


def _of_mean_risk(
    parameters: Parameters, levels: xr.DataArray, risk: float, draws: int | None, progressbar: bool
) -> np.ndarray:
    """The level whose risk, averaged over the draws, is `risk`."""
    nodes = levels.quantile(_NODES, ("chain", "draw")).to_numpy()
    total, count = np.zeros(nodes.shape), len(parameters.years)

    numbers = chosen_draws(parameters.posterior, draws).ravel()
    chunks = parameters.chunks(numbers, nodes.size * count)
    for chunk in tracked(chunks, "the mean risk", progressbar):
        rates = _rate(nodes[:, None, ..., None, :], parameters.margins(chunk), count)
        total -= np.expm1(-rates[..., 0, :]).sum(axis=1)
    rarity = -np.log(np.maximum(total / len(numbers), 1e-300))
    result = nodes[0].copy()
    for place in np.ndindex(result.shape):
        x, first = np.unique(rarity[:, *place], return_index=True)
        if len(x) > 1:
            wanted = np.clip(-np.log(risk), x[0], x[-1])
            result[place] = PchipInterpolator(x, nodes[:, *place][first])(wanted)
    return result


def design_life_levels(
    parameters: Parameters, risk: float, draws: int | None, progressbar: bool
) -> xr.DataArray:
    """See `Fit.design_life_level`."""
    if np.ndim(risk) or not 0 < risk < 1:
        raise ValueError(f"The risk is one probability between 0 and 1, such as 0.1, not {risk}.")
    data, life, count = parameters.posterior.data, _life(parameters), len(parameters.years)
    parameters.posterior.require_gev("design levels")
    rate = -np.log1p(-risk)
    warn_of_far_periods(count / rate, data)

    def compute(chunk: np.ndarray) -> np.ndarray:
        return _level(parameters.margins(chunk), rate, count)

    levels = over_places(parameters, compute, draws, progressbar, whole_life=True)
    design = _of_mean_risk(parameters, levels, risk, draws, progressbar)
    levels = (sign_of(data) * levels).rename("design_life_level")
    what = f"level with a risk of {100 * risk:g}% during {life}"
    attrs = {"long_name": f"{what}, on average over the draws", "units": data.attrs["units"]}
    levels = levels.assign_coords(at_mean_risk=(levels.dims[2:], sign_of(data) * design, attrs))
    return levels.assign_attrs(value_attrs(data, what))
