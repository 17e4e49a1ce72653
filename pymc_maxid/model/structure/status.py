"""What a fit's chains amount to, in the words that its verdict, results and scores share."""

from collections.abc import Mapping
from typing import Any

from pymc_maxid.data.messages import warn

CONVERGED, SEVERAL_MODES, UNTRUSTED = "converged", "several modes", "not to be trusted"
APPROXIMATE, NOT_CONVERGED = "approximate", "not converged"


class ModelWarning(UserWarning):
    """A model will not be able to answer some questions."""


def warn_of_model(message: str) -> None:
    warn(message, ModelWarning)


class ConvergenceWarning(UserWarning):
    """A result comes from a fit that has not converged."""


def status_of(converged: bool, several_modes: bool, approximate: bool = False) -> str:
    """`several_modes` says that separate modes are the only fault, and the levels are stable.

    An `approximate` fit has no chains, and counts as `converged` if it passed its own check.
    """
    if converged:
        return APPROXIMATE if approximate else CONVERGED
    return SEVERAL_MODES if several_modes else UNTRUSTED


def doubts(marks: Mapping[Any, Any]) -> list[str]:
    """What a result's attributes hold against its fit, in a few words each."""
    fault = "poor approximation" if marks.get("approximate") else NOT_CONVERGED
    found = [] if marks.get("converged", 1) else [fault]
    if marks.get("status") == SEVERAL_MODES:
        found = ["several modes pooled"]
    if marks.get("too_narrow"):
        found.append(f"intervals too narrow: {marks['too_narrow']}")
    where = f" at {marks['disagree_at']}" if marks.get("disagree_at") else ""
    return found + [f"levels disagree with the data{where}"] * (not marks.get("levels_agree", 1))
