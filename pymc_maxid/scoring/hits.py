"""The log score of how many stations are hit together, in years that a fit has not seen.

The event is the share of a group of neighbours that pass a threshold, in one of a few classes. The
thresholds come from the training data alone, so every model forecasts the same event, and the score
is proper. A year's score is the mean over the groups of one size, summed over three sizes.
"""

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.geo.groups import compact_groups
from pymc_maxid.kernels import gev
from pymc_maxid.kernels.monte_carlo import block_labels, jackknife_error
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import over_draws
from pymc_maxid.prediction.held_out import parameters_for
from pymc_maxid.scoring.holdout import tail_thresholds

PERIOD = 10
_FEW, _LARGEST_GROUPS = 6, 3  # the stations in a small group, and the number of large groups
_CLASSES = np.array([0.0, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.75])  # their upper ends; then 1
_SIMULATED_YEARS = 20_000
_VALUES_AT_ONCE = 4_000_000
# A class that no simulated year falls in gets this many, so that the score is finite.
_UNSEEN = 0.5


def thresholds(train: xr.Dataset, test: xr.Dataset) -> np.ndarray:
    """Each test station's 10-year level, from its own training record or else its neighbours'."""
    share = 1.0 - 1.0 / PERIOD
    levels = tail_thresholds(train, test, share)
    own = train["maxima"].reindex(station=test["station"].to_numpy()).to_numpy()
    if (is_long := np.isfinite(own).sum(axis=0) >= PERIOD - 1).any():
        levels[is_long] = np.nanquantile(own[:, is_long], share, axis=0, method="weibull")
    # Half way between two recorded values, rounding cannot move a value across its threshold.
    recorded = np.unique(train["maxima"].to_numpy()[train["maxima"].notnull().to_numpy()])
    middles = np.r_[recorded[0], (recorded[1:] + recorded[:-1]) / 2.0, recorded[-1]]
    # Among tied values, it goes to the side that leaves nearer a tenth of the record above.
    below, above = (middles[np.searchsorted(recorded, levels, side)] for side in ("left", "right"))
    wanted = np.isfinite(own).sum(axis=0) / PERIOD
    gaps = [np.abs(np.sum(own > level, axis=0) - wanted) for level in (below, above)]
    return np.where(gaps[0] < gaps[1], below, above)


def groups_of(places: np.ndarray) -> list[list[np.ndarray]]:
    """Three partitions of positions (n, 3) into compact groups, from small groups to large."""
    fewest = max(min(_LARGEST_GROUPS, len(places) // _FEW), 1)
    counts = np.geomspace(max(len(places) // _FEW, fewest), fewest, 3)
    return [compact_groups(places, round(count)) for count in counts]


def _totals(marks: np.ndarray, partitions: list[list[np.ndarray]]) -> np.ndarray:
    """Sums (year, group, ...) of `marks` (year, station, ...) over the groups of all partitions."""
    parts = []
    for groups in partitions:
        starts = np.cumsum([0, *map(len, groups[:-1])])
        parts.append(np.add.reduceat(marks[:, np.concatenate(groups)], starts, 1, np.int32))
    return np.concatenate(parts, axis=1)


def evaluate(
    posterior: Posterior, test: xr.Dataset, draws: int, seed: int, progressbar: bool
) -> tuple[xr.DataArray, float]:
    """Each year's score and their total's Monte Carlo error. `test` has passed `checked_years`."""
    parameters, test = parameters_for(posterior, test, seed)
    values, predictor = test["maxima"].to_numpy(), predictor_for(parameters)
    seen, levels = ~np.isnan(values), thresholds(posterior.data, test)
    tested = np.flatnonzero(seen.any(axis=0))
    if len(tested) < 2:
        raise ValueError('kind="risk" needs two stations or more. For one, use kind="year".')
    partitions = [[tested[g] for g in groups] for groups in groups_of(positions(test)[tested])]
    present = _totals(seen, partitions)
    # A class holds the counts above one of these ends, and up to the next.
    ends = np.floor(present[..., None] * np.r_[-1.0, _CLASSES, 1.0] + 1e-9)
    own = (_totals(values > levels, partitions)[..., None] > ends).sum(axis=2, keepdims=True)
    low, high = (np.take_along_axis(ends, own + shift, 2) for shift in (-1, 0))
    count = -(-_SIMULATED_YEARS // min(draws, posterior.size))

    def matches(draw: int, rng: np.random.Generator) -> np.ndarray:
        limits = gev.to_log_t(np.where(seen, levels, np.nan), *parameters.margins(draw))[..., None]
        simulated, found = predictor.new_years(draw, count, rng).T, np.zeros(present.shape)
        for part in np.array_split(simulated, 1 + values.size * count // _VALUES_AT_ONCE, axis=1):
            hit = _totals(part < limits, partitions)
            found += np.sum((low < hit) & (hit <= high), axis=2)
        return found

    dims = "year", "group"
    found = over_draws(posterior, matches, dims, seed, draws, progressbar, "scoring").to_numpy()
    labels = block_labels(*found.shape[:2])
    sizes = np.repeat(np.arange(len(partitions)), list(map(len, partitions)))
    peers = (present > 0).astype(float) @ (sizes[:, None] == sizes)
    weights = (present > 0) / np.maximum(peers, 1.0)

    def by_year(kept: np.ndarray) -> np.ndarray:
        chances = (found[kept[labels]].sum(axis=0) + _UNSEEN) / (kept[labels].sum() * count + 1.0)
        return (weights * np.log(chances)).sum(axis=1)

    error = jackknife_error(lambda kept: by_year(kept).sum(), labels)
    scores = by_year(np.ones(labels.max() + 1, bool))
    return xr.DataArray(scores, {"year": test["year"].to_numpy()}, ("year",)), float(error)
