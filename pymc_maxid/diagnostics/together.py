"""How often stations are hit in the same year, in the record and in the model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from pymc_maxid.data.geometry import positions
from pymc_maxid.diagnostics.checks import against_new_years, parameters_of
from pymc_maxid.kernels import gev
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import one_period

PERIOD, SHARES, DRAWS = 10, (0.05, 0.1, 0.25), 400
_RARE_PERIOD, _LEAST_RARE_HITS = 100, 10
_MOST_PAIRS = 2_000_000
_BAND = ("observed", "model", "model_low", "model_high", "mcse")

type Statistic = Callable[[np.ndarray], np.ndarray]


def ranked_hits(gumbel: np.ndarray, period: float) -> np.ndarray:
    """Marks the highest of every `period` values (year, station), whatever the fitted level.

    They are ranked within each record that is as long as the period, and otherwise among all the
    network's values.
    """
    seen = ~np.isnan(gumbel)
    lengths = seen.sum(axis=0)
    # Ties are broken at random, since an order by year would hit stations together.
    noise = 1e-9 * np.random.default_rng(0).random(gumbel.shape)
    values = np.where(seen, np.clip(gumbel, -1e3, 1e3) + noise, -np.inf)
    ranks = len(values) - np.rint(lengths / period).astype(int).clip(1)
    levels = np.take_along_axis(np.sort(values, axis=0), ranks[None], 0)[0]
    if (is_short := lengths < period).any():
        rank = values.size - max(round(lengths.sum() / period), 1)
        levels[is_short] = np.partition(values, rank, axis=None)[rank]
    return values >= levels


def _yearly_shares(period: float, least: np.ndarray) -> Statistic:
    """How often the share hit is at least each of `least`, and then that share's spread."""

    def statistic(gumbel: np.ndarray) -> np.ndarray:
        present = (~np.isnan(gumbel)).sum(axis=1)
        shares = (gumbel > -gev.period_log_t(period)).sum(axis=1) / present
        ranked = ranked_hits(gumbel, period).sum(axis=1) / present
        # A year counts by its stations, or the sparse early years would set the spread.
        deviations = ranked - np.average(ranked, weights=present)
        spread = np.sqrt(np.average(deviations**2, weights=present))
        return np.r_[np.mean(shares[:, None] >= least - 1e-12, axis=0), spread]

    return statistic


def usual_distance(data: xr.Dataset) -> float:
    """In km, within which most stations have two neighbours; rounded up to two digits."""
    places = positions(data)
    gaps = KDTree(places).query(places, [min(3, len(places))])[0]
    distance = max(float(np.median(gaps)), 1e-3)
    unit = 10.0 ** (np.floor(np.log10(distance)) - 1)
    return float(f"{np.floor(distance / unit + 1) * unit:.2g}")


