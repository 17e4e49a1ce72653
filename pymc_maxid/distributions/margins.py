"""Rough GEV margins read from the data, and the variables of a model that they belong to."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.scalar import Add, Exp
from pytensor.tensor.elemwise import DimShuffle

from pymc_maxid.distributions.field import FieldRV, Whitening, process_of
from pymc_maxid.distributions.graphs import is_alias, scalar_op, with_gaps
from pymc_maxid.ops.base import Tensor

_BORROWED_YEARS = 5.0  # weight of the whole network in a station's own estimate


class Source(NamedTuple):
    """The free variable that sets a parameter, and whether it does so through exp."""

    rv: Tensor
    logged: bool


def source_of(tensor: Tensor, model: pm.Model, logged: bool = False) -> Source | None:
    """Trace a parameter through names, reshapes, one exp and sums to a free variable."""
    if tensor in model.free_RVs:
        return Source(tensor, logged)
    if tensor.owner is None:
        return None
    op, inputs = scalar_op(tensor), tensor.owner.inputs
    if is_alias(tensor) or isinstance(tensor.owner.op, DimShuffle):
        return source_of(inputs[0], model, logged)
    if isinstance(op, Exp) and not logged:
        return source_of(inputs[0], model, True)
    if isinstance(op, Add):
        return next(filter(None, (source_of(term, model, logged) for term in inputs)), None)
    return None


def gumbel_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each station's Gumbel location and scale by moments; short records lean on the rest."""
    masked = np.ma.masked_invalid(values)
    counts, means = masked.count(axis=0), masked.mean(axis=0).filled(masked.mean())
    squares = ((masked - means) ** 2).sum(axis=0).filled(0.0)
    freedom = np.maximum(counts - 1, 0)
    pooled = np.median((squares / np.maximum(freedom, 1))[squares > 0]) if squares.any() else 1.0
    variance = (squares + _BORROWED_YEARS * pooled) / (freedom + _BORROWED_YEARS)
    sigma = np.sqrt(6.0 * variance) / np.pi
    return means - np.euler_gamma * sigma, sigma


def rough_margins(values: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For mu, sigma and xi: a value at each station, and the Fisher information about it."""
    mu, sigma = gumbel_moments(values)
    counts = np.isfinite(values).sum(axis=0)
    return {
        "mu": (mu, counts / sigma**2),
        "sigma": (sigma, 1.8 * counts / sigma**2),
        "xi": (np.zeros_like(mu), 2.4 * counts),
    }


def prime_fields(observed: Tensor, margins: dict[str, Any]) -> None:
    """Start the margins' fields at the data, so that `pm.sample` does well unaided."""
    model = pm.modelcontext(None)
    if not isinstance(observed, Constant) or observed.ndim != 2:
        return
    if not np.isfinite(observed.data).any():
        return
    for name, (value, information) in rough_margins(observed.data).items():
        source = source_of(margins[name], model)
        if source is None or not isinstance(source.rv.owner.op, FieldRV):
            continue
        if source.rv.type.shape != value.shape or (source.logged and (value <= 0).any()):
            continue
        if source.logged:
            value, information = np.log(value), information * value**2
        process, level = process_of(source.rv.owner.inputs), value.mean()
        variance = value.var() + 1.0 / information.mean()
        source.rv.tag.start = level + process.smooth(value - level, variance * information.mean())
        if isinstance(transform := model.rvs_to_transforms[source.rv], Whitening):
            transform.adapt(level, information, variance, process.typical_range)


class StationMaxima(pm.distributions.Continuous):
    """A distribution of (year, station) values with gaps, whose first parameters are a GEV's."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        dims, coords = ("year", "station"), pm.modelcontext(None).coords
        observed = with_gaps(observed, name)
        sizes = tuple(len(coords.get(dim) or ()) for dim in dims)
        if observed is not None and observed.type.shape == sizes:
            kwargs.setdefault("dims", dims)
        rv = super().__new__(cls, name, *args, observed=observed, **kwargs)
        prime_fields(observed, dict(zip(("mu", "sigma", "xi"), rv.owner.inputs[2:], strict=False)))
        return rv
