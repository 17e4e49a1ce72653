"""Whether the tails differ by region, beyond what the model allows.

The L-skewness of each of a few dozen regions is compared with that of the rest of the network. The
contrasts' errors and correlations come from the ranks of the records, year by year, so one storm
that hits a whole region counts once.

A fitted field for xi takes up a part of any contrast, and the rest is then seldom significant by
itself. So the whole contrast is tested too, and counts if the model falls short of it.
"""

import numpy as np
import xarray as xr
from scipy.special import boxcox, gamma

from pymc_maxid.data.geometry import axes, map_coordinates, station_clusters
from pymc_maxid.data.messages import figure, some
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.model.structure.expressions import Field
from pymc_maxid.screening.statistics import count, gev_shape, l_moments, mean, plotting_positions

_FALSE_ALARMS = 0.05
_SHORTEST, _LEAST_STATIONS = 10, 3  # years in a record that counts, and stations in a region
# A smaller difference in xi moves a 100-year level of rain by under a tenth. Thousands of stations
# can prove one, but it does not matter.
_NEGLIGIBLE = 0.08
# Above this xi, the asymptotic variance of the L-skewness far exceeds that of any real record.
_HEAVIEST = 0.2
_FINITE = 0.7  # over n squared: what a record of n years adds to that variance, at xi = 0
_SIDES = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")
_SHARES = (0.5, 0.35, 0.2)  # of the stations, taken from each side of the network
_CLUSTERS = 12
_SIMULATIONS, _GRID = 2000, 2000


def _l_skewness(xi: np.ndarray) -> np.ndarray:
    """Of a GEV (Hosking 1990)."""
    return 2.0 * boxcox(3.0, xi) / boxcox(2.0, xi) - 3.0


def _influence(xi: float) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities, and the influence on a GEV's L-skewness of a value at each."""
    u = (np.arange(_GRID) + 0.5) / _GRID
    quantiles = boxcox(-1.0 / np.log(u), xi)
    weights = 6.0 * u * u - 6.0 * u + 1.0 - _l_skewness(np.array(xi)) * (2.0 * u - 1.0)
    influence = np.cumsum(weights * np.gradient(quantiles))
    return u, (influence - influence.mean()) / (gamma(1.0 - xi) * boxcox(2.0, xi))


