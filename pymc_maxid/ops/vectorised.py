"""Other forms of what PyTensor's interpreter computes slowly, or not at all."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.rewriting import inline_ofg_node
from pytensor.graph import Apply, node_rewriter
from pytensor.graph.rewriting.basic import SequentialGraphRewriter, in2out

from pymc_maxid.ops.base import Tensor


@node_rewriter([pt.softplus, pt.log1mexp])
def _on_whole_arrays(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """It would go one element at a time. These are its formulas, and agree to the last digit."""
    (x,) = node.inputs
    if x.dtype != "float64" or not x.ndim:
        return None
    if node.op == pt.softplus:
        return [pt.maximum(x, 0.0) + pt.log1p(pt.exp(-pt.abs(x)))]
    return [pt.switch(x < np.log(0.5), pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x)))]


@node_rewriter([pt.add, pt.mul])
def _in_halves(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """NumPy's functions take at most 32 operands, the result among them."""
    if len(node.inputs) < 32:
        return None
    half = len(node.inputs) // 2
    return [node.op(node.op(*node.inputs[:half]), node.op(*node.inputs[half:]))]


@node_rewriter([OpFromGraph])
def _inlined(fgraph: Any, node: Apply) -> list[Tensor]:
    """PyTensor would call the C compiler for the inner graph, as for that of a softmax."""
    return inline_ofg_node(node)


VECTORISED = SequentialGraphRewriter(in2out(_inlined), in2out(_on_whole_arrays, _in_halves))
