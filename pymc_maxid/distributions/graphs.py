"""Small readings of PyTensor graphs that the distributions share."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph import Variable
from pytensor.scalar import Exp, Identity
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.special import Softmax

from pymc_maxid.ops.base import Tensor


def as_float(value: Any) -> Tensor:
    """A float64 tensor; PyTensor would store a short decimal such as 0.5 as float32."""
    if isinstance(value, Variable):
        return value.astype("float64")
    if isinstance(value, list | tuple) and any(isinstance(v, Variable) for v in value):
        return pt.as_tensor_variable(value).astype("float64")
    return pt.constant(np.asarray(value, float))


def with_gaps(observed: Any, name: str) -> Tensor:
    """Observations as a tensor that keeps NaN, which PyMC would otherwise impute."""
    if observed is None or isinstance(observed, Variable):
        return observed
    if set(getattr(observed, "dims", ())) == {"year", "station"}:
        observed = observed.transpose("year", "station")
    return pt.constant(np.ma.filled(np.ma.asarray(observed, float), np.nan), name=name)


def scalar_op(tensor: Tensor) -> Any:
    """The scalar operation of the elementwise node that made `tensor`, if any."""
    return getattr(tensor.owner.op, "scalar_op", None) if tensor.owner else None


def is_alias(tensor: Tensor) -> bool:
    """Whether `tensor` is its first input under another name, as a Deterministic is."""
    return tensor.owner is not None and (
        isinstance(tensor.owner.op, ViewOp | SpecifyShape)
        or isinstance(scalar_op(tensor), Identity)
    )


def unaliased(tensor: Tensor) -> Tensor:
    while is_alias(tensor):
        tensor = tensor.owner.inputs[0]
    return tensor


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
    source = unaliased(basis)
    op = source.owner.op if source.owner else None
    if isinstance(op, Softmax) and op.axis in ((-1,), (source.ndim - 1,)):
        return source.owner.inputs[0]
    return stable_log(basis)
