"""Scores on data that a fit has not seen."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.data.dataset import fingerprint
from pymc_maxid.data.durations import label
from pymc_maxid.scoring import hits, holdout, years
from pymc_maxid.scoring.score import Score
from pymc_maxid.structure.status import SEVERAL_MODES
from pymc_maxid.workflow.fit_base import FitBase, fresh_seed, warn_unconverged

OF_YEARS = ("year", "risk")
LOG_SCORES = (*holdout.LOG_SCORES, *OF_YEARS)


class Scores(FitBase):
    """See `Fit`."""

    _evaluation: tuple[Any, holdout.Evaluation] | None = None

    def _evaluate(
        self, test: xr.Dataset, quantile: float, seed: Any, progressbar: bool
    ) -> holdout.Evaluation:
        if self._by_duration:
            found = {
                float(fit.data["duration"]): fit._evaluate(own, quantile, seed, progressbar)
                for fit, own in self._with_test_data(test)
            }
            # The durations share their draws, so their errors may add up.
            scores = {
                kind: (
                    holdout.over_durations({x: one.scores[kind][0] for x, one in found.items()}),
                    sum(one.scores[kind][1] for one in found.values()),
                )
                for kind in (*holdout.LOG_SCORES, "crps")
            }
            pit = holdout.over_durations({x: one.pit for x, one in found.items()})
            return holdout.Evaluation(scores, pit)
        test, seed = holdout.checked_test(test, self.data), fresh_seed(seed)
        key = fingerprint(test), quantile, seed
        if (
            self._evaluation is None
            or self._evaluation[0][0] != key
            or not self._evaluation[0][1].equals(test)
        ):
            evaluation = holdout.evaluate(self._posterior, test, quantile, seed, progressbar)
            self._evaluation = (key, test.copy(deep=True)), evaluation
        return self._evaluation[1]

    def _score(self, kind: str, parts: xr.DataArray, mcse: float, *doubts: Any) -> Score:
        several_modes = self.convergence.status == SEVERAL_MODES
        score = Score(kind, parts, mcse, self.converged, several_modes, *doubts)
        return dataclasses.replace(score, approximate=self.convergence.approximation is not None)

    def _year_score(
        self, test: xr.Dataset, kind: str, draws: int | None, seed: Any, progressbar: bool
    ) -> Score:
        """`log_score` of unseen years, with its doubts left for the caller to give."""
        if self._by_duration:
            found = {
                float(fit.data["duration"]): fit._year_score(own, kind, draws, seed, progressbar)
                for fit, own in self._with_test_data(test)
            }
            parts = holdout.over_durations({x: one.pointwise for x, one in found.items()})
            rise = sum(one.rise or 0.0 for one in found.values()) if kind == "year" else None
            doubts = (f"At {label(x)}: {doubt}" for x, one in found.items() for doubt in one.doubts)
            return self._score(
                kind, parts, sum(x.mcse for x in found.values()), rise, tuple(doubts)
            )
        test = years.checked_years(test, self.data)
        count = self._posterior.size if draws is None else draws
        self._posterior.require_gev("scores of new years")
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"draws must be a whole number of at least 1, not {draws!r}.")
        job = self._posterior, test, count, fresh_seed(seed), progressbar
        return self._score(kind, *(years if kind == "year" else hits).evaluate(*job))

    def log_score(
        self,
        test: xr.Dataset,
        kind: str = "pointwise",
        *,
        quantile: float = 0.9,
        draws: int | None = years.DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> Score:
        """Log predictive density of other stations in the same years, or of other years.

        Parameters
        ----------
        test : xarray.Dataset
            Stations that were not in training; for "year" and "risk", years that were not. Several
            durations are each scored on their own, and summed.
        kind : {"pointwise", "station", "tail", "paper", "year", "risk"}
            "pointwise" sums each value's log predictive density, given the training data of its
            year, and "station" that of each station's whole record. "tail" is pointwise, censored
            below a threshold. "year" sums the joint log predictive density of each whole year,
            with its coefficients integrated out. "risk" sums each year's log probability of the
            share of stations above their 10-year level, in groups from six neighbours to a third of
            the network. These are proper. "paper" is the mean over draws of the total
            log-likelihood, and is not.
        quantile : float
            The threshold of "tail" is this quantile of the five nearest training stations.
        draws : int or None
            "year" and "risk" average over about this many draws. "year" repeats them if the fit
            has fewer.

        Warns
        -----
        ConvergenceWarning
            For "year", if too few draws count or the integral fails; see `Score.doubts`.
        """
        if kind not in LOG_SCORES:
            raise ValueError(f"Unknown kind {kind!r}. Choose one of {LOG_SCORES}.")
        if kind not in OF_YEARS:
            evaluation = self._evaluate(test, quantile, random_seed, progressbar)
            return self._score(kind, *evaluation.scores[kind])
        score = self._year_score(test, kind, draws, random_seed, progressbar)
        for doubt in score.doubts:
            warn_unconverged(doubt)
        return score

    def crps(
        self, test: xr.Dataset, *, random_seed: int | None = 0, progressbar: bool = True
    ) -> Score:
        """The continuous ranked probability score, in the data's units. Lower is better."""
        evaluation = self._evaluate(test, 0.9, random_seed, progressbar)
        return self._score("crps", *evaluation.scores["crps"])

    def coverage(
        self,
        test: xr.Dataset,
        levels: ArrayLike = (0.5, 0.8, 0.95),
        *,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """How often test values fall in their central predictive intervals.

        Returns
        -------
        xarray.Dataset
            ``coverage`` and its standard error ``se``, along ``level``.
        """
        return self._marked(
            holdout.coverage(self._evaluate(test, 0.9, random_seed, progressbar).pit, levels)
        )
