"""The max-id GEV likelihood and the Gaussian copula density."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply, node_rewriter
from pytensor.tensor.basic import Alloc
from pytensor.tensor.rewriting.basic import register_canonicalize

from pymc_maxid.kernels import copula, maxid
from pymc_maxid.ops.base import KernelOp, Tensor, WeightedOp

_MAX_ID_PARAMETERS = {
    **dict.fromkeys(("mu", "sigma", "xi", "log_basis", "log_coefficients"), 2),
    "alpha": 0,
    "theta": 0,
}


class MaxIdLikelihood(WeightedOp):
    """Pointwise log p(y | A), at a cost of O(years * stations * basis functions)."""

    kernel = maxid.evaluate
    ranks = {"y": 2, **_MAX_ID_PARAMETERS, "tolerance": 0, "weight": 2}
    results = {0: "y", **dict(enumerate(("y", *_MAX_ID_PARAMETERS), start=2))}


@register_canonicalize
@node_rewriter([MaxIdLikelihood])
def keep_weight_small(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """The kernel broadcasts its weight, so the gradient of a plain sum needs no matrix of ones."""
    weight = node.inputs[-1]
    if weight.owner is None or not isinstance(weight.owner.op, Alloc):
        return None
    return node.op(*node.inputs[:-1], pt.atleast_2d(weight.owner.inputs[0]))


class MaxIdQuantile(KernelOp):
    """The y at which log(-log Pr(Y <= y | A)) is `log_rate`."""

    kernel = maxid.quantile
    ranks = {"log_rate": 2, **_MAX_ID_PARAMETERS}
    results = {0: "log_rate"}


class GaussianCopulaDensity(WeightedOp):
    """Each year's log copula density, at a cost of O(stations^3) for all years together."""

    kernel = copula.evaluate
    ranks = {
        "log_t": 2,
        "length_scale": 0,
        "nugget": 0,
        "distances": 2,
        "smoothness": 0,
        "weight": 1,
    }
    results = {0: "weight", 1: "log_t", 2: "length_scale", 3: "nugget"}


class CopulaCorrelation(KernelOp):
    """The copula's correlation matrix, and its spatial part's derivative in log range."""

    kernel = copula.correlation_matrix
    ranks = {"distances": 2, "length_scale": 0, "nugget": 0, "smoothness": 0}
    results = {0: "distances", 1: "distances"}
