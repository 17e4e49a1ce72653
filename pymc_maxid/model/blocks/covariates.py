"""Linear effects of station and year covariates."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_maxid.model.formulas import Design
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Block, labelled

COVARIATES = "covariates"


def effect(
    name: str, data: xr.Dataset, formula: str, sigma: Any, of_year: bool | None = None
) -> Tensor | None:
    """`Covariates` for the columns that do, or do not, vary by year; None if there are none."""
    columns = Design(formula, data).columns(None, data["year"].to_numpy())
    if constant := [label for label, column in columns.items() if column.size == 1]:
        raise ValueError(f"{constant} in {formula!r} never varies in these data. Leave it out.")
    columns = {k: v for k, v in columns.items() if of_year in (None, len(v) > 1)}
    if not columns:
        return None
    matrix = np.stack(np.broadcast_arrays(*columns.values()), axis=-1)
    centres, spreads = matrix.mean(axis=(0, 1)), matrix.std(axis=(0, 1))
    pm.modelcontext(None).add_coord(f"{name}_term", list(columns))
    slopes = pm.Normal(name, 0.0, sigma / spreads, dims=f"{name}_term")
    design = pt.constant((matrix[0] if len(matrix) == 1 else matrix) - centres)
    details = {"formula": formula, "centres": dict(zip(columns, centres.tolist(), strict=True))}
    block = Block(COVARIATES, details, {"slopes": slopes, "design": design})
    return labelled((design * slopes).sum(-1), block)


def Covariates(name: str, data: xr.Dataset, formula: str, *, sigma: Any = 1.0) -> Tensor:
    """A linear effect of covariates, centred to average 0 over the data.

    Put station covariates in the `mean` of a `SpatialField`, and add year covariates to it.

    Parameters
    ----------
    name : str
        Names the slopes, which are per unit of each covariate.
    data : xarray.Dataset
        Holds the covariates along ``station`` or ``year``; ``year`` itself gives a trend.
    formula : str
        A right-hand side such as ``"elevation + year"``. The intercept is left to the model.
    sigma : float
        Prior standard deviation of the effect of one standard deviation of each column.

    Returns
    -------
    TensorVariable, shape (station,), (year, 1) or (year, station)

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data)):
    ...     height = mx.Covariates("height", data, "elevation", sigma=10)
    ...     trend = mx.Covariates("trend", data, "year", sigma=5)
    ...     mu = mx.SpatialField("mu", data, 50 + height, variance=25, length_scale=200) + trend
    """
    return effect(name, data, formula, sigma)
