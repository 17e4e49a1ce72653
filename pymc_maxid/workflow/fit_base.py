"""What every part of a `Fit` shares: its draws, and the verdict on them."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.data.durations import label, minutes
from pymc_maxid.diagnostics import stability
from pymc_maxid.diagnostics.convergence import (
    Convergence,
    ConvergenceWarning,
    LevelWarning,
    assess,
)
from pymc_maxid.diagnostics.durations import over_durations
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.diagnostics.together import JointChecks, joint_checks
from pymc_maxid.prediction.pointwise import pointwise_groups
from pymc_maxid.structure.posterior import Posterior
from pymc_maxid.structure.status import SEVERAL_MODES

_PACKAGE = (str(Path(__file__).parents[1]),)


def fresh_seed(seed: int | np.random.Generator | None) -> int:
    """A plain integer for any kind of seed."""
    if isinstance(seed, int | np.integer):
        if seed < 0:
            raise ValueError(f"random_seed must not be negative, but it is {seed}.")
        return int(seed)
    return int(np.random.default_rng(seed).integers(2**31))


def warn_unconverged(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, skip_file_prefixes=_PACKAGE)


def warn_of_levels(message: str) -> None:
    warnings.warn(message, LevelWarning, skip_file_prefixes=_PACKAGE)


class FitBase:
    """See `Fit`."""

    def __init__(
        self, posterior: Posterior, stats: xr.Dataset, settings: dict[str, Any], model: Any = None
    ) -> None:
        self._posterior, self._stats = posterior, stats
        self.data, self.settings, self.model = posterior.data, settings, model
        self._found_checks: JointChecks | str | None = None

    @cached_property
    def idata(self) -> xr.DataTree:
        """The DataTree that ArviZ reads.

        Its ``log_likelihood`` and ``posterior_predictive`` are of each value given the draw and all
        other values, and are computed when first used. Like ``observed_data``, they run along
        ``observation``, which leaves out the gaps. With several durations, see `at_duration`.
        """
        groups = {"posterior": self._posterior.draws, "sample_stats": self._stats}
        if self._by_duration:
            return xr.DataTree.from_dict(groups)
        return xr.DataTree.from_dict(groups | pointwise_groups(self._posterior))

    @cached_property
    def _by_duration(self) -> dict[float, Self]:
        """A fit for each duration of the data, by minutes; empty if they have only one."""
        lengths = self.data["duration"].values.tolist() if "duration" in self.data.dims else []
        of_duration = self._posterior.of_duration
        return {x: type(self)(of_duration(x), self._stats, self.settings) for x in lengths}

    def _minutes(self, duration: Any) -> np.ndarray | None:
        """A `duration` argument as a scalar or an array (duration,), if the fit can answer it."""
        if duration is None:
            return None
        asked = np.reshape(
            [minutes(x) for x in np.ravel(np.array(duration, object))], np.shape(duration)
        )
        own = self.data.coords.get("duration")
        if not (ends := self._posterior.duration_range):
            if own is not None and (asked == float(own)).all():
                return None
            known = "states no duration" if own is None else f"is of {label(float(own))} alone"
            raise ValueError(f"This fit {known}, so leave out duration= (--duration).")
        if asked.ndim > 1 or not asked.size or ((asked < ends[0]) | (asked > ends[1])).any():
            raise ValueError(
                f"The fit covers durations from {label(ends[0])} to {label(ends[1])}, not "
                f"{duration!r}. Ask for one or a list within that. A bare number is minutes."
            )
        return asked

    def at_duration(self, duration: Any) -> Self:
        """The fit at one of its data's durations, in minutes or such as "1h".

        It answers all that a fit to that duration alone does, with its own checks and verdict.
        """
        asked = self._minutes(duration)
        if asked is None or np.array_equal(asked, self.data["duration"]) > asked.ndim:
            return self
        if asked.ndim or float(asked) not in self._by_duration:
            own = ", ".join(map(label, np.ravel(self.data["duration"])))
            raise ValueError(
                f"Pick one of the data's durations ({own}), not {duration!r}. For levels between "
                "them, give return_level its duration=."
            )
        return self._by_duration[float(asked)]

    def _with_test_data(self, test: xr.Dataset | None) -> list[tuple[Self, Any]]:
        """The fit `at_duration`, with its part of `test`, for each duration that has values."""
        if test is None:
            return [(fit, None) for fit in self._by_duration.values()]
        if "duration" not in (test := check_dataset(test)).coords:
            raise ValueError(
                "This fit has several durations, and the test data state none. Score them with "
                "fit.at_duration(...), or read them with their durations."
            )
        test = (
            test
            if "duration" in test.dims
            else test.assign(maxima=test["maxima"].expand_dims("duration"))
        )
        parts = (
            test.sel(duration=x).dropna("station", how="all", subset=["maxima"])
            for x in test["duration"]
        )
        return [(self.at_duration(float(x["duration"])), x) for x in parts if x.sizes["station"]]

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self._posterior)

    @cached_property
    def convergence(self) -> Convergence:
        """Estimates, R-hat, ESS and divergences, with a verdict."""
        if fits := self._by_duration:
            return over_durations({length: fit.convergence for length, fit in fits.items()})
        return assess(self._residuals, self._stats, self.settings)

    @property
    def converged(self) -> bool:
        """Whether every check of `convergence` passed."""
        return self.convergence.converged

    @property
    def stable(self) -> bool:
        """Whether another run would give much the same 100-year levels, converged or not.

        That is, their Monte Carlo error, which counts the disagreement between chains, is at most
        0.3 posterior sd at 99% of the stations.
        """
        return self.convergence.stable

    @property
    def changes_with_year(self) -> bool:
        """Whether results need ``year`` or ``covariates``."""
        return self._posterior.changes_with_year

    @property
    def has_gev_margins(self) -> bool:
        """False for a variant that gives no return levels, since its margins are not its GEV."""
        return not self._posterior.structure.why_not_gev

    @property
    def has_point_mass(self) -> bool:
        """Whether the prior lets theta be exactly 0, so that `probability_max_stable` applies."""
        return self._posterior.structure.point_mass

    def _joint_checks(self, progressbar: bool = False) -> JointChecks | str:
        """The checks of joint risk, which are made once; or else why they cannot be."""
        if self._found_checks is None:
            try:
                self._found_checks = joint_checks(self._posterior, progressbar)
            except ValueError as error:
                self._found_checks = str(error)
        return self._found_checks

    def _caution(self, progressbar: bool) -> str:
        """What the fit's own data say against its joint risks; empty if nothing."""
        if isinstance(checks := self._joint_checks(progressbar), str):
            return f"The joint risks could not be checked against the data. {checks}"
        return checks.miss

    def _marked[T: (xr.DataArray, xr.Dataset)](self, result: T) -> T:
        status, approximate = self.convergence.status, self.convergence.approximation
        if status == SEVERAL_MODES:
            warn_unconverged(
                "This result pools chains that sit in several modes, so it has not converged and "
                f"is not the exact posterior. {stability.on_result(result)}See fit.convergence."
            )
        elif not self.converged:
            fault = "is a poor approximation" if approximate else "has not converged"
            warn_unconverged(f"This result comes from a fit that {fault}: see fit.convergence.")
        marks = {"converged": int(self.converged), "stable": int(self.stable), "status": status}
        return result.assign_attrs(marks | ({"approximate": 1} if approximate else {}))