def _regions(data: xr.Dataset, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regions (region, station), and the pattern of a change of tail that each stands for.

    They are shares of the stations from each side, and compact clusters. Half of the network also
    stands for a steady change across the whole of it.
    """
    flat = map_coordinates(data)
    if axes(data)[0] == "lon":
        flat[:, 0] *= np.cos(np.radians(flat[:, 1].mean()))
    angles = np.arange(len(_SIDES)) * 2.0 * np.pi / len(_SIDES)
    along = np.column_stack([np.cos(angles), np.sin(angles)]) @ flat.T
    half, *parts = (along > np.quantile(along, 1.0 - share, axis=1)[:, None] for share in _SHARES)
    if (clusters := min(len(places) // (2 * _LEAST_STATIONS), _CLUSTERS)) > 1:
        parts.append(station_clusters(places, clusters) == np.arange(clusters)[:, None])
    regions, patterns = np.vstack([half, *parts]), np.vstack([along, *parts])
    usable = np.minimum(regions.sum(axis=1), (~regions).sum(axis=1)) >= _LEAST_STATIONS
    return regions[usable], patterns[usable]


def _limit(by_year: np.ndarray, freedom: float) -> float:
    """What the largest contrast passes by chance, given each year's part in each (year, region)."""
    rng = np.random.default_rng(0)
    largest = np.abs(rng.standard_normal((_SIMULATIONS, len(by_year))) @ by_year).max(axis=1)
    # The errors are themselves estimates, so the contrasts are Student's t.
    largest /= np.sqrt(rng.chisquare(freedom, _SIMULATIONS) / freedom)
    return float(np.quantile(largest, 1.0 - _FALSE_ALARMS))


def _where(data: xr.Dataset, region: np.ndarray) -> str:
    flat = map_coordinates(data)
    east, north = (flat[region].mean(axis=0) - flat.mean(axis=0)) / np.maximum(flat.std(0), 1e-9)
    side = _SIDES[round(np.arctan2(north, east) / (2.0 * np.pi) * len(_SIDES)) % len(_SIDES)]
    spans = ", ".join(
        f"{name} {figure(span.min())} to {figure(span.max())}"
        for name, span in zip(axes(data), flat[region].T, strict=True)
    )
    return (
        f"in the {side if np.hypot(east, north) > 0.5 else 'middle'} of the network ({spans}; "
        f"stations {some(data['station'].to_numpy()[region], 3)})"
    )


def regional_tails(residuals: Residuals) -> str:
    """The alarm."""
    skewness, n = l_moments(residuals.trusted).skewness, count(residuals.trusted)
    judged = np.flatnonzero((n >= _SHORTEST) & ~np.isnan(skewness))
    if len(judged) < 2 * _LEAST_STATIONS:
        return ""
    data, fitted = residuals.network.data.isel(station=judged), residuals.xi.mean(axis=0)[judged]
    skewness, n = skewness[judged], n[judged]
    regions, patterns = _regions(data, residuals.network.positions[judged])
    if not len(regions):
        return ""
    weights = n * (patterns - (patterns @ n / n.sum())[:, None])
    whole, left = weights @ skewness, weights @ (skewness - _l_skewness(fitted))

    u, influence = _influence(float(np.clip(gev_shape(n @ skewness / n.sum()), -0.5, _HEAVIEST)))
    scores = np.interp(plotting_positions(residuals.trusted[:, judged]), u, influence)
    scores = np.nan_to_num(scores - mean(scores))
    # Ranks cut the tail short, so each station's variance is put back to what it should be.
    scores *= np.sqrt((influence.var() + _FINITE / n) / n) / np.linalg.norm(scores, axis=0)
    by_year = scores @ weights.T
    errors = np.maximum(np.linalg.norm(by_year, axis=0), 1e-12)
    limit = _limit(by_year / errors, float(np.median(n)))

    inside, outside = (part * n / (part @ n)[:, None] for part in (regions, ~regions))
    own, rest = gev_shape(inside @ skewness), gev_shape(outside @ skewness)
    beyond = own - rest - (inside - outside) @ fitted
    contrasts = np.maximum(np.abs(left), whole * np.sign(beyond))
    strength = contrasts / errors * (np.abs(beyond) > _NEGLIGIBLE)
    # Opposite halves tell the same, and the one with the heavier tail is the one to name.
    if strength[best := int(np.argmax(strength + 1e-6 * (beyond > 0)))] <= limit:
        return ""
    parts = residuals.posterior.structure.parameters["xi"].walk()
    is_field = any(isinstance(part, Field) for part in parts) or np.ptp(fitted) > 0
    of_model = inside[best] @ fitted, outside[best] @ fitted
    return _in_words(_where(data, regions[best]), (own[best], rest[best]), of_model, is_field)


def _in_words(
    where: str, records: tuple[float, float], model: tuple[float, float], is_field: bool
) -> str:
    """`records` and `model` are each xi in the region and elsewhere."""
    gap, fitted_gap = records[0] - records[1], model[0] - model[1]
    # A model can overdo a difference, as well as miss it.
    is_missed = gap * (gap - fitted_gap) > 0 and abs(gap) >= 0.01
    finding = f"THE MODEL'S TAILS DIFFER BY REGION MORE THAN THE RECORDS' DO, {where}"
    if is_missed:
        finding = (
            f"THE TAILS DIFFER BY REGION. They are {'heavier' if gap > 0 else 'lighter'} {where}"
        )
    cure = 'Fit with xi="gp" (--xi gp), or fit that region on its own.'
    return (
        f"{finding}. The records put xi at {records[0]:.2f} there and {records[1]:.2f} elsewhere, "
        f"and the model at {model[0]:.2f} and {model[1]:.2f}. So its rare levels there are "
        f"probably too {'mild' if gap > fitted_gap else 'extreme'} beside those elsewhere. "
        f"{'Compare a fit of that region on its own.' if is_field else cure}"
    )
