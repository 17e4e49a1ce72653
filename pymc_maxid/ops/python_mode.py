"""PyTensor's Python mode, for functions that run too seldom to be worth compiling."""

from collections.abc import Callable
from itertools import batched
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import FAST_COMPILE, Mode
from pytensor.graph import Apply, node_rewriter
from pytensor.graph.rewriting.basic import in2out

from pymc_maxid.ops.base import Tensor

_MOST_OPERANDS = 30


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
def _in_parts(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """A long sum or product in parts, since Python mode takes only so many operands at once."""
    if len(node.inputs) <= _MOST_OPERANDS:
        return None
    parts = [
        node.op(*part) if part[1:] else part[0] for part in batched(node.inputs, _MOST_OPERANDS)
    ]
    return [node.op(*parts).astype(node.outputs[0].dtype)]


# Its linker is the plain one, since that of FAST_COMPILE first compiles a C module.
_REWRITES = FAST_COMPILE.provided_optimizer.including("local_check_parameter_to_ninf_switch")
PYTHON = Mode("py", _REWRITES).register((in2out(_on_whole_arrays, _in_parts), 99))


def interpreted(inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., list[np.ndarray]]:
    """A function of a graph that is ready at once; its Ops still call their compiled kernels.

    A log-density with an invalid parameter is minus infinity, whatever a model's `check_bounds`.
    """
    function = pytensor.function(inputs, outputs, PYTHON, on_unused_input="ignore")

    def call(*values: Any) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return [np.array(result) for result in function(*values)] if outputs else []

    return call
