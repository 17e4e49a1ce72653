"""Each station's own departure from a smooth field."""

from typing import Any

import pymc as pm
import xarray as xr

from pymc_maxid.model.blocks.spatial import declared, model_of
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Block, labelled

LOCAL_EFFECTS = "local effects"


def LocalEffects(name: str, data: xr.Dataset, scale: Any, *, nu: float = 4.0) -> Tensor:
    """Independent, heavy-tailed departures of the stations, to add to a `SpatialField`.

    One odd station then keeps its own level, and does not bend its neighbours'. A new point draws a
    departure of its own, unless it lies within 10 m of a station.

    Parameters
    ----------
    name : str
        Names the departures, which are standard Student-t variables.
    data : xarray.Dataset
    scale : scalar
        Multiplies them, and has the field's units. A number, a variable of the model, or a bare
        prior such as ``pm.Exponential.dist(10)``.
    nu : float
        Their degrees of freedom, above 2.

    Returns
    -------
    TensorVariable, shape (station,)

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data)):
    ...     smooth = mx.SpatialField("smooth", data, mean=50, variance=25, length_scale=200)
    ...     mu = smooth + mx.LocalEffects("own", data, scale=pm.Exponential.dist(1))
    """
    model_of(data)
    scale = declared(f"{name}_scale", scale)
    if scale.ndim:
        raise ValueError(f"The scale of {name!r} must be a scalar.")
    if not (isinstance(nu, int | float) and 2 < nu < 1000):
        raise ValueError(f"nu of {name!r} must be a number between 2 and 1000, not {nu}.")
    departures = pm.StudentT(name, nu=float(nu), mu=0.0, sigma=1.0, dims="station")
    parts = {"departures": departures, "scale": scale}
    return labelled(scale * departures, Block(LOCAL_EFFECTS, {"nu": float(nu)}, parts))
