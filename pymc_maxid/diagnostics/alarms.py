"""What the data show and the model lacks, for every verdict."""

from collections.abc import Callable
from typing import NamedTuple

from pymc_maxid.data.messages import option
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.diagnostics.stations import misfits, suspects
from pymc_maxid.diagnostics.tails import regional_tails
from pymc_maxid.diagnostics.trend import shared_trend
from pymc_maxid.screening.columns import explaining
from pymc_maxid.screening.repeats import warn_of_repeats
from pymc_maxid.structure.posterior import Posterior

__all__ = ["Alarm", "alarms", "warn_of_repeats"]


class Alarm(NamedTuple):
    """A finding, whose `kind` is "suspects", "misfit", "trend", "tails" or "covariate"."""

    kind: str
    text: str


def _unused_covariate(residuals: Residuals) -> str:
    posterior = residuals.posterior
    if posterior.structure.tied_to("station"):
        return (
            ""  # the model holds arrays of its own along the stations, and they may be any column
        )
    used = sorted({name for d in posterior.designs.values() for name in d.station_covariates})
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


def alarms(posterior: Posterior) -> list[Alarm]:
    """Every alarm that a fit raises; none if its margins are not GEV."""
    if posterior.structure.why_not_gev:
        return []
    residuals = Residuals(posterior)
    return [Alarm(kind, text) for kind, check in _CHECKS.items() if (text := check(residuals))]
