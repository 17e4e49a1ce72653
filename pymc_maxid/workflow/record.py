"""The last step of a fit: its draws, how they were made, and the verdict that marks each result."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.data.durations import label, minutes
from pymc_maxid.data.messages import warn
from pymc_maxid.data.table.spans import check_count
from pymc_maxid.diagnostics import places, stability
from pymc_maxid.diagnostics.convergence import Convergence, ConvergenceWarning, LevelWarning
from pymc_maxid.diagnostics.converted_verdict import converted_verdict
from pymc_maxid.diagnostics.duration_verdict import over_durations
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.diagnostics.together import JointChecks, joint_checks
from pymc_maxid.inference.settings import Settings
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.model.structure.status import SEVERAL_MODES
from pymc_maxid.prediction.conversion import converted, factor_and_offset
from pymc_maxid.prediction.doubts import in_all, joined, listed
from pymc_maxid.prediction.risk import TOGETHER

if TYPE_CHECKING:
    from pymc_maxid.model.graph.read import Reading


def warn_unconverged(message: str) -> None:
    warn(message, ConvergenceWarning)


def warn_of_levels(message: str) -> None:
    warn(message, LevelWarning)


@dataclass(eq=False, repr=False)
class Record:
    """All that a `Fit` holds. Each of its checks is made once.

    Attributes
    ----------
    unwidened
        Of a margins-first fit, each draw as it is without the allowance for shared years.
    reading
        The model, which a saved fit does not keep. It keeps the `saved_log_prior` in its place.
    verdicts : dict
        Those made so far, by duration in minutes; 0 stands for data that state none.
    last_evaluation
        The latest test data's key and scores, since one pass gives every kind of score.
    """

    posterior: Posterior
    stats: xr.Dataset
    settings: Settings
    unwidened: xr.Dataset | None = None
    reading: Reading | None = None
    saved_log_prior: xr.Dataset | None = None
    verdicts: dict[float, Convergence] = field(default_factory=dict)
    last_evaluation: tuple[Any, Any] | None = field(default=None, init=False)
    _found_checks: JointChecks | str | None = field(default=None, init=False)

    @property
    def data(self) -> xr.Dataset:
        return self.posterior.data

    @property
    def _key(self) -> float:
        """Of a fit to one duration, in the `verdicts`."""
        return float(self.data.coords.get("duration", 0.0))

    @cached_property
    def log_prior(self) -> xr.Dataset | None:
        if self.reading is None:
            return self.saved_log_prior
        from pymc_maxid.prediction.log_prior import log_prior  # which loads PyMC

        return log_prior(self.reading, self.posterior)

    @cached_property
    def by_duration(self) -> dict[float, Self]:
        """A fit for each duration of the data, by minutes; empty if they have only one."""
        lengths = self.data["duration"].values.tolist() if "duration" in self.data.dims else []
        return {x: replace(self, posterior=self.posterior.of_duration(x)) for x in lengths}

    def minutes(self, duration: Any) -> np.ndarray | None:
        """A `duration` argument as a scalar or an array (duration,), if the fit can answer it."""
        if duration is None:
            return None
        check_count(len(duration) if isinstance(duration, range) else np.size(duration))
        asked = np.reshape(
            [minutes(x) for x in np.ravel(np.array(duration, object))], np.shape(duration)
        )
        own = self.data.coords.get("duration")
        if not (ends := self.posterior.duration_range):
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
        """See `Fit.at_duration`."""
        asked = self.minutes(duration)
        if asked is None or np.array_equal(asked, self.data["duration"]) > asked.ndim:
            return self
        if asked.ndim or float(asked) not in self.by_duration:
            own = ", ".join(map(label, np.ravel(self.data["duration"])))
            raise ValueError(
                f"Pick one of the data's durations ({own}), not {duration!r}. For levels between "
                "them, give return_level its duration=."
            )
        return self.by_duration[float(asked)]

    def to_units(self, units: str) -> Self:
        """See `Fit.to_units`."""
        fitted_units = self.settings.fitted_units or self.data.attrs["units"]
        settings, change = (
            replace(self.settings, fitted_units=fitted_units),
            factor_and_offset(self.data, units),
        )
        new = replace(
            self, posterior=converted(self.posterior, units), settings=settings, verdicts={}
        )
        for key, part in (new.by_duration or {new._key: new}).items():
            if key in self.verdicts:
                new.verdicts[key] = converted_verdict(self.verdicts[key], part.posterior, *change)
        return new

    def with_test_data(self, test: xr.Dataset | None) -> list[tuple[Self, Any]]:
        """The fit `at_duration`, with its part of `test`, for each duration that has values."""
        if test is None:
            return [(fit, None) for fit in self.by_duration.values()]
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
    def residuals(self) -> Residuals:
        return Residuals(self.posterior)

    @cached_property
    def convergence(self) -> Convergence:
        """Estimates, R-hat, ESS and divergences, with a verdict."""
        if fits := self.by_duration:
            return over_durations({length: fit.convergence for length, fit in fits.items()})
        if (key := self._key) not in self.verdicts:
            from pymc_maxid.diagnostics.assessment import assess  # a saved verdict needs no ArviZ

            self.verdicts[key] = assess(self.residuals, self.stats, self.settings)
        return self.verdicts[key]

    def joint_checks(self, progressbar: bool = False) -> JointChecks | str:
        """The checks of joint risk, which are made once; or else why they cannot be."""
        if self._found_checks is None:
            try:
                self._found_checks = joint_checks(self.posterior, progressbar)
            except ValueError as error:
                self._found_checks = str(error)
        return self._found_checks

    def caution(self, progressbar: bool) -> str:
        """What the fit's own data say against its joint risks; empty if nothing."""
        if isinstance(checks := self.joint_checks(progressbar), str):
            return f"The joint risks could not be checked against the data. {checks}"
        return checks.miss

    def caution_attrs(self, progressbar: bool) -> dict[str, str]:
        """For a result that simulates new years, with a warning if there is a caution."""
        if caution := self.caution(progressbar):
            warn_of_levels(f"{caution} See fit.joint_exceedances() and fit.neighbor_exceedances().")
        return {"caution": caution, "together": TOGETHER}

    def marked[T: (xr.DataArray, xr.Dataset)](self, result: T, of_margins: bool = False) -> T:
        """A result that is `of_margins` alone does not rest on the chains of a dependence."""
        verdict, method = self.convergence, self.settings.approximation
        if "site" in result.dims:
            result = self._with_doubts(result)
        if verdict.converged or (of_margins and method and not method.problems):
            return result.assign_attrs(verdict.marks)
        if verdict.status == SEVERAL_MODES:
            warn_unconverged(
                "This result pools chains that sit in several modes, so it has not converged and "
                f"is not the exact posterior. {stability.on_result(result)}See fit.convergence."
            )
        else:
            fault = "is a poor approximation" if verdict.approximation else "has not converged"
            warn_unconverged(f"This result comes from a fit that {fault}: see fit.convergence.")
        return result.assign_attrs(verdict.marks)

    def beside(self, minutes: Any) -> dict[float, Self]:
        """The fits of the data's durations at or on either side of these `minutes`."""
        own = np.array(list(self.by_duration))
        sides = np.searchsorted(own, minutes), np.searchsorted(own, minutes, "right") - 1
        return {x: self.by_duration[x] for x in own[np.unique(sides)].tolist()}

    def _with_doubts[T: (xr.DataArray, xr.Dataset)](self, result: T) -> T:
        """The coordinate ``doubts``, added to any that the points have, and their summary."""
        points = xr.Dataset(coords=result["site"].coords, attrs={"crs": self.data.attrs["crs"]})
        own = points["doubts"].to_numpy() if "doubts" in points else [""] * points.sizes["site"]

        @cache
        def of_verdict(minutes: float | None) -> list[str]:
            part = self if minutes is None else self.by_duration[minutes]
            shared: list[str] = places.everywhere(
                part.convergence, label(minutes) if minutes else ""
            )
            gauges = places.of_gauges(part.convergence, part.data, points)
            cells = {text: joined([*shared, text]) for text in set(gauges)}
            return [cells[text] for text in gauges]

        lengths: Any = result["duration"] if "duration" in result.coords else xr.DataArray(np.nan)
        merged, rows = cache(lambda *cells: joined(listed(cells))), []
        for length in np.ravel(lengths):
            keys: Any = self.beside(length) if self.by_duration else [None]
            rows.append(list(map(merged, *map(of_verdict, keys), own)))
        cells = np.array(rows, object).reshape(*lengths.shape, -1)
        result = result.assign_coords(doubts=((*lengths.dims, "site"), cells))
        return result.assign_attrs(doubts=in_all(cells))

    def disagreeing(self, minutes: Any) -> str:
        """The data's durations at or beside these `minutes` whose levels fail their check."""
        parts = self.beside(minutes).items()
        return ", ".join(label(x) for x, part in parts if not part.convergence.levels_agree)

    def verdict_at(self, minutes: Any) -> Convergence:
        """On the durations that a result over these `minutes` rests on."""
        if not self.by_duration:
            return self.convergence
        return over_durations({x: part.convergence for x, part in self.beside(minutes).items()})

    def as_levels(self, levels: xr.DataArray) -> xr.DataArray:
        agree, where = self.convergence.levels_agree, ""
        if self.by_duration:
            agree = not (where := self.disagreeing(levels["duration"].to_numpy()))
        if not agree:
            warn_of_levels(self.verdict_at(levels.coords.get("duration")).level_advice)
        marks = {"levels_agree": int(agree)} | ({"disagree_at": where} if where else {})
        return self.marked(levels, of_margins=True).assign_attrs(marks)
