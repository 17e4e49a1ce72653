"""Gaussian fields, and the coordinates of a model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import Variable
from pytensor.tensor.random.op import RNGConsumerOp

from pymc_maxid.data.geometry import positions
from pymc_maxid.distributions.gaussian_field import FieldRV, FieldsRV, Whitening
from pymc_maxid.distributions.graphs import as_float, require_float64
from pymc_maxid.kernels.correlation import smoothness_of
from pymc_maxid.model.structure.kriging import NEIGHBORS
from pymc_maxid.ops.base import Tensor

_MAX_TABLE_ENTRIES = 400_000  # stations * neighbours, for each of about 55 ranges


def coords(data: xr.Dataset, n_basis: int | None = None) -> dict[str, np.ndarray]:
    """Coordinates for a `pymc.Model` of these data.

    Parameters
    ----------
    data : xarray.Dataset
        As from `read_maxima`.
    n_basis : int, optional
        The number of basis functions.

    Returns
    -------
    dict
        ``year``, ``station``, any ``duration`` and, with `n_basis`, ``basis``.
    """
    labels = {
        dim: data[dim].to_numpy() for dim in ("year", "station", "duration") if dim in data.dims
    }
    if n_basis is None:
        return labels
    if n_basis != int(n_basis) or n_basis < 2:
        raise ValueError(f"n_basis must be a whole number of at least 2, not {n_basis}.")
    return {**labels, "basis": np.arange(int(n_basis))}


def declared(name: str, value: Any) -> Tensor:
    """A parameter as a tensor; a bare `.dist()` becomes a variable of the model, called `name`."""
    model = pm.modelcontext(None)
    owner = value.owner if isinstance(value, Variable) else None
    if owner is None or not isinstance(owner.op, RNGConsumerOp) or value in model.basic_RVs:
        return as_float(value)
    # A copy, so that one prior can serve several variables and models.
    return model.register_rv(pm.distributions.shape_utils.change_dist_size(value, (), True), name)


def model_of(data: xr.Dataset) -> pm.Model:
    """The model in context, which must be one of these data."""
    require_float64()
    model = pm.modelcontext(None)
    if "station" not in model.coords:
        model.add_coord("station", data["station"].to_numpy())
    if list(model.coords["station"]) != list(data["station"].to_numpy()):
        raise ValueError("The model's stations are not the data's. Use coords=mx.coords(data).")
    return model


def basis_count(model: pm.Model) -> int:
    if "basis" not in model.coords:
        raise ValueError("The model needs a basis dimension: use mx.coords(data, n_basis=...).")
    return len(model.coords["basis"])


def declare_field(
    name: str,
    data: xr.Dataset,
    mean: Tensor,
    scales: tuple[Tensor, Tensor],
    covariance: str,
    neighbors: int,
    dims: tuple[str, ...],
) -> Tensor:
    model, stations = model_of(data), data.sizes["station"]
    most = max(_MAX_TABLE_ENTRIES // stations, NEIGHBORS)
    if neighbors < 1 or min(neighbors, stations - 1) > most:
        raise ValueError(f"With {stations} stations, neighbors must be between 1 and {most}.")
    if any(scale.ndim for scale in scales):
        raise ValueError(f"The variance and length_scale of {name!r} must be scalars.")
    shape = tuple(len(model.coords[dim]) for dim in dims)
    rv = (FieldRV() if len(dims) == 1 else FieldsRV())(
        pt.broadcast_to(mean, shape),
        *scales,
        *map(as_float, (positions(data), smoothness_of(covariance), neighbors)),
        rng=pt.random.shared_rng(seed=None),
        return_next_rng=True,
    )[1]
    return Whitening.register(model, rv, name, dims)


def SpatialField(
    name: str,
    data: xr.Dataset,
    mean: Any,
    variance: Any,
    length_scale: Any,
    *,
    covariance: str = "exponential",
    neighbors: int = NEIGHBORS,
) -> Tensor:
    """A Gaussian process at the stations, which fits can carry to new points.

    Parameters
    ----------
    name : str
    data : xarray.Dataset
        Gives the stations' coordinates.
    mean : tensor_like
        A scalar, plus any station `Covariates`. This and the next two may be numbers,
        variables of the model, or bare priors such as ``pm.HalfNormal.dist(1)``.
    variance : scalar
        In the field's units, squared.
    length_scale : scalar
        The range, in km.
    covariance : {"exponential", "matern32", "matern52"}
    neighbors : int
        Each station is conditioned on this many others (Vecchia's approximation). With the
        number of stations, the process is exact.

    Returns
    -------
    TensorVariable, shape (station,)

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data)):
    ...     mu = mx.SpatialField(
    ...         "mu", data, mean=50, variance=pm.HalfNormal.dist(100), length_scale=200
    ...     )

    References
    ----------
    Vecchia (1988). Estimation and model identification for continuous spatial processes. Journal of
    the Royal Statistical Society B 50, 297-312.
    """
    mean = declared(f"{name}_mean", mean)
    scales = declared(f"{name}_variance", variance), declared(f"{name}_length_scale", length_scale)
    return declare_field(name, data, mean, scales, covariance, neighbors, ("station",))
