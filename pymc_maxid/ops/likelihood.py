"""The likelihoods of values that are independent given their parameters.

Each gives the `kernels.station.Terms`. A copula takes the second of them, and its gradient comes
back as that term's weight.
"""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply, node_rewriter
from pytensor.tensor.basic import Alloc
from pytensor.tensor.rewriting.basic import register_canonicalize

from pymc_maxid.kernels import independent, maxid
from pymc_maxid.ops.base import KernelOp, PairedOp, Tensor

_GEV = dict.fromkeys(("y", "mu", "sigma", "xi"), 2)
_FACTORS = {"log_basis": 2, "log_coefficients": 2, "alpha": 0, "theta": 0}
_WEIGHTS = {"logp_weight": 2, "log_rate_weight": 2}
_TERMS = {"logp": "y", "log_rate": "y"}


class GEVGradient(KernelOp):
    """See `GEVTerms`."""

    kernel = independent.gradient
    ranks = _GEV | _WEIGHTS
    results = _TERMS | {f"d_{name}": name for name in _GEV}


class GEVTerms(PairedOp):
    """The GEV's log-density and log(-log GEV), at a cost of O(years * stations)."""

    kernel, gradient = independent.terms, GEVGradient()
    ranks = _GEV
    results = _TERMS


class MaxIdGradient(KernelOp):
    """See `MaxIdTerms`."""

    kernel = maxid.gradient
    ranks = _GEV | _FACTORS | {"tolerance": 0} | _WEIGHTS
    results = _TERMS | {f"d_{name}": name for name in _GEV | _FACTORS}


class MaxIdTerms(PairedOp):
    """log p(y | A) and log(u S), at a cost of O(years * stations * basis functions)."""

    kernel, gradient = maxid.terms, MaxIdGradient()
    ranks = _GEV | _FACTORS | {"tolerance": 0}
    results = _TERMS


@register_canonicalize
@node_rewriter([GEVGradient, MaxIdGradient])
def keep_weights_small(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """The kernels broadcast their weights, so the gradient of a sum needs no matrix of ones."""
    fixed, weights = node.inputs[: -len(_WEIGHTS)], node.inputs[-len(_WEIGHTS) :]
    small = [
        pt.atleast_2d(w.owner.inputs[0]) if w.owner and isinstance(w.owner.op, Alloc) else w
        for w in weights
    ]
    return None if small == weights else node.op(*fixed, *small)


class MaxIdLogT(KernelOp):
    """log(-log GEV(y)) of the y at which log(-log Pr(Y <= y | A)) is `log_rate`."""

    kernel = maxid.log_t_at_rate
    ranks = {"log_rate": 2} | _FACTORS
    results = {"log_t": "log_rate"}
