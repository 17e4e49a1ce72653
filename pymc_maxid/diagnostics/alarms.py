"""What the data show and the model lacks, for every verdict."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import figure, option
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.diagnostics.station_fit import flagged, misfits, suspects
from pymc_maxid.diagnostics.tails import regional_tails
from pymc_maxid.diagnostics.trend import shared_trend
from pymc_maxid.model.structure.expressions import Covariates
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.screening.columns import Explanation, explaining, measured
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


def unlike_any_station(posterior: Posterior, sites: xr.Dataset) -> dict[str, np.ndarray]:
    """The columns in which new points are far from every station, with those points (site,)."""
    data, found = posterior.data, {}
    if "duration" in data.dims:
        data = data.isel(duration=int(np.argmax(data["maxima"].count(("year", "station")).values)))
    network, used = Network(data), _used_columns(posterior)
    for name in sorted(map(str, sites.data_vars)):
        if name not in data or not {x[name].dtype.kind for x in (data, sites)} <= set("iuf"):
            continue
        low, high, asked = float(data[name].min()), float(data[name].max()), sites[name].to_numpy()
        far = np.abs(asked - np.clip(asked, low, high)) > high - low
        if far.any() and (name in used or measured(network, name)):
            found[name] = far
    return found


def unlike_in_words(
    posterior: Posterior, sites: xr.Dataset, unlike: dict[str, np.ndarray]
) -> list[str]:
    """A warning on each of those columns that the model does not use."""
    return [
        f"The column {name!r} is {figure(sites[name].to_numpy()[far][0])} at a point, far from its "
        f"{figure(posterior.data[name].min().item())} to "
        f"{figure(posterior.data[name].max().item())} at the stations, and the model does not use "
        "it. So the results there are those of a place like the stations around it. If the column "
        "matters, add it to the formula of mu (--mu)."
        for name, far in unlike.items()
        if name not in _used_columns(posterior)
    ]


def _unused(residuals: Residuals) -> list[Explanation]:
    return explaining(residuals.network, _used_columns(residuals.posterior), residuals.suspect)


def _unused_covariate(residuals: Residuals) -> str:
    if not (found := _unused(residuals)):
        return ""
    column, term, share, _ = found[0]
    parts = residuals.posterior.structure.parameters["mu"].walk()
    terms = dict.fromkeys([*(x.formula for x in parts if isinstance(x, Covariates)), term])
    others = "".join(f" On its own, {x.column!r} explains {x.share:.0%}." for x in found[1:])
    return (
        f"A USEFUL COVARIATE IS UNUSED. The column {column!r} is in the station table and explains "
        f"{share:.0%} of the differences in level between neighbours, but the model does not use "
        f"it. So levels can be far out at a place whose {column} is unlike that of the stations "
        f"around it. Add it to the formula, as in {option('mu', ' + '.join(terms))}.{others}"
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


def subjects(residuals: Residuals) -> dict[str, dict[str, str]]:
    """See `Convergence.subjects`."""
    if residuals.posterior.structure.why_not_gev:
        return {}
    columns = {x.column: f"explains {x.share:.0%}" for x in _unused(residuals)}
    return {kind: x for kind, x in (flagged(residuals) | {"covariate": columns}).items() if x}
