"""Dependence in the data, pooled over the pairs of stations at like distances."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow `stats` on first use
import xarray as xr
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pymc_maxid.data.dataset import check_one_duration
from pymc_maxid.data.geometry import positions
from pymc_maxid.dependence.theory import probabilities
from pymc_maxid.screening.statistics import plotting_positions

LEVELS = (0.25, 0.5, 0.75, 0.9, 0.98)
_MOST_PAIRS_IN_A_BIN = 20_000
ALL_PAIRS_UP_TO = 1500  # stations, which have a million pairs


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


class _Network:
    """The pairs that share a year, among all stations or among a random sample of them."""

    def __init__(self, data: xr.Dataset) -> None:
        self._places = positions(data)
        self._years = np.packbits(data["maxima"].notnull().to_numpy().T, axis=1)
        self._shuffled = np.random.default_rng(0).permutation(len(self._places))

    def pairs(self, count: int, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Members (pair, 2) and ascending distances up to `reach`, among `count` stations."""
        chosen = np.sort(self._shuffled[:count])
        if np.isfinite(reach):
            members = chosen[KDTree(self._places[chosen]).query_pairs(reach, output_type="ndarray")]
        else:
            members = chosen[np.column_stack(np.triu_indices(len(chosen), 1))]
        members = members[(self._years[members[:, 0]] & self._years[members[:, 1]]).any(axis=1)]
        lags = np.linalg.norm(self._places[members[:, 0]] - self._places[members[:, 1]], axis=1)
        order = np.argsort(lags)
        return members[order], lags[order]

    def in_bin(
        self, low: float, high: float, members: np.ndarray, lags: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of the first sample's `pairs` that lie in a bin, or if few do, a larger one's."""
        count, (start, stop) = ALL_PAIRS_UP_TO, np.searchsorted(lags, [low, high])
        # Twice the stations have four times the pairs, which must stay within the first sample's.
        while (
            count < len(self._places)
            and stop - start < _MOST_PAIRS_IN_A_BIN / 2
            and 4 * stop < ALL_PAIRS_UP_TO**2 / 2
        ):
            count *= 2
            members, lags = self.pairs(count, high)
            start, stop = np.searchsorted(lags, [low, high])
        kept = slice(start, stop, max(-((start - stop) // _MOST_PAIRS_IN_A_BIN), 1))
        return members[kept], lags[kept]


def binned_pairs(data: xr.Dataset, bins: Any) -> Pairs:
    """Pairs that share a year, in bins by distance; empty bins are left out."""
    network = _Network(data)
    members, lags = network.pairs(ALL_PAIRS_UP_TO)
    if not lags.size:
        why = (
            "There is one station" if data.sizes["station"] == 1 else "No two stations share a year"
        )
        raise ValueError(f"{why}, so the dependence between stations cannot be measured.")
    if np.ndim(bins) == 0:
        # Narrow bins at short distances, where dependence changes fastest.
        bins = np.linspace(0.0, 1.0, bins + 1) ** 1.5 * np.quantile(lags, 0.9) * 1.0001 + 1e-9
        bins[0] = 0.0
    groups = [network.in_bin(low, high, members, lags) for low, high in pairwise(bins)]
    if not (sizes := [len(lags) for _, lags in groups if len(lags)]):
        raise ValueError("No pair of stations lies within these bins. Their edges are in km.")
    members, lags = map(np.concatenate, zip(*groups, strict=True))
    return Pairs(members, lags, np.cumsum([0, *sizes[:-1]]))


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
    return scipy.stats.rankdata(values, method, axis=0, nan_policy="omit")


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
        A bin of more than 20,000 pairs is thinned evenly. Beyond 1,500 stations, a bin takes its
        pairs from a fixed random sample of them, which is larger for a narrow bin.
    resamples : int
    random_seed : int, optional

    Returns
    -------
    xarray.Dataset
        ``chi`` and its 95% band ``chi_low``, ``chi_high``, each (level, distance).
    """
    data = check_one_duration(data)
    return chi_of_pairs(data, levels, binned_pairs(data, bins), resamples, random_seed)


def chi_of_pairs(
    data: xr.Dataset, levels: ArrayLike, pairs: Pairs, resamples: int = 500, seed: int | None = 0
) -> xr.Dataset:
    """`empirical_chi` of checked data, for pairs that are binned already."""
    values, levels = data["maxima"].to_numpy(), np.atleast_1d(probabilities(levels))
    seen, highest = ~np.isnan(values), _ranks(values, "max")
    tied = highest - _ranks(values, "min") + 1
    # Sums over a bin's pairs are quadratic forms in the matrix that links their stations.
    links = [
        csr_array((np.ones(b - a), tuple(pairs.members[a:b].T)), (seen.shape[1],) * 2)
        for a, b in pairs.spans()
    ]
    both, either = np.empty((2, len(values), len(levels), len(links)))
    for i, level in enumerate(levels):
        above = np.nan_to_num(np.clip((highest - level * seen.sum(0)) / tied, 0, 1)).T.copy()
        for j, link in enumerate(links):
            forward, backward = link @ above, link.T @ above
            both[:, i, j] = np.einsum("st,st->t", forward, above)
            either[:, i, j] = np.einsum("st,ts->t", forward + backward, seen) / 2
    results = _ratio_with_band(both, either, resamples, seed)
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
    data = check_one_duration(data)
    values, pairs = data["maxima"].to_numpy(), binned_pairs(data, bins)
    uniform = plotting_positions(values)
    gaps = np.abs(uniform[:, pairs.members[:, 0]] - uniform[:, pairs.members[:, 1]]) / 2.0
    sums, counts = pairs.total(np.nan_to_num(gaps)), pairs.total(~np.isnan(gaps))
    result = xr.Dataset(coords=pairs.coords())
    for end, nu in zip(
        ("", "_low", "_high"), _ratio_with_band(sums, counts, resamples, random_seed), strict=True
    ):
        result[f"madogram{end}"] = "distance", nu
        result[f"extremal_coefficient{end}"] = "distance", (1 + 2 * nu) / (1 - 2 * nu)
    return result
