"""A field for the shape that stays flat unless the data ask.

One storm that passes over many gauges gives them all a heavy tail, and a likelihood of independent
stations takes that for strong evidence. So the field's variance is capped by a rough estimate from
the regions' L-skewness, whose errors allow for shared years.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.linalg import eigh, helmert
from scipy.special import softmax

from pymc_maxid.data.geometry import diameter, distances, positions
from pymc_maxid.geo.groups import compact_groups
from pymc_maxid.model.blocks.spatial import NEIGHBORS, SpatialField, declared
from pymc_maxid.ops.base import Tensor

# Beyond 0.5 a GEV has no variance, and below -0.5 its likelihood is irregular. The bounds lie a
# little outside those, so that the shapes between them are not squeezed.
_BOUND = 0.6
# Before any data, the field's sd is exponential with this mean, up to the last of these values. A
# smaller mean smoothed a coast's heavy tail away in simulation, and gained little elsewhere.
_USUAL_SD, _SDS = 0.3, np.linspace(0.0, 0.4, 161)[1:]
_LEAST_VALUES = 8  # for a station's L-skewness
_SLOPE = 1.5  # of xi in the L-skewness, near xi = 0.1 (Hosking 1990)
_REGIONS = 8  # few enough for the years of a record to estimate the covariance of their errors


def _skewness_without_each(values: np.ndarray) -> np.ndarray:
    """Each station's L-skewness (year, station) when that year is left out; NaN in gaps."""
    order, counts = np.argsort(values, axis=0), np.isfinite(values).sum(axis=0)
    ordered = np.nan_to_num(np.take_along_axis(values - np.nanmean(values, axis=0), order, 0))
    rank, moments = np.arange(len(values))[:, None], []
    below, above = np.ones(ordered.shape), np.ones(ordered.shape)
    for power in range(3):
        # The values above the one that is left out fall by one rank.
        lower, higher = (np.cumsum(weights * ordered, axis=0) for weights in (below, above))
        moments.append(lower - below * ordered + higher[-1] - higher)
        below = below * (rank - power) / (counts - 2 - power)
        above = above * (rank - power - 1) / (counts - 2 - power)
    with np.errstate(all="ignore"):
        skewness = (6.0 * moments[2] - 6.0 * moments[1] + moments[0]) / (
            2.0 * moments[1] - moments[0]
        )
    skewness = np.take_along_axis(
        np.nan_to_num(skewness).clip(-1.0, 1.0), np.argsort(order, axis=0), 0
    )
    return np.where(np.isnan(values), np.nan, skewness)


def _regional_log_likelihood(
    values: np.ndarray, places: np.ndarray, length_scale: float
) -> np.ndarray:
    """Of each of the `_SDS`, given how the regions' L-skewness differs.

    The covariance of the regions' errors is from the jackknife over whole years.
    """
    counts = np.isfinite(values).sum(axis=0)
    usable = counts >= _LEAST_VALUES
    if usable.sum() < 2:
        return np.zeros(len(_SDS))
    without, counts = _SLOPE * _skewness_without_each(values[:, usable]), counts[usable]
    shapes, places = np.nanmean(without, axis=0), places[usable]
    influences = np.nan_to_num(shapes - without) * np.sqrt(1.0 - 1.0 / counts)
    groups = compact_groups(places, min(_REGIONS, len(places)))
    means = np.zeros((len(groups), len(places)))
    for row, members in zip(means, groups, strict=True):
        row[members] = counts[members] / counts[members].sum()
    contrasts = helmert(len(groups))
    errors = contrasts @ means @ influences.T
    noise, spare = errors @ errors.T, len(errors) / (len(errors) + np.median(counts))
    noise = (1.0 - spare) * noise + (spare * noise.diagonal().mean() + 1e-12) * np.eye(len(noise))
    signal = contrasts @ np.exp(-distances(means @ places) / length_scale) @ contrasts.T
    sizes, axes = eigh(signal, noise)
    variances = 1.0 + np.outer(_SDS**2, sizes.clip(0.0))
    squares = (axes.T @ contrasts @ means @ shapes) ** 2
    return -np.sum(np.log(variances) + squares / variances, axis=1) / 2.0


def expected_variance(values: np.ndarray, places: np.ndarray, length_scale: float) -> float:
    """The posterior mean of the field's variance, from the regions' L-skewness alone."""
    log_likelihood = _regional_log_likelihood(values, places, length_scale)
    return float(softmax(log_likelihood - _SDS / _USUAL_SD) @ _SDS**2)


def ShapeField(
    name: str,
    data: xr.Dataset,
    mean: Any,
    *,
    covariance: str = "exponential",
    neighbors: int = NEIGHBORS,
) -> Tensor:
    """A shape xi that varies in space only as far as the data ask, between -0.6 and 0.6.

    It is 0.6 tanh(f / 0.6), for a `SpatialField` f whose range is half of the network. The variance
    of f is uniform up to a cap, which is small if the regions' tails are known to be alike.

    Parameters
    ----------
    name : str
        Names the shape. f is ``<name>_field``, and its variance ``<name>_variance``.
    data : xarray.Dataset
    mean : tensor_like
        Of f, as for `SpatialField`.
    covariance, neighbors
        As for `SpatialField`.

    Returns
    -------
    TensorVariable, shape (station,)

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data)):
    ...     xi = mx.ShapeField("xi", data, mean=pm.Normal.dist(0, 0.3))
    """
    field = unbounded_shape(name, data, mean, covariance=covariance, neighbors=neighbors)
    return pm.Deterministic(name, bounded(field), dims="station")


def unbounded_shape(name: str, data: xr.Dataset, mean: Any, **process: Any) -> Tensor:
    """The field f of `ShapeField`."""
    places, mean = positions(data), declared(f"{name}_mean", mean)
    length_scale = max(diameter(places), 1e-3) / 2.0
    cap = 2.0 * expected_variance(data["maxima"].to_numpy(), places, length_scale)
    variance = pm.Uniform(f"{name}_variance", 0.0, np.float64(cap))
    return SpatialField(f"{name}_field", data, mean, variance, length_scale, **process)


def bounded(field: Tensor) -> Tensor:
    return _BOUND * pt.tanh(field / _BOUND)
