"""Rough GEV margins read from the data, and the variables of a model that they belong to."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import Constant
from pytensor.scalar import Add, Exp
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.utils import normalize_size_param

from pymc_maxid.distributions.gaussian_field import FieldStart, Whitening, is_field, parts_of
from pymc_maxid.distributions.graphs import is_alias, require_float64, scalar_op, with_gaps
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


def smoothed_start(
    field: Tensor, noisy: np.ndarray, information: np.ndarray, level: float, variance: float
) -> FieldStart:
    """The posterior mean of a field at a typical range, given `noisy` values."""
    return FieldStart(noisy, information, level, variance).smoothed(parts_of(field).process)


def _noisy_start(source: Source, value: np.ndarray, information: np.ndarray) -> FieldStart | None:
    """One of the `rough_margins` on the scale of the field behind it, if it is a field."""
    if not is_field(source.rv) or source.rv.type.shape != value.shape:
        return None
    if source.logged:
        if (value <= 0).any():
            return None
        value, information = np.log(value), information * value**2
    # The mean of two rough guesses at the variance: the stations' scatter, and their noise.
    variance = 0.5 * value.var() + 0.5 / information.mean()
    return FieldStart(value, information, value.mean(), variance)


def margin_start(source: Source, value: np.ndarray, information: np.ndarray) -> FieldStart | None:
    """The start of the field behind one of the `rough_margins`, if it is a field."""
    noisy = _noisy_start(source, value, information)
    return None if noisy is None else noisy.smoothed(parts_of(source.rv).process)


def prime_fields(observed: Tensor, margins: dict[str, Any]) -> None:
    """Start the margins' fields at the data, so that `pm.sample` does well unaided."""
    model = pm.modelcontext(None)
    if not isinstance(observed, Constant) or observed.ndim != 2:
        return
    if not np.isfinite(observed.data).any():
        return
    for name, rough in rough_margins(observed.data).items():
        if (source := source_of(margins[name], model)) and (start := _noisy_start(source, *rough)):
            # Smoothing is slow on a large network, so it waits until a start is asked for.
            source.rv.tag.noisy_start = start
            length_scale = parts_of(source.rv).process.typical_range
            if isinstance(transform := model.rvs_to_transforms[source.rv], Whitening):
                transform.adapt(start.level, start.information, start.variance, length_scale)


class MaximaRV(SymbolicRandomVariable):
    """The random variable of a likelihood. It alone knows the order of its node's inputs."""

    input_names: ClassVar[tuple[str, ...]]

    @classmethod
    def named(cls, parameters: Sequence[Tensor]) -> dict[str, Tensor]:
        return dict(zip(cls.input_names, parameters, strict=True))

    def inputs_of(self, rv: Tensor) -> dict[str, Tensor]:
        """The variable's parameters and settings, by name."""
        return self.named(self.dist_params(rv.owner))

    @classmethod
    def build(cls, draw: Callable[..., Any], parameters: Any, size: Any, rng: Any) -> Tensor:
        """The variable that `draw` makes of a generator, a size and the parameters."""
        tensors = [pt.as_tensor(parameter) for parameter in parameters]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        # One variable may serve as two parameters, so the inner graph gets its own inputs.
        inner = [tensor.type() for tensor in tensors]
        outputs = draw(rng, size, inner)
        return cls(inputs=[rng, size, *inner], outputs=list(outputs))(rng, size, *tensors)


class StationMaxima(pm.distributions.Continuous):
    """A distribution of (year, station) values with gaps, whose parameters include a GEV's."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Tensor:
        if not cls.takes_gaps(observed):
            return super().__new__(cls, name, *args, observed=observed, **kwargs)
        require_float64()
        observed = with_gaps(observed, name)
        if observed is not None and observed.type.shape == grid_shape():
            kwargs.setdefault("dims", ("year", "station"))
        rv = super().__new__(cls, name, *args, observed=observed, **kwargs)
        prime_fields(observed, rv.owner.op.inputs_of(rv))
        return rv

    @classmethod
    def takes_gaps(cls, observed: Any) -> bool:
        """Whether NaN in `observed` marks gaps, rather than values for PyMC to impute."""
        return True


def grid_shape() -> tuple[int, ...]:
    """The numbers of years and stations of the model in context; 0 for one that it lacks."""
    coords = pm.modelcontext(None).coords
    return tuple(len(coords.get(dim) or ()) for dim in ("year", "station"))
