"""Dependence in the data, pooled over the pairs of stations at like distances."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist
from scipy.stats import rankdata

from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.dependence.theory import probabilities
from pymc_maxid.geo.geometry import positions

LEVELS = (0.25, 0.5, 0.75, 0.9, 0.98)
_MOST_PAIRS_IN_A_BIN = 20_000


class Pairs(NamedTuple):
    """Pairs of station numbers (pair, 2) by distance in km, and where each bin starts."""

    members: np.ndarray
    distances: np.ndarray
    starts: np.ndarray

    def spans(self) -> Iterator[tuple[int, int]]:
        return pairwise([*self.starts, len(self.members)])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums over each bin of values (year, pair)."""
        return np.add.reduceat(values, self.starts, axis=1, dtype=float)

    def coords(self) -> dict[str, Any]:
        counts = np.diff([*self.starts, len(self.members)])
        means = self.total(self.distances[None])[0] / counts
        return {"distance": ("distance", means, {"units": "km"}), "pairs": ("distance", counts)}


def binned_pairs(data: xr.Dataset, bins: Any) -> Pairs:
    """Pairs that share a year, in bins by distance; empty bins are left out."""
    seen = data["maxima"].notnull().to_numpy().astype(np.float32)
    lags, members = pdist(positions(data)), np.column_stack(np.triu_indices(seen.shape[1], 1))
    overlap = (seen.T @ seen)[tuple(members.T)] > 0
    lags, members = lags[overlap], members[overlap]
    if not lags.size:
        raise ValueError("No two stations share a year, so their dependence cannot be measured.")
    order = np.argsort(lags)
    if np.ndim(bins) == 0:
        # Narrow bins at short distances, where dependence changes fastest.
        bins = np.linspace(0.0, 1.0, bins + 1) ** 1.5 * np.quantile(lags, 0.9) * 1.0001 + 1e-9
        bins[0] = 0.0
    groups = [order[a:b] for a, b in pairwise(np.searchsorted(lags[order], bins)) if b > a]
    if not groups:
        raise ValueError("No pair of stations lies within these bins. Their edges are in km.")
    groups = [group[:: -(-len(group) // _MOST_PAIRS_IN_A_BIN)] for group in groups]
    kept, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
    return Pairs(members[kept], lags[kept], starts)


def _ratio_with_band(
    top: np.ndarray, bottom: np.ndarray, resamples: int, seed: int | None
) -> list[np.ndarray]:
    """The ratio of sums over the leading axis of years, and its 95% bootstrap band."""
    years = len(top)
    weights = np.random.default_rng(seed).multinomial(years, np.full(years, 1 / years), resamples)
    with np.errstate(invalid="ignore"):
        again = np.tensordot(weights, top, 1) / np.tensordot(weights, bottom, 1)
        estimate = top.sum(axis=0) / bottom.sum(axis=0)
    again = np.where(np.isnan(again), estimate, again)
    return [estimate, *np.quantile(again, [0.025, 0.975], axis=0)]


def _ranks(values: np.ndarray, method: str) -> np.ndarray:
    return rankdata(values, method, axis=0, nan_policy="omit")


def empirical_chi(
    data: xr.Dataset,
    levels: ArrayLike = LEVELS,
    bins: Any = 12,
    *,
    resamples: int = 500,
    random_seed: int | None = 0,
) -> xr.Dataset:
    """How often one station is above its u-quantile when another is, by distance and level.

    A pair counts in the years that both stations have. Tied values share the exceedances of the
    ranks they occupy. The band resamples whole years, with ranks held fixed. Strong
    dependence is underestimated at levels that a station passes only once or twice.

    Parameters
    ----------
    data : xarray.Dataset
    levels : array of probabilities
    bins : int or array
        A number of bins, which reach the 90th percentile of distances, or their edges in km.
        A bin of more than 20,000 pairs is thinned evenly.
    resamples : int
    random_seed : int, optional

    Returns
    -------
    xarray.Dataset
        ``chi`` and its 95% band ``chi_low``, ``chi_high``, each (level, distance).
    """
    data, levels = check_dataset(data), np.atleast_1d(probabilities(levels))
    values, pairs = data["maxima"].to_numpy(), binned_pairs(data, bins)
    first, second = pairs.members.T
    seen, highest = ~np.isnan(values), _ranks(values, "max")
    tied = highest - _ranks(values, "min") + 1
    both, either = [], []
    for level in levels:
        above = np.nan_to_num(np.clip((highest - level * seen.sum(0)) / tied, 0, 1)).astype(
            np.float32
        )
        both.append(pairs.total(above[:, first] * above[:, second]))
        either.append(
            pairs.total(above[:, first] * seen[:, second] + above[:, second] * seen[:, first]) / 2
        )
    results = _ratio_with_band(np.stack(both, 1), np.stack(either, 1), resamples, random_seed)
    named = zip(("chi", "chi_low", "chi_high"), results, strict=True)
    return xr.Dataset(
        {n: (("level", "distance"), v) for n, v in named}, {"level": levels, **pairs.coords()}
    )


def f_madogram(
    data: xr.Dataset, bins: Any = 12, *, resamples: int = 500, random_seed: int | None = 0
) -> xr.Dataset:
    """The F-madogram (Cooley, Naveau & Poncet 2006) and the extremal coefficient it implies.

    Tied values take their mean rank. Parameters are as for `empirical_chi`.

    Returns
    -------
    xarray.Dataset
        ``madogram`` and ``extremal_coefficient`` along ``distance``, each with a 95% band in
        ``_low`` and ``_high``.
    """
    data = check_dataset(data)
    values, pairs = data["maxima"].to_numpy(), binned_pairs(data, bins)
    uniform = (_ranks(values, "average") - 0.5) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    gaps = np.abs(uniform[:, pairs.members[:, 0]] - uniform[:, pairs.members[:, 1]]) / 2.0
    sums, counts = pairs.total(np.nan_to_num(gaps)), pairs.total(~np.isnan(gaps))
    result = xr.Dataset(coords=pairs.coords())
    for end, nu in zip(
        ("", "_low", "_high"), _ratio_with_band(sums, counts, resamples, random_seed), strict=True
    ):
        result[f"madogram{end}"] = "distance", nu
        result[f"extremal_coefficient{end}"] = "distance", (1 + 2 * nu) / (1 - 2 * nu)
    return result
