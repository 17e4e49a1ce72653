"""A score with its uncertainty."""

from dataclasses import dataclass

import numpy as np
import xarray as xr


def standard_error(pointwise: xr.DataArray) -> float:
    """Of the sum of (year, station) values that are dependent within a year and within a station.

    The two-way cluster estimator of Cameron, Gelbach & Miller (2011), and at least either
    one-way estimator.
    """
    values = pointwise.to_numpy()
    seen = ~np.isnan(values)
    if not np.isfinite(values[seen]).all():
        return np.nan
    residuals = np.where(seen, values - values[seen].mean(), 0.0)

    def variance(sums: np.ndarray) -> float:
        return float((sums**2).sum() * sums.size / max(sums.size - 1, 1))

    by_year, by_station = (variance(residuals.sum(axis)[seen.any(axis)]) for axis in (1, 0))
    return max(by_year + by_station - variance(residuals[seen]), by_year, by_station) ** 0.5


@dataclass(frozen=True, repr=False)
class Score:
    """A score of held-out values.

    Attributes
    ----------
    kind : str
        Which score. Higher is better for all but ``"crps"``.
    pointwise : xarray.DataArray, shape (year, station)
        Each value's part; NaN in gaps.
    mcse : float
        Monte Carlo error of the total, from batches of draws.
    converged : bool
        Whether the fit converged. If not, the score may change from run to run by more than
        `mcse`.
    """

    kind: str
    pointwise: xr.DataArray
    mcse: float
    converged: bool

    @property
    def total(self) -> float:
        """The sum over all values."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        """Standard error of the total, allowing for dependence within years and stations."""
        return standard_error(self.pointwise)

    def __repr__(self) -> str:
        return (
            f"Score({self.kind}: {self.total:.1f} on {int(self.pointwise.count())} values, "
            f"se {self.se:.1f}, Monte Carlo error {self.mcse:.1f}"
            f"{'' if self.converged else '; THE FIT DID NOT CONVERGE'})"
        )
