"""What a fit's chains amount to, in the words that its verdict, results and scores share."""

CONVERGED, SEVERAL_MODES, UNTRUSTED = "converged", "several modes", "not to be trusted"
APPROXIMATE = "approximate"


class ConvergenceWarning(UserWarning):
    """A result comes from a fit that has not converged."""


def status_of(converged: bool, several_modes: bool, approximate: bool = False) -> str:
    """`several_modes` says that separate modes are the only fault, and the levels are stable.

    An `approximate` fit has no chains, and counts as `converged` if it passed its own check.
    """
    if converged:
        return APPROXIMATE if approximate else CONVERGED
    return SEVERAL_MODES if several_modes else UNTRUSTED
