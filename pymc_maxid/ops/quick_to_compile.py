"""Other forms of operations that take Numba seconds to compile, and a mode that uses them.

Assigning one array to another brings in Numba's code for formatting an error message, and
PyTensor's sum of a matrix brings in a sorting routine. These and a split cost seconds each.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pytensor.tensor as pt
from pytensor.compile.mode import get_mode
from pytensor.graph import Apply, Constant, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor.basic import Alloc, Split
from pytensor.tensor.math import Sum

from pymc_maxid.kernels import sums
from pymc_maxid.ops.base import KernelOp, Tensor


class RowSums(KernelOp):
    """The sum of each row of a matrix."""

    kernel = sums.row_sums
    ranks, results = {"x": 2}, {"sums": "x"}

    def make_node(self, *inputs: Any) -> Apply:
        (x,) = super().make_node(*inputs).inputs
        return Apply(self, [x], [pt.dvector(shape=x.type.shape[:1])])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0][:1]]


@node_rewriter([Alloc])
def _fill_from_an_element(fgraph: Any, node: Apply) -> list[Tensor] | None:
    value, *shape = node.inputs
    return None if value.ndim or not shape else [node.op(value[None], *shape)]


@node_rewriter([Sum])
def _sum_without_strides(fgraph: Any, node: Apply) -> list[Tensor] | None:
    (x,) = node.inputs
    if x.dtype != "float64" or x.ndim != 2:
        return None
    if node.op.axis in (None, (0, 1)):
        return [x.ravel().sum()]
    rows = x if node.op.axis == (1,) else x.T
    return [RowSums()(rows)]


@node_rewriter([Split])
def _split_by_slices(fgraph: Any, node: Apply) -> list[Tensor] | None:
    x, sizes = node.inputs
    if not isinstance(sizes, Constant):
        return None
    before, ends = (slice(None),) * node.op.axis, pairwise([0, *sizes.data.cumsum().tolist()])
    return [x[(*before, slice(*pair))] for pair in ends]


_REWRITES = in2out(_fill_from_an_element, _sum_without_strides, _split_by_slices)
# They come after PyTensor's own rewrites, which would undo them, and before those in place.
COMPILED = get_mode("NUMBA").register((_REWRITES, 49.4))
