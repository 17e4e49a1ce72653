"""Density and whitening of Gaussian fields, each at a cost of O(sites * neighbours * fields)."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from pymc_maxid.kernels import vecchia, whitening
from pymc_maxid.ops.base import KernelOp, SlopeOp, Tensor

_PROCESS = {"x": 2, "variance": 0, "length_scale": 0, "table": 3, "graph": 2, "first_log_range": 0}
_WHITENING = {**_PROCESS, "weights": 3, "excess": 2}
_GRADIENT = {"d_x": "x", "d_variance": "variance", "d_length_scale": "length_scale"}


class FieldDensity(SlopeOp):
    """Log-density of zero-mean fields (site, field)."""

    kernel = vecchia.log_density
    ranks = _PROCESS
    integers = {"graph": "int64"}
    results = {"logp": "variance", **_GRADIENT}


class FieldPullback(KernelOp):
    """The gradient of `FieldTransform` from white noise to fields."""

    kernel = whitening.pull_back
    ranks = {**_WHITENING, "d_x": 2, "d_log_jacobian": 0}
    integers = {"graph": "int64"}
    results = _GRADIENT


class FieldTransform(KernelOp):
    """Fields from white noise, or the reverse, and the log Jacobian of the former."""

    kernel, gradient = whitening.transform, FieldPullback()
    ranks = {**_WHITENING, "whiten": 0}
    integers = {"graph": "int64", "whiten": "int64"}
    results = {"x": "x", "log_jacobian": "variance"}

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if pt.get_scalar_constant_value(inputs[-1]):
            return self._with_fixed_rest([], inputs)
        seeds = [
            pt.zeros_like(like) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for like, cotangent in zip(inputs, cotangents, strict=False)
        ]
        return self._with_fixed_rest(self.gradient(*inputs[:-1], *seeds), inputs)
