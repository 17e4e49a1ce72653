"""What the data show and the model lacks, for every verdict."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import option
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.diagnostics.station_fit import misfits, suspects
from pymc_maxid.diagnostics.tails import regional_tails
from pymc_maxid.diagnostics.trend import shared_trend
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.screening.columns import explaining, measured
from pymc_maxid.screening.network import Network


class Alarm(NamedTuple):
    """A finding, whose `kind` is "suspects", "misfit", "trend", "tails" or "covariate"."""

    kind: str
    text: str


def _used_columns(posterior: Posterior) -> list[str]:
    # Arrays of the model's own along the stations may be any column.
    if posterior.structure.tied_to("station"):
        return list(map(str, posterior.data.variables))
    return sorted({name for d in posterior.designs.values() for name in d.station_covariates})


def unlike_any_station(posterior: Posterior, sites: xr.Dataset) -> list[str]:
    """The unused columns in which new points are far from every station, each in plain words."""
    data, found = posterior.data, []
    if "duration" in data.dims:
        data = data.isel(duration=int(np.argmax(data["maxima"].count(("year", "station")).values)))
    network = Network(data)
    for name in sorted(set(map(str, sites.data_vars)) - set(_used_columns(posterior))):
        if name not in data or sites[name].dtype.kind not in "iuf":
            continue
        if not measured(network, name):
            continue
        low, high, asked = float(data[name].min()), float(data[name].max()), sites[name].to_numpy()
        far = asked[np.abs(asked - np.clip(asked, low, high)) > high - low]
        if len(far):
            found.append(
                f"The column {name!r} is {far[0]:g} at a point, far from its {low:g} to {high:g} "
                "at the stations, and the model does not use it. So the results there are those "
                "of a place like the stations around it. If the column matters, add it to the "
                "formula of mu (--mu)."
            )
    return found


def _unused_covariate(residuals: Residuals) -> str:
    used = _used_columns(residuals.posterior)
    if not (found := explaining(residuals.network, used, residuals.suspect)):
        return ""
    column, term, share, _ = found[0]
    return (
        f"A USEFUL COVARIATE IS UNUSED. The column {column!r} is in the station table and explains "
        f"{share:.0%} of the differences in level between neighbours, but the model does not use "
        f"it. So levels can be far out at a place whose {column} is unlike that of the stations "
        f"around it. Add it to the formula, as in {option('mu', term)}."
    )


# Each check gives its finding in plain words, or an empty string.
_CHECKS: dict[str, Callable[[Residuals], str]] = {
    "suspects": suspects,
    "misfit": misfits,
    "trend": shared_trend,
    "tails": regional_tails,
    "covariate": _unused_covariate,
}


def alarms(residuals: Residuals) -> list[Alarm]:
    """Every alarm that a fit raises; none if its margins are not GEV."""
    if residuals.posterior.structure.why_not_gev:
        return []
    return [Alarm(kind, text) for kind, check in _CHECKS.items() if (text := check(residuals))]
