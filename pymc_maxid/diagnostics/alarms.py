"""What the data show and the model lacks, for every verdict."""

from collections.abc import Callable
from typing import NamedTuple

from pymc_maxid.screening.repeats import warn_of_repeats
from pymc_maxid.structure.posterior import Posterior

__all__ = ["Alarm", "alarms", "warn_of_repeats"]

# Each check gives its finding in plain words, or an empty string.
_CHECKS: dict[str, Callable[[Posterior], str]] = {}


class Alarm(NamedTuple):
    """A finding: its `kind` ("suspects", "trend", "tails" or "covariate"), and plain words."""

    kind: str
    text: str


def alarms(posterior: Posterior) -> list[Alarm]:
    """Every alarm that a fit raises; none if its margins are not GEV."""
    if posterior.structure.why_not_gev:
        return []
    return [Alarm(kind, text) for kind, check in _CHECKS.items() if (text := check(posterior))]
