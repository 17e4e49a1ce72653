"""PyTensor's Python mode, for functions that run too seldom to be worth compiling."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue, local_check_parameter_to_ninf_switch
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph import (
    Apply,
    FunctionGraph,
    RewriteDatabaseQuery,
    ancestors,
    graph_replace,
    node_rewriter,
    vectorize_graph,
)
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.rewriting.basic import constant_folding
from pytensor.tensor.special import Softmax

from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import Label, drop_label

_MOST_OPERANDS = 31  # of one of NumPy's functions


@node_rewriter([pt.softplus, pt.log1mexp])
def _on_whole_arrays(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """PyTensor's own formulas, which its Python mode would apply one element at a time."""
    (x,) = node.inputs
    if x.dtype != "float64" or not x.ndim:
        return None
    if node.op == pt.softplus:
        return [pt.maximum(x, 0.0) + pt.log1p(pt.exp(-pt.abs(x)))]
    return [pt.switch(x < np.log(0.5), pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x)))]


@node_rewriter([pt.add, pt.mul])
def _in_two_parts(fgraph: Any, node: Apply) -> list[Tensor] | None:
    if len(node.inputs) <= _MOST_OPERANDS:
        return None
    return [node.op(node.op(*node.inputs[::2]), node.op(*node.inputs[1::2]))]


# The usual rewrites would take longer than all of the calls.
_REWRITES = in2out(
    drop_label,
    local_check_parameter_to_ninf_switch,
    _in_two_parts,
    _on_whole_arrays,
    constant_folding,
)
PYTHON = Mode("py", RewriteDatabaseQuery(["minimum_compile"])).register(
    (_REWRITES, 98), (MergeOptimizer(), 99)
)


def interpreted(inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., list[np.ndarray]]:
    """A function of a graph that is ready at once; its Ops still call their compiled kernels.

    A log-density with an invalid parameter is minus infinity, whatever a model's `check_bounds`.
    """
    function = pytensor.function(inputs, outputs, PYTHON, on_unused_input="ignore")

    def call(*values: Any) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return [np.array(result) for result in function(*values)] if outputs else []

    return call


@node_rewriter([CheckAndRaise])
def _check_as_switch(fgraph: Any, node: Apply) -> list[Tensor]:
    """A check would raise for all the rows if one of them failed it."""
    value, *conditions = node.inputs
    if not isinstance(node.op, CheckParameterValue):
        return [value]
    return [pt.switch(pt.all(conditions), value, -np.inf).astype(value.dtype)]


@node_rewriter([ViewOp])
def _drop_view(fgraph: Any, node: Apply) -> list[Tensor]:
    return node.inputs


_BEFORE_BATCHING = in2out(_check_as_switch, constant_folding, drop_label, _drop_view)
_PLAIN = (
    *(Elemwise, DimShuffle, CAReduce, Softmax, Alloc, Join, MakeVector, ScalarFromTensor),
    *(CheckParameterValue, Label, ViewOp),
)


def is_plain(outputs: list[Tensor]) -> bool:
    """Whether a graph is simple arithmetic, which is sure to gain from being `batched`."""
    return all(isinstance(v.owner.op, _PLAIN) for v in ancestors(outputs) if v.owner)


def batched(inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., list[np.ndarray]]:
    """As `interpreted`, for many values at once: all arrays have a leading axis of one length."""
    if not outputs:
        return lambda *_: []
    rows = [pt.tensor(shape=(None, *x.type.shape), dtype=x.dtype) for x in inputs]
    shared = (v for v in ancestors(outputs) if isinstance(v, SharedVariable))
    fixed = {v: pt.constant(v.get_value(), dtype=v.dtype) for v in shared}
    graph = FunctionGraph(inputs, graph_replace(outputs, fixed, strict=False), copy_inputs=False)
    _BEFORE_BATCHING.rewrite(graph)
    function = interpreted(
        rows, vectorize_graph(graph.outputs, dict(zip(inputs, rows, strict=True)))
    )

    def call(*values: np.ndarray) -> list[np.ndarray]:
        return [
            x if x.ndim > own.ndim else np.repeat(x[None], len(values[0]), axis=0)
            for x, own in zip(function(*values), outputs, strict=True)
        ]

    return call
