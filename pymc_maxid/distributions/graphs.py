"""Small readings of PyTensor graphs that the distributions share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph import Constant, Variable
from pytensor.graph.basic import equal_computations
from pytensor.scalar import Cast, Exp, Identity
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.special import Softmax

from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Label


def as_float(value: Any) -> Tensor:
    """A float64 tensor; PyTensor would store a short decimal such as 0.5 as float32."""
    if isinstance(value, Variable):
        return value.astype("float64")
    if isinstance(value, list | tuple) and any(isinstance(v, Variable) for v in value):
        return pt.as_tensor_variable(value).astype("float64")
    return pt.constant(np.asarray(value, float))


def require_float64(variables: Iterable[Tensor] = ()) -> None:
    """Refuse single precision, in which extreme tails and coefficients overflow."""
    if pytensor.config.floatX != "float64":
        raise ValueError(
            f"PyTensor's floatX is {pytensor.config.floatX}, but these models need float64. Set "
            "pytensor.config.floatX = 'float64' (or PYTENSOR_FLAGS=floatX=float64) before "
            "declaring the model."
        )
    if single := [v.name for v in variables if v.dtype in ("float32", "float16")]:
        raise ValueError(
            f"{single} are float32, but these models need float64. Declare them with floatX = "
            "'float64' and without dtype='float32'."
        )


def with_gaps(observed: Any, name: str) -> Tensor:
    """Observations as a tensor that keeps NaN, which PyMC would otherwise impute."""
    if observed is None or isinstance(observed, Variable):
        return observed
    if set(getattr(observed, "dims", ())) - {"duration"} == {"year", "station"}:
        observed = observed.transpose("year", "station", ...)
    return pt.constant(np.ma.filled(np.ma.asarray(observed, float), np.nan), name=name)


def scalar_op(tensor: Tensor) -> Any:
    """The scalar operation of the elementwise node that made `tensor`, if any."""
    return getattr(tensor.owner.op, "scalar_op", None) if tensor.owner else None


def is_alias(tensor: Tensor) -> bool:
    """Whether `tensor` is its first input under another name, as a Deterministic is."""
    return tensor.owner is not None and (
        isinstance(tensor.owner.op, ViewOp | SpecifyShape | Label)
        or isinstance(scalar_op(tensor), Identity)
    )


def unaliased(tensor: Tensor) -> Tensor:
    while is_alias(tensor):
        tensor = tensor.owner.inputs[0]
    return tensor


def fixed_value(tensor: Tensor) -> np.ndarray | None:
    """The numbers in a constant or a `pm.Data`."""
    if isinstance(tensor, SharedVariable):
        return np.array(tensor.get_value(), float)
    return np.asarray(tensor.data, float) if isinstance(tensor, Constant) else None


def is_random(tensor: Tensor) -> bool:
    return tensor.owner is not None and isinstance(tensor.owner.op, RNGConsumerOp)


def only_repeats(tensor: Tensor) -> bool:
    """Whether `tensor` holds its first input's numbers in its order, perhaps broadcast."""
    widened = isinstance(scalar_op(tensor), Cast) and tensor.dtype == "float64"
    return is_alias(tensor) or widened or bool(tensor.owner and isinstance(tensor.owner.op, Alloc))


def matrix_behind(tensor: Tensor) -> tuple[Tensor, bool]:
    """What a matrix is once names and transposes are undone, and whether it was transposed."""
    tensor = unaliased(tensor)
    op = tensor.owner.op if tensor.owner else None
    if isinstance(op, DimShuffle) and op.input_ndim == 2 and op.new_order in ((0, 1), (1, 0)):
        source, transposed = matrix_behind(tensor.owner.inputs[0])
        return source, transposed != (op.new_order == (1, 0))
    return tensor, False


def _bare(tensor: Tensor) -> Tensor:
    while only_repeats(tensor) or (tensor.owner and isinstance(tensor.owner.op, DimShuffle)):
        tensor = tensor.owner.inputs[0]
    return tensor


def same_scalar(first: Tensor, second: Tensor) -> bool:
    """Whether two graphs compute one number by the same steps, names and broadcasting aside."""
    first, second = _bare(first), _bare(second)
    if first is second:
        return True
    if isinstance(first, Constant) and isinstance(second, Constant):
        values = np.concatenate([np.ravel(first.data), np.ravel(second.data)])
        return bool((values == values[0]).all())
    if not (first.owner and second.owner) or is_random(first) or is_random(second):
        return False
    if not isinstance(first.owner.op, Elemwise):
        return equal_computations([first], [second])
    pairs = zip(first.owner.inputs, second.owner.inputs, strict=False)
    return (
        scalar_op(first) == scalar_op(second)
        and len(first.owner.inputs) == len(second.owner.inputs)
        and all(same_scalar(*pair) for pair in pairs)
    )


def stable_log(tensor: Tensor) -> Tensor:
    """The logarithm, with a finite gradient where the argument underflows to 0."""
    source = unaliased(tensor)
    if isinstance(scalar_op(source), Exp):
        return source.owner.inputs[0]
    if source.owner and isinstance(source.owner.op, DimShuffle):
        return source.owner.op(stable_log(source.owner.inputs[0]))
    positive = tensor > 0
    return pt.switch(positive, pt.log(pt.switch(positive, tensor, 1.0)), -np.inf)


def log_weights(basis: Tensor) -> Tensor:
    """log K up to a constant at each station, which the likelihood does not depend on."""
    source, transposed = matrix_behind(basis)
    op = source.owner.op if source.owner else None
    if isinstance(op, Softmax) and not transposed and op.axis in ((-1,), (source.ndim - 1,)):
        return source.owner.inputs[0]
    return stable_log(basis)