def _neighbours_hit(data: xr.Dataset, period: float, distances: np.ndarray) -> Statistic:
    """The share of a hit station's neighbours that are hit too, within each of the `distances`."""
    if (count := int(data["maxima"].count())) < period:
        raise ValueError(f"{count} values cannot check a {period:g}-year level. Shorten period.")
    tree = KDTree(positions(data))
    if (pairs := (tree.count_neighbors(tree, distances.max()) - tree.n) // 2) > _MOST_PAIRS:
        raise ValueError(
            f"{pairs:,} pairs of stations lie within {distances.max():g} km, and the limit is "
            f"{_MOST_PAIRS:,}. Choose a shorter distance."
        )
    seen = data["maxima"].notnull().to_numpy()
    seen, within = seen[seen.any(axis=1)].astype(float), []
    for distance in distances:
        ends = tree.query_pairs(distance, output_type="ndarray").T
        near = sparse.csr_array((np.ones(ends.shape[1]), ends), (tree.n, tree.n))
        within.append((near + near.T, seen @ (near + near.T)))
        if not (within[-1][1] * seen).any():
            raise ValueError(
                f"No two stations within {distance:g} km have a year in common. Choose a longer "
                "distance, or leave it out to get one that suits the network."
            )

    def statistic(gumbel: np.ndarray) -> np.ndarray:
        hits = ranked_hits(gumbel, period)
        marks = sparse.csr_array(hits)
        together = [(marks @ near).multiply(marks).sum() for near, _ in within]
        chances = [neighbours[hits].sum() for _, neighbours in within]
        return np.divide(together, np.maximum(chances, 1.0))

    return statistic


def _joint_result(found: xr.Dataset, period: float, least: np.ndarray) -> xr.Dataset:
    spread = {f"spread_{name}": found[name].isel(check=len(least)) for name in _BAND}
    result = found.isel(check=slice(len(least))).rename(check="share").assign(spread)
    return result.assign_coords(share=least).assign_attrs(period=float(period))


def joint_exceedances(
    posterior: Posterior, test: xr.Dataset | None, period: float, shares: Any, draws: int
) -> xr.Dataset:
    """See `Fit.joint_exceedances`."""
    period, least = one_period(period, posterior.data), np.atleast_1d(np.asarray(shares, float))
    if least.ndim > 1 or not least.size or not ((least > 0) & (least <= 1)).all():
        raise ValueError(f"shares are fractions of the stations in (0, 1], not {shares}.")
    statistic = _yearly_shares(period, least)
    found = against_new_years(*parameters_of(posterior, test), statistic, ("check",), draws)
    return _joint_result(found, period, least)


def neighbor_exceedances(
    posterior: Posterior, test: xr.Dataset | None, period: float, distance: Any, draws: int
) -> xr.Dataset:
    """See `Fit.neighbor_exceedances`."""
    period, (parameters, data) = one_period(period, posterior.data), parameters_of(posterior, test)
    asked = usual_distance(data) if distance is None else distance
    distances = np.atleast_1d(np.asarray(asked, float))
    if distances.ndim > 1 or not distances.size or not np.all((distances > 0) & (distances < 1e6)):
        raise ValueError(f"A distance is a positive number of km, not {distance}.")
    statistic = _neighbours_hit(data, period, distances)
    found = against_new_years(parameters, data, statistic, ("distance",), draws)
    return found.assign_coords(distance=distances).assign_attrs(period=period)


def _is_missed(row: Any) -> bool:
    return not row.model_low <= row.observed <= row.model_high


def by_what_factor(row: Any) -> str:
    """How the model's figure stands to the record's, in words that follow "the model"."""
    observed, model = float(row.observed), float(row.model)
    if observed == model:
        return "agrees"
    if not (observed and model):
        return "all but rules that out" if observed else "is too high"
    factor, direction = max(observed / model, model / observed), ("high", "low")[observed > model]
    if factor < 1.05:
        return "is within 5%"
    return f"is too {direction} by a factor of {factor:.{int(factor < 10)}f}"


class JointChecks(NamedTuple):
    """The standard checks. `neighbors` runs along ``period``, at the ``distance`` in its attrs."""

    joint: xr.Dataset
    neighbors: xr.Dataset

    @property
    def spread(self) -> xr.Dataset:
        return xr.Dataset({name: self.joint[f"spread_{name}"] for name in _BAND})

    @property
    def miss(self) -> str:
        """How the model fails, in a sentence on the most widespread miss; empty if it passes."""
        subjects = [
            (f"Years that hit at least {row.Index:.0%} of the stations came", row)
            for row in self.joint.to_dataframe().iloc[::-1].itertuples()
        ]
        subjects.append(("Years with very few or very many stations hit came", self.spread))
        near = f"Stations within {self.neighbors.attrs['distance']:g} km"
        subjects += [
            (f"{near} passed their {row.Index:g}-year levels together", row)
            for row in self.neighbors.to_dataframe().iloc[::-1].itertuples()
        ]
        for subject, row in subjects:
            if _is_missed(row):
                often, risk = ("more", "low") if row.observed > row.model_high else ("less", "high")
                return (
                    f"{subject} {often} often than the model allows, so it probably puts their "
                    f"risk too {risk}. On this check it {by_what_factor(row)}."
                )
        return ""


def joint_checks(posterior: Posterior, progressbar: bool = False) -> JointChecks:
    """All of them on the training data, from one simulation."""
    data, least = posterior.data, np.array(SHARES)
    seen, distance = data["maxima"].notnull(), usual_distance(data)
    has_pairs = bool((seen.sum("station") > 1).any())
    enough = int(seen.sum()) >= _LEAST_RARE_HITS * np.array([PERIOD, _RARE_PERIOD])
    periods = np.array([PERIOD, _RARE_PERIOD], float)[enough & has_pairs]
    parts = [_yearly_shares(PERIOD, least)]
    parts += [_neighbours_hit(data, period, np.array([distance])) for period in periods]

    def statistic(gumbel: np.ndarray) -> np.ndarray:
        return np.concatenate([part(gumbel) for part in parts])

    found = against_new_years(posterior.at(), data, statistic, ("check",), DRAWS, progressbar)
    neighbors = found.isel(check=slice(len(least) + 1, None)).rename(check="period")
    neighbors = neighbors.assign_coords(period=periods).assign_attrs(distance=distance)
    return JointChecks(_joint_result(found, PERIOD, least), neighbors)
