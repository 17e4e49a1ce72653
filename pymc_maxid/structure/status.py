"""What a fit's chains amount to, in the words that its verdict, results and scores share."""

CONVERGED, SEVERAL_MODES, UNTRUSTED = "converged", "several modes", "not to be trusted"


def status_of(converged: bool, several_modes: bool) -> str:
    """`several_modes` says that separate modes are the only fault, and the levels are stable."""
    if converged:
        return CONVERGED
    return SEVERAL_MODES if several_modes else UNTRUSTED
