"""PyTensor's Python mode, for functions that run too seldom to be worth compiling."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, RewriteDatabaseQuery, node_rewriter
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.tensor.rewriting.basic import constant_folding

from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.label import drop_label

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
