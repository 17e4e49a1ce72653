"""Array formulas for the functions that PyTensor's interpreter computes one element at a time.

They are its own formulas, so the results are the same to the last digit.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, node_rewriter
from pytensor.graph.rewriting.basic import in2out

from pymc_maxid.ops.base import Tensor


@node_rewriter([pt.softplus, pt.log1mexp])
def _on_whole_arrays(fgraph: Any, node: Apply) -> list[Tensor] | None:
    (x,) = node.inputs
    if x.dtype != "float64" or not x.ndim:
        return None
    if node.op == pt.softplus:
        return [pt.maximum(x, 0.0) + pt.log1p(pt.exp(-pt.abs(x)))]
    return [pt.switch(x < np.log(0.5), pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x)))]


VECTORISED = in2out(_on_whole_arrays)
