"""A field for the shape that stays flat unless the data ask.

One storm that passes over many gauges gives them all a heavy tail, and a likelihood of independent
stations takes that for strong evidence. So the field's variance is capped by how far regions differ
beyond what leaving out single years can explain.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.sparse import csr_array

from pymc_maxid.blocks.spatial import NEIGHBORS, SpatialField, declared
from pymc_maxid.geo.geometry import diameter, positions
from pymc_maxid.geo.groups import compact_groups
from pymc_maxid.ops.base import Tensor

# Beyond 0.5 a GEV has no variance, and below -0.5 its likelihood is irregular. The bounds lie a
# little outside those, so that the shapes between them are not squeezed.
_BOUND = 0.6
# The least and the greatest cap on the field's sd. The first is what few records could detect.
_CAPS = 0.03, 0.3
_LEAST_VALUES = 8  # for a station's L-skewness
_SLOPE = 1.5  # of xi in the L-skewness, near xi = 0.1 (Hosking 1990)
_REGIONS = (2, 4, 8, 16, 32)
# Regions' means show about a third of the variance of a field whose range is half of the network.
# The cap is twice the estimate that follows, so that it is the middle of the prior.
_CAP_PER_EXCESS = 6.0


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


def regional_excess(values: np.ndarray, places: np.ndarray) -> float:
    """The variance of xi between regions, less its noise and twice that noise's standard error.

    The noise is from the jackknife over whole years. This is the largest for any size of region.
    """
    usable = np.isfinite(values).sum(axis=0) >= _LEAST_VALUES
    if usable.sum() < 2:
        return 0.0
    without, counts = (
        _SLOPE * _skewness_without_each(values[:, usable]),
        np.isfinite(values).sum(axis=0)[usable],
    )
    shapes, excess = np.nanmean(without, axis=0), 0.0
    influences = np.nan_to_num(shapes - without) * np.sqrt(1.0 - 1.0 / counts)
    for regions in (count for count in _REGIONS if count <= len(counts)):
        groups = compact_groups(places[usable], regions)
        members, labels = np.concatenate(groups), np.repeat(range(regions), list(map(len, groups)))
        means = csr_array(
            (counts[members] / np.bincount(labels, counts[members])[labels], (labels, members))
        )
        errors = means @ influences.T
        errors -= errors.mean(axis=0)
        noise = errors @ errors.T / (regions - 1)
        margin = np.trace(noise) + 2.0 * np.sqrt(2.0 * np.sum(noise**2))
        excess = max(excess, float(np.var(means @ shapes, ddof=1) - margin))
    return excess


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
    of f is uniform up to a cap, which is small unless regions' tails differ by more than their
    shared years explain.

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
    places, mean = positions(data), declared(f"{name}_mean", mean)
    excess = regional_excess(data["maxima"].to_numpy(), places)
    cap = min(_CAPS[0] ** 2 + _CAP_PER_EXCESS * excess, _CAPS[1] ** 2)
    variance = pm.Uniform(f"{name}_variance", 0.0, np.float64(cap))
    length_scale = max(diameter(places), 1e-3) / 2.0
    field = SpatialField(
        f"{name}_field",
        data,
        mean,
        variance,
        length_scale,
        covariance=covariance,
        neighbors=neighbors,
    )
    return pm.Deterministic(name, _BOUND * pt.tanh(field / _BOUND), dims="station")
