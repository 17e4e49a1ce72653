"""Polynomials in the logarithm of the duration."""

import pytensor.tensor as pt
import xarray as xr

from pymc_maxid.kernels.duration_curves import legendre
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Block, labelled

DURATION_TERM = "duration term"


def duration_term(data: xr.Dataset, degree: int) -> Tensor:
    """Legendre's polynomial (duration,) over the data's range, which fits can interpolate."""
    minutes = data["duration"].to_numpy()
    details = {"degree": degree, "shortest": float(minutes[0]), "longest": float(minutes[-1])}
    return labelled(pt.constant(legendre(minutes, **details)), Block(DURATION_TERM, details, {}))
