"""The log predictive density of whole years that a fit has not seen.

A year's density is averaged over posterior draws. With coefficients, the density in each draw is
itself an unbiased estimate by annealing. On a large network a few draws give most of the average,
so a short pilot run in every draw picks those that get two longer, fresh runs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from pymc_maxid.data.messages import some
from pymc_maxid.kernels.monte_carlo import block_labels, jackknife_error
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.held_out import parameters_for
from pymc_maxid.scoring.holdout import comparable
from pymc_maxid.scoring.year_density import YearDensity
from pymc_maxid.system.progress import tracked
from pymc_maxid.system.threads import one_thread

DRAWS = 1000
_PILOT_SWEEPS, _PILOT_SWEEPS_UNDER_A_COPULA = 40, 12
_MARGIN = 8.0  # nats; a draw whose pilot is further below the year's best adds next to nothing
_LONGEST = 25  # of a fresh run, in pilots
_MOST_RISE = 0.15  # nats a year, which is about what ten draws of equal weight give
_MOST_DISAGREEMENT = 2.0  # nats, between the two sets of runs of one year


class YearScores(NamedTuple):
    """Each year's log-density, and the fields of a `Score` that say how well it is known."""

    by_year: xr.DataArray
    mcse: float
    rise: float
    doubts: tuple[str, ...]


def checked_years(test: xr.Dataset, train: xr.Dataset) -> xr.Dataset:
    """The test years that have values, refused if the training data have any in them too."""
    test = comparable(test, train)
    recorded = train.indexes["year"][train["maxima"].notnull().any("station").to_numpy()]
    if len(shared := test.indexes["year"].intersection(recorded)):
        raise ValueError(
            f"{len(shared)} test years were in training ({some(shared)}). "
            "Set years aside with mx.split(data, years=...) (--holdout-years) before fitting."
        )
    return test


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return logsumexp(logs, axis=0) - np.log(len(logs))


def _fresh_lengths(pilot: np.ndarray) -> np.ndarray:
    """Of the fresh runs (draw, year), in pilots. The fewer draws matter, the longer theirs are."""
    matters = np.isfinite(pilot) & (pilot >= pilot.max(axis=0) - _MARGIN)
    return matters * np.clip(len(pilot) // (2 * matters.sum(axis=0) + 1), 1, _LONGEST)


def _rise(logs: np.ndarray) -> float:
    """What the total gains from a quarter of the draws to all; `logs` are (draw, year)."""
    possible = logs[:, np.isfinite(logs).any(axis=0)]
    quarters = [_log_mean(part).sum() for part in np.array_split(possible, min(4, len(logs)))]
    return float(_log_mean(possible).sum() - np.mean(quarters))


def _doubts(runs: np.ndarray, rise: float, years: np.ndarray) -> tuple[str, ...]:
    """What is amiss in the log-densities (draw, run, year)."""
    possible, found = np.isfinite(runs).any(axis=(0, 1)), []
    if not possible.all():
        found.append(
            f"The score is -inf, since no draw gives {some(years[~possible])} any density. A value "
            "lies beyond the end point of its fitted margin: check that value, and xi."
        )
    if rise > _MOST_RISE * len(years):
        found.append(
            f"The score is too low, since a few draws give most of a year's density. It rose by "
            f"{rise:.1f} from a quarter of the draws to all, and may lack several times that. "
            "More draws, in the fit and in draws=, raise it slowly."
        )
    gaps = np.ptp(_log_mean(runs[..., possible]), axis=0)
    if (failed := gaps > _MOST_DISAGREEMENT).any():
        found.append(
            f"The integral over the coefficients is unreliable in {some(years[possible][failed])}: "
            f"two independent estimates differ by up to {gaps.max():.1f}. Raise draws=."
        )
    return tuple(found)


def log_densities(
    posterior: Posterior, test: xr.Dataset, draws: int, seed: int, progressbar: bool
) -> np.ndarray:
    """Estimates (chain, draw, run, year), at evenly spaced draws that repeat if they are few."""
    parameters, test = parameters_for(posterior, test, seed)
    density = YearDensity(parameters, np.array(test["maxima"].to_numpy(), order="C"))
    (chains, length), rng = posterior.shape, np.random.default_rng(seed)
    count = -(-draws // chains)
    if count > length:  # a repeat helps only where something is left to chance
        count = length * (1 if density.is_exact and parameters.sites is None else count // length)
    own = np.arange(count) * length // count
    # A draw that comes up again has a higher number, and so new fields at new stations.
    own += posterior.size * (np.arange(count) - np.searchsorted(own, own))
    numbers = (np.arange(chains)[:, None] * length + own).ravel()

    def each(label: str, compute: Callable[[int, int], np.ndarray]) -> np.ndarray:
        order = np.argsort(numbers).tolist()
        with one_thread():
            found = {i: compute(i, int(numbers[i])) for i in tracked(order, label, progressbar)}
        return np.array([found[i] for i in range(len(numbers))])

    if density.is_exact:
        runs = each("scoring years", lambda _, draw: density.exact(draw)[None])
    else:
        sweeps = _PILOT_SWEEPS_UNDER_A_COPULA if density.has_copula else _PILOT_SWEEPS
        even = np.full(test.sizes["year"], sweeps)
        pilot = each("pilot runs", lambda _, draw: density.annealed(draw, even, 1, rng))
        fresh = sweeps * _fresh_lengths(pilot[:, 0])
        runs = each("scoring years", lambda i, draw: density.annealed(draw, fresh[i], 2, rng))
        runs = np.where(fresh[:, None] > 0, runs, pilot)
    return runs.reshape(chains, count, *runs.shape[1:])


def evaluate(
    posterior: Posterior, test: xr.Dataset, draws: int, seed: int, progressbar: bool
) -> YearScores:
    """Score `test`, which has passed `checked_years`."""
    runs = log_densities(posterior, test, draws, seed, progressbar)
    labels, years = block_labels(*runs.shape[:2]), test["year"].to_numpy()
    runs = runs.reshape(labels.size, *runs.shape[2:])
    logs = _log_mean(runs.swapaxes(0, 1))
    error = jackknife_error(lambda kept: _log_mean(logs[kept[labels.ravel()]]).sum(), labels)
    by_year = xr.DataArray(_log_mean(logs), {"year": years}, ("year",))
    rise = _rise(logs)
    return YearScores(by_year, float(error), rise, _doubts(runs, rise, years))
