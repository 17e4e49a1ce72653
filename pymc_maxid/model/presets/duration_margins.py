"""How the margins of "levels" vary with the duration.

log mu, log(sigma / mu) and xi each have a polynomial in log duration that all places share, and a
field that all durations share. The first two add a field for the short end and one for the long
end, since downpours and days of rain follow different maps. So gauges of any one duration inform
all the others.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.kernels.duration_curves import typical_depths
from pymc_maxid.model.blocks.duration_terms import duration_term
from pymc_maxid.ops.base import Tensor

PICK_ONE = "Pick one duration, as in data.sel(duration=60) (--select), to fit it on its own."
_DEGREES = {"log_mu": 5, "log_dispersion": 4, "xi": 4}
# The prior standard deviations of the first coefficient, and of an end's field, for each unit of
# half the range of log duration. The shape has no such fields.
_WIDTHS = {"log_mu": (0.3, 0.2), "log_dispersion": (0.15, 0.1), "xi": (0.05, 0.0)}
_ENDS = {"short": -1.0, "long": 1.0}
_USUAL_POWER = 0.4  # rain's depth grows about as this power of the duration


def checked_durations(data: xr.Dataset, preset: str | None) -> xr.Dataset:
    """The data without durations that have no values, refused if the `preset` cannot take them."""
    if "duration" not in data["maxima"].dims:
        return data
    data = data.dropna("duration", how="all", subset=["maxima"])
    if data.sizes["duration"] == 1:
        return data.isel(duration=0)
    if preset not in (None, "levels"):
        raise ValueError(
            f"These data have {data.sizes['duration']} durations, and the model "
            f"{preset} takes one. {PICK_ONE} The model 'levels' fits them all at once."
        )
    return data


def one_duration(data: xr.Dataset) -> xr.Dataset:
    """The data, with `typical_depths` in place of several durations. Priors follow their scale."""
    if "duration" not in data["maxima"].dims:
        return data
    values = typical_depths(data["duration"].to_numpy(), data["maxima"].to_numpy())
    return data.drop_dims("duration").assign(maxima=(("year", "station"), values))


def duration_priors(data: xr.Dataset, extent: float) -> dict[str, tuple[Any, ...]]:
    """Rows for `priors._table`."""
    half, table = float(np.ptp(np.log(data["duration"].to_numpy()))) / 2.0, dict[str, Any]()
    for margin, highest in _DEGREES.items():
        first, width = half * np.array(_WIDTHS[margin])
        for degree in range(1, highest + 1):
            mean = _USUAL_POWER * half * ((margin, degree) == ("log_mu", 1))
            table[f"{margin}_duration{degree}"] = pm.Normal, mean, first / degree
        for name in (f"{margin}_{end}" for end in _ENDS if width):
            table[name] = table[f"{name}_mean"] = (lambda _: 0.0,)  # the polynomial has the mean
            table[f"{name}_variance"] = pm.HalfNormal, width**2
            table[f"{name}_length_scale"] = pm.HalfNormal, extent
            table[f"{name}_slopes"] = None, width
            table[f"{name}_local_scale"] = pm.Exponential, 1.0 / (0.15 * width)
    return table


def duration_effects(
    data: xr.Dataset,
    with_fields: bool,
    with_local_effects: bool,
    predictor: Callable[..., Tensor],
    formula: str | None,
) -> list[Tensor]:
    """What the duration adds to each margin, as ([station,] duration).

    The location's ends also take local effects, and its long end those terms of the `formula` that
    are the same in every year: hills add more to a day's rain than to five minutes'.
    """
    x, effects = duration_term(data, 1), []
    for margin, highest in _DEGREES.items():
        degrees = range(1, min(highest, data.sizes["duration"] - 1) + 1)
        terms = [
            predictor(f"{margin}_duration{k}", False) * duration_term(data, k) for k in degrees
        ]
        for end, side in _ENDS.items() if with_fields and _WIDTHS[margin][1] else ():
            own = formula if (margin, end) == ("log_mu", "long") else None
            is_local = with_local_effects and margin == "log_mu"
            field = predictor(f"{margin}_{end}", True, own, is_local, with_years=False)
            terms.append(field[:, None] * ((1.0 + side * x) / 2.0) ** 2)
        effects.append(sum(terms[1:], terms[0]))
    return effects
