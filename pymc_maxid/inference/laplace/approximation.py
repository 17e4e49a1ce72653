"""The verdict on draws by Laplace's method, which checks itself against the exact likelihood."""

from dataclasses import dataclass

from pymc_maxid.kernels.monte_carlo import MAX_ERROR, STATION_SHARE

_SD_RATIOS = 0.9, 1.1
_MOST_DISCARDED = 0.2  # beyond this share, the draws that are left may not stand for the rest


@dataclass(frozen=True)
class Approximation:
    """How far a fit by Laplace's method is from the exact posterior, in its 100-year levels.

    Attributes
    ----------
    error : float
        The error of the mean, in posterior sd, that 99% of the stations stay within.
    sd_ratio : float
        The draws' sd over the exact one, at the median station.
    effective_draws : float
        Of the importance sampling that corrects a small network; 0 if it was not used.
    discarded : float
        The share of the draws that ruled out some of the data, and were replaced.
    distinct_scales : int
        How many different values of the variances and ranges the draws hold.
    """

    error: float
    sd_ratio: float
    effective_draws: float
    discarded: float
    distinct_scales: int

    @property
    def problems(self) -> list[str]:
        """The limits that were missed, in plain words."""
        missed = {
            f"Its 100-year levels are off by up to {self.error:.2f} posterior sd (limit "
            f"{MAX_ERROR}).": self.error <= MAX_ERROR,
            f"Its intervals are {self.sd_ratio:.2f} times as wide as they should be.": (
                _SD_RATIOS[0] <= self.sd_ratio <= _SD_RATIOS[1]
            ),
            f"{self.discarded:.0%} of its draws ruled out some of the data.": (
                self.discarded <= _MOST_DISCARDED
            ),
        }
        return [problem for problem, passes in missed.items() if not passes]

    def __str__(self) -> str:
        if self.effective_draws:
            return (
                "The draws were reweighted by the exact likelihood (importance sampling, with "
                f"{self.effective_draws:.0f} effective draws)."
            )
        return (
            f"Against the exact likelihood, the 100-year levels are within {self.error:.2f} "
            f"posterior sd at {STATION_SHARE:.0%} of the stations, and a typical interval has "
            f"{self.sd_ratio:.2f} times the right width."
        )
