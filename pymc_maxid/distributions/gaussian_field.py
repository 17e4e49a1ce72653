"""Gaussian fields at the stations, and the transform under which they are sampled."""

import copy
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import Transform
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.basic import Alloc
from pytensor.tensor.random.op import RandomVariable
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from pymc_maxid.data.geometry import diameter
from pymc_maxid.kernels import vecchia, whitening
from pymc_maxid.kernels.jit import source_key
from pymc_maxid.kernels.vecchia import correlate
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.field import FieldDensity, FieldTransform

_WHITENING_NEIGHBOURS = 12


class FieldStart(NamedTuple):
    """A first guess at a field, with the likelihood's information on each of its values."""

    values: np.ndarray
    information: np.ndarray
    level: float
    variance: float

    def smoothed(self, process: "Process") -> "FieldStart":
        """The posterior mean of the field at a typical range, if these values are noisy."""
        signal = self.information.mean() * self.variance
        return self._replace(values=self.level + process.smooth(self.values - self.level, signal))


class Process:
    """A network's Vecchia graph and range table, each made when it is first needed."""

    def __init__(self, positions: np.ndarray, smoothness: float, neighbours: int) -> None:
        self.positions, self.smoothness, self.neighbours = positions, smoothness, neighbours

    def __reduce__(self) -> tuple[Any, ...]:
        # The tables are large, and the process that unpickles this may have them already.
        return _cached_process, (self.positions.tobytes(), self.smoothness, self.neighbours)

    @cached_property
    def extent(self) -> float:
        return max(diameter(self.positions), 1e-3)

    @cached_property
    def graph(self) -> np.ndarray:
        return vecchia.neighbour_graph(self.positions, self.neighbours, 0)

    @cached_property
    def arrays(self) -> vecchia.RangeTable:
        return vecchia.range_table(self.positions, self.graph, self.smoothness, self.extent)

    @cached_property
    def tensors(self) -> list[Tensor]:
        # Shared, because a large constant would keep PyTensor from caching compiled graphs.
        return [pytensor.shared(np.asarray(x), borrow=True) for x in self.arrays]

    @property
    def typical_range(self) -> float:
        return self.extent / 4.0

    def precision_root(self, length_scale: float) -> csr_array:
        """The sparse U whose U'U is the precision of a field of unit variance."""
        table, graph, first_log_range = self.arrays
        return vecchia.precision_root(vecchia.at_range(table, first_log_range, length_scale), graph)

    def smooth(self, noisy: np.ndarray, signal: float) -> np.ndarray:
        """The posterior mean of zero-mean fields seen at a signal-to-noise ratio of `signal`."""
        root = self.precision_root(self.typical_range)
        return splu((root.T @ root / signal + eye_array(root.shape[0])).tocsc()).solve(noisy)


@lru_cache(maxsize=4)
def _cached_process(positions: bytes, smoothness: float, neighbours: int) -> Process:
    return Process(np.frombuffer(positions).reshape(-1, 3).copy(), smoothness, neighbours)


class FieldParts(NamedTuple):
    """The inputs of a field's node, as PyMC hands them to a transform."""

    rng: Tensor
    size: Tensor
    mean: Tensor
    variance: Tensor
    length_scale: Tensor
    positions: Tensor
    smoothness: Tensor
    neighbours: Tensor

    @property
    def process(self) -> Process:
        settings = float(self.smoothness.data), int(self.neighbours.data)
        return _cached_process(self.positions.data.tobytes(), *settings)


def is_field(tensor: Tensor) -> bool:
    return tensor.owner is not None and isinstance(tensor.owner.op, FieldRV)


def parts_of(field: Tensor) -> FieldParts:
    return FieldParts(*field.owner.inputs)


