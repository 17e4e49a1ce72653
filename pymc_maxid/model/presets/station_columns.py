"""The station columns that clearly help to predict the level of a station that is left out.

Each station's level is kriged from its neighbours', with and without a regression on the column,
whose slope is estimated without that station too. Errors are scored as Student-t variables, as the
model's local effects are, so that a few faulty gauges decide nothing.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.geo.interpolation import LEAST_PLACES, Interpolation, LeftOut, one_at_each_place
from pymc_maxid.model.formulas import quoted
from pymc_maxid.model.presets.duration_margins import one_duration
from pymc_maxid.screening.columns import explaining, is_summary, measured
from pymc_maxid.screening.network import Network

_NU, _ITERATIONS = 4.0, 8
# The log score must gain this much at a station, which is a tenth of the errors' variance. To rule
# out chance it must also gain this much in all, and more if there are many columns to try.
_LEAST_GAIN, _LEAST_TOTAL = 0.05, 5.0
_CURVE_COST = 1.0  # in that total, so that a straight line is kept where a curve does no better
_MOST_COLUMNS = 3
_LEAST_KNOWN = 0.5  # the share of the stations at which a column must have a value


class Column(NamedTuple):
    """A column, its `term` in a formula, and the `values` (station,) of that."""

    name: str
    term: str
    values: np.ndarray
    is_curved: bool
    is_smooth: bool
    gaps: int


def _forms(network: Network, name: str) -> Iterator[Column]:
    """The column itself, and something like its logarithm."""
    values = network.data[name].to_numpy().astype(float)
    interpolation, gaps = (
        Interpolation(network.positions, values),
        int(np.sum(~np.isfinite(values))),
    )
    term, values = f"filled({quoted(name)})" if gaps else quoted(name), interpolation.filled
    plain = Column(name, term, values, False, interpolation.is_smooth, gaps)
    yield plain
    # A map may take a smooth column to zero or below, as it does elevation at the coast.
    if values.min() > 0 and not plain.is_smooth:
        yield plain._replace(term=f"log({term})", values=np.log(values), is_curved=True)
    else:
        unit = float(f"{np.quantile(np.abs(values[values != 0]), 0.05):.1g}")
        curved = np.arcsinh(values / unit)
        yield plain._replace(term=f"asinh({term} / {unit:g})", values=curved, is_curved=True)


def _score(left_out: LeftOut, levels: np.ndarray, columns: list[np.ndarray]) -> float:
    """The mean log score under the best process, from the `LeftOut.errors` of each argument."""
    errors, weights = levels, np.ones_like(levels)
    design = np.stack(columns, axis=-1) if columns else np.empty((*levels.shape, 0))
    for _ in range(_ITERATIONS):
        weighted = design * weights[..., None]
        solved = weighted @ np.linalg.pinv(weighted.mT @ design, hermitian=True)
        fitted = (design @ (solved.mT @ levels[..., None]))[..., 0]
        errors = (levels - fitted) / np.maximum(1.0 - (solved * design).sum(axis=-1), 1e-6)
        variance = np.mean(weights * errors**2, axis=1, keepdims=True) + 1e-300
        weights = (_NU + 1.0) / (_NU + errors**2 / variance)
    densities = (_NU + 1.0) * np.log(weights) - np.log(variance * left_out.sds**2)
    return float(0.5 * densities.mean(axis=1).max())


def _levels(network: Network, link: str) -> np.ndarray:
    """(station,), on the scale on which a formula acts."""
    levels = np.exp(network.levels) if network.in_ratios else network.levels
    return np.log(np.where(levels > 0, levels, np.nan)) if link == "log" else levels


def _best(
    network: Network, link: str, forms: list[Column], leaks: Callable[[str], bool]
) -> tuple[list[Column], float]:
    """Add the best column for as long as one clearly helps, and is not one that `leaks`."""
    if not len(network.neighbours):
        return [], 0.0
    levels = _levels(network, link)
    kept = one_at_each_place(network.positions, ~np.isnan(levels))
    if len(kept) < LEAST_PLACES or not np.ptp(levels[kept]):
        return [], 0.0
    left_out = LeftOut(network.positions[kept])
    count, of_levels = len(left_out.stations), left_out.errors(levels[kept])
    errors = {form.term: left_out.errors(form.values[kept] / form.values.std()) for form in forms}
    least = max(_LEAST_GAIN, (_LEAST_TOTAL + np.log(len(forms) / 2)) / (count - 3))
    chosen: list[Column] = []
    first = score = _score(left_out, of_levels, [])
    while forms and len(chosen) < min(_MOST_COLUMNS, count // LEAST_PLACES):
        used = [errors[form.term] for form in chosen]
        scores = np.array([_score(left_out, of_levels, [*used, errors[f.term]]) for f in forms])
        best = int(np.argmax(scores - [_CURVE_COST * f.is_curved / count for f in forms]))
        name, gain = forms[best].name, scores[best] - score
        # The verdict's own test can also rule out chance, and what it would ask for should be used.
        asked_for = explaining(network, [form.name for form in chosen])
        if gain < (_LEAST_GAIN if name in (found.column for found in asked_for) else least):
            break
        if not leaks(name):
            chosen, score = [*chosen, forms[best]], scores[best]
        forms = [form for form in forms if form.name != name]
    return chosen, float(-np.expm1(first - score))


def helpful_columns(data: xr.Dataset, link: str) -> tuple[list[Column], float]:
    """The columns, the best first, and the share by which they shrink the left-out errors.

    Of several durations, the typical depth is tried, and then the longest, where hills count most.
    """
    networks = parts = [Network(one_duration(data))]
    if "duration" in data.dims:
        parts = [Network(data.isel(duration=i)) for i in range(data.sizes["duration"])]
        networks = [*networks, parts[-1]]

    def leaks(name: str) -> bool:
        return any(is_summary(part, name) for part in parts if len(part.neighbours))

    least = max(LEAST_PLACES, math.ceil(_LEAST_KNOWN * data.sizes["station"]))
    names = [str(name) for name in data.data_vars if "`" not in str(name)]
    usable = [name for name in names if measured(networks[0], name, least)]
    forms = [form for name in usable for form in _forms(networks[0], name)]
    found = (_best(network, link, forms, leaks) for network in networks if forms)
    return next((best for best in found if best[0]), ([], 0.0))
