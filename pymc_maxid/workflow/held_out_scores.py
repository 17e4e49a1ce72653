"""Scores on data that a fit has not seen."""

import dataclasses
from typing import Any

import xarray as xr

from pymc_maxid.data.dataset import fingerprint
from pymc_maxid.data.durations import label
from pymc_maxid.model.structure.status import SEVERAL_MODES
from pymc_maxid.scoring import hits, holdout, years
from pymc_maxid.scoring.score import Score
from pymc_maxid.system.counts import whole
from pymc_maxid.system.seeds import fresh_seed
from pymc_maxid.workflow.record import Record, warn_unconverged

OF_YEARS = ("year", "risk")
LOG_SCORES = (*holdout.LOG_SCORES, *OF_YEARS)


def evaluate(
    record: Record, test: xr.Dataset, quantile: float, seed: Any, progressbar: bool
) -> holdout.Evaluation:
    if record.by_duration:
        found = {
            float(fit.data["duration"]): evaluate(fit, own, quantile, seed, progressbar)
            for fit, own in record.with_test_data(test)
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
    test, seed = holdout.checked_test(test, record.data), fresh_seed(seed)
    key = fingerprint(test), quantile, seed
    if (
        record.last_evaluation is None
        or record.last_evaluation[0][0] != key
        or not record.last_evaluation[0][1].equals(test)
    ):
        evaluation = holdout.evaluate(record.posterior, test, quantile, seed, progressbar)
        record.last_evaluation = (key, test.copy(deep=True)), evaluation
    return record.last_evaluation[1]


def labelled(record: Record, kind: str, parts: xr.DataArray, mcse: float, *doubts: Any) -> Score:
    several_modes = record.convergence.status == SEVERAL_MODES
    score = Score(kind, parts, mcse, record.convergence.converged, several_modes, *doubts)
    return dataclasses.replace(score, approximate=record.convergence.approximation is not None)


def year_score(
    record: Record, test: xr.Dataset, kind: str, draws: int | None, seed: Any, progressbar: bool
) -> Score:
    """`log_score` of unseen years, with its doubts left for the caller to give."""
    if record.by_duration:
        found = {
            float(fit.data["duration"]): year_score(fit, own, kind, draws, seed, progressbar)
            for fit, own in record.with_test_data(test)
        }
        parts = holdout.over_durations({x: one.pointwise for x, one in found.items()})
        rise = sum(one.rise or 0.0 for one in found.values()) if kind == "year" else None
        doubts = (f"At {label(x)}: {doubt}" for x, one in found.items() for doubt in one.doubts)
        return labelled(
            record, kind, parts, sum(x.mcse for x in found.values()), rise, tuple(doubts)
        )
    test = years.checked_years(test, record.data)
    count = record.posterior.size if draws is None else whole(draws, "draws")
    record.posterior.require_gev("scores of new years")
    job = record.posterior, test, count, fresh_seed(seed), progressbar
    return labelled(record, kind, *(years if kind == "year" else hits).evaluate(*job))


def log_score(
    record: Record,
    test: xr.Dataset,
    kind: str,
    quantile: float,
    draws: int | None,
    random_seed: int | None,
    progressbar: bool,
) -> Score:
    """See `Fit.log_score`."""
    if kind not in LOG_SCORES:
        raise ValueError(f"Unknown kind {kind!r}. Choose one of {LOG_SCORES}.")
    if kind not in OF_YEARS:
        evaluation = evaluate(record, test, quantile, random_seed, progressbar)
        return labelled(record, kind, *evaluation.scores[kind])
    score = year_score(record, test, kind, draws, random_seed, progressbar)
    for doubt in score.doubts:
        warn_unconverged(doubt)
    return score