class FieldRV(RandomVariable):
    """One field. Parameters: mean, variance, range, positions, smoothness, neighbours."""

    name = "field"
    signature = "(n),(),(),(n,d),(),()->(n)"
    dtype = "float64"
    _print_name = ("GP", "\\operatorname{GP}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        return _draw(rng, *parameters[:-1])


class FieldsRV(FieldRV):
    """Independent fields with one covariance, as columns."""

    name = "fields"
    signature = "(n,c),(),(),(n,d),(),()->(n,c)"


def _draw(
    rng: Any, mean: Any, variance: Any, length_scale: Any, positions: Any, nu: Any, neighbours: Any
) -> np.ndarray:
    noise = rng.standard_normal((mean.shape[0], mean.size // mean.shape[0])) * np.sqrt(variance)
    # The neighbour search builds its tree in NumPy, which compiled code must step out to call.
    with numba.objmode(fields="float64[:, ::1]"):
        fields = correlate(noise, float(length_scale), positions.copy(), float(nu), int(neighbours))
    return mean + fields.reshape(mean.shape)


@numba_core_rv_funcify.register(FieldRV)
def _draw_in_numba(op: FieldRV, node: Any) -> tuple[Any, int]:
    return numba_njit(_draw), source_key(correlate.__module__)


def _columns(tensor: Tensor) -> Tensor:
    return tensor if tensor.ndim == 2 else tensor[:, None]


@_logprob.register(FieldRV)
def _field_logp(op: FieldRV, values: Any, *inputs: Tensor, **_: Any) -> Tensor:
    parts = FieldParts(*inputs)
    centred, variance, length_scale = (
        _columns(values[0] - parts.mean),
        parts.variance,
        parts.length_scale,
    )
    logp = FieldDensity().named(centred, variance, length_scale, *parts.process.tensors)["logp"]
    return check_parameters(
        logp, variance > 0, length_scale > 0, msg="variance > 0, length_scale > 0"
    )


@_support_point.register(FieldRV)
def _field_support_point(op: FieldRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    parts, guess = FieldParts(*inputs), getattr(rv.tag, "noisy_start", None)
    return parts.mean if guess is None else pt.constant(guess.smoothed(parts.process).values)


class Whitening(Transform):
    """The change of variables of `kernels.whitening`, about a fixed level.

    It starts as the prior's own whitening. `adapt` brings it closer to the posterior's, which
    changes the speed of sampling but not the distribution sampled.
    """

    name = "white"

    def __init__(self, rv: Tensor) -> None:
        self.ndim_supp = rv.ndim
        self._process, self._is_registering = parts_of(rv).process, False
        self._shared: list[Tensor] = []
        self.adapt(0.0, np.zeros(rv.type.shape), 1.0, self._process.extent / 2.0)

    @classmethod
    def register(cls, model: pm.Model, rv: Tensor, name: str, dims: tuple[str, ...]) -> Tensor:
        """Add a field to a model under this transform, without computing the `arrays`."""
        transform = cls(rv)
        # PyMC applies a new variable's transform only to learn the type of the result.
        transform._is_registering = True
        registered = model.register_rv(rv, name, dims=dims, default_transform=transform)
        transform._is_registering = False
        return registered

    def adapt(
        self, level: float, information: np.ndarray, variance: float, length_scale: float
    ) -> None:
        """Suit the transform to the likelihood's `information`, shaped like the field."""
        columns = np.array(information, float, order="C").reshape(len(self._process.positions), -1)
        self._suited_to = np.array(level, float), columns, float(variance), float(length_scale)
        self.__dict__.pop("arrays", None)
        for number, tensor in enumerate(self._shared):
            tensor.set_value(self.arrays[number], borrow=True)

    @cached_property
    def _fixed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table, graph, first_log_range = self._process.arrays
        nearest = graph[:, : _WHITENING_NEIGHBOURS + 1].copy()
        return table[:, :, :1].copy(), nearest, np.array(first_log_range)

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The level, then the kernels' arguments. A fit by Laplace's method never needs them."""
        level, information, variance, length_scale = self._suited_to
        process, graph, ranges = self._process, self._fixed[1], np.array([length_scale])
        rows = vecchia.regressions(process.positions, graph, ranges, process.smoothness)[0]
        return level, *self._fixed, *whitening.factorise(rows, graph, variance, information)

    def live_copy(self) -> "Whitening":
        """A copy whose compiled graphs follow `adapt`. PyMC allows a model's own only constants."""
        live = copy.copy(self)
        live._shared = [pytensor.shared(array) for array in self.arrays]
        return live

    def _apply(self, value: Tensor, inputs: Any, whiten: int) -> tuple[Tensor, Tensor]:
        level, *shape = self._shared or map(pt.constant, self.arrays)
        parts = FieldParts(*inputs)
        mean, scales = parts.mean, (parts.variance, parts.length_scale)
        if not (
            mean.owner
            and isinstance(mean.owner.op, Alloc)
            and all(mean.owner.inputs[0].broadcastable)
        ):
            # Close stations differ by their covariates' effect and by little else.
            level = level + mean - mean.mean() if value.ndim == 1 else level
        source = _columns(value - level if whiten else value)
        result, log_jacobian = FieldTransform()(source, *scales, *shape, whiten)
        result = result if value.ndim == 2 else result.squeeze(1)
        return result if whiten else result + level, log_jacobian

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value if self._is_registering else self._apply(value, inputs, 1)[0]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply(value, inputs, 0)[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply(value, inputs, 0)[1]
