"""A score with its uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pymc_maxid.model.structure.status import UNTRUSTED, status_of


def standard_error(pointwise: xr.DataArray) -> float:
    """Of the sum of (year, station) values that are dependent within a year and within a station.

    The two-way cluster estimator of Cameron, Gelbach & Miller (2011), and at least either
    one-way estimator. Values (year,) are independent. A single value has no standard error.
    """
    if "duration" in pointwise.dims:  # a year's durations share their storms
        pointwise = pointwise.sum("duration", min_count=1)
    values = pointwise.to_numpy().reshape(len(pointwise), -1)
    seen = ~np.isnan(values)
    if seen.sum() < 2 or not np.isfinite(values[seen]).all():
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
        Each value's part; NaN in gaps. For ``"year"`` and ``"risk"``, each year's, shape (year,).
        Any ``duration`` comes last.
    mcse : float
        Monte Carlo error of the total, which counts the disagreement between chains.
    converged : bool
        Whether the fit converged, or for Laplace's method, passed its check.
    several_modes : bool
        Whether the fit's status is "several modes".
    rise : float or None
        For ``"year"``, what the total gains from a quarter of the draws to all. A finite average
        makes the total too low, and `mcse` does not cover that. It may lack several times this.
    doubts : tuple of str
        Where the computation fell short. Each was given as a warning too.
    approximate : bool
        Whether the fit is by Laplace's method.
    """

    kind: str
    pointwise: xr.DataArray
    mcse: float
    converged: bool
    several_modes: bool = False
    rise: float | None = None
    doubts: tuple[str, ...] = ()
    approximate: bool = False

    @property
    def total(self) -> float:
        """The sum over all values."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        """Standard error of the total, allowing for dependence within years and stations."""
        return standard_error(self.pointwise)

    @property
    def status(self) -> str:
        """That of the fit; see `Convergence.status`."""
        return status_of(self.converged, self.several_modes, self.approximate)

    def __repr__(self) -> str:
        mark = "; POOLED OVER SEVERAL MODES" if self.several_modes else "; THE FIT DID NOT CONVERGE"
        mark = "; THE FIT'S APPROXIMATION IS POOR" if self.approximate else mark
        head = (
            f"Score({self.kind}: {self.total:.1f} on {int(self.pointwise.count())} "
            f"{'years' if self.pointwise.ndim == 1 else 'values'}, se {self.se:.1f}, "
            f"Monte Carlo error {self.mcse:.1f}{'' if self.converged else mark})"
        )
        return "\n".join([head, *self.doubts])


def joined(parts: Sequence[Score]) -> Score:
    """The score of all folds of a cross-validation, whose fits are independent runs."""
    kind, converged = parts[0].kind, all(part.converged for part in parts)
    dim = "station" if "station" in parts[0].pointwise.dims else "year"
    rises = [part.rise for part in parts if part.rise is not None]
    return Score(
        kind,
        xr.concat([part.pointwise for part in parts], dim, join="outer"),
        float(np.linalg.norm([part.mcse for part in parts])),
        converged,
        not converged and all(part.status != UNTRUSTED for part in parts),
        sum(rises) if rises else None,
        tuple(f"Fold {i}: {doubt}" for i, part in enumerate(parts) for doubt in part.doubts),
        # The worst fold gives the status.
        any(part.approximate and part.converged == converged for part in parts),
    )
