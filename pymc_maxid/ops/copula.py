"""The Gaussian copula: the correlations of pairs, and each year's density given them."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply

from pymc_maxid.kernels import correlation, dense_copula, vecchia_copula
from pymc_maxid.ops.base import KernelOp, PairedOp, Tensor

_VALUES = {"log_t": 2, "correlations": 1}
_SETS = {"members": 2, "pairs": 3, "starts": 1, "years": 1}
_GRADIENT = {"logp": "weight", "d_log_t": "log_t", "d_correlations": "correlations"}


class PairCorrelations(KernelOp):
    """Correlations (pair,) for a `correlation.SHAPE`, and their slopes (shape, pair)."""

    kernel = correlation.pair_correlations
    ranks = {"shape": 1, "lags": 2, "smoothness": 0}
    results = {"correlations": "shape", "slopes": "lags"}

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, super().make_node(*inputs).inputs, [pt.dvector(), pt.dmatrix()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        (parameters,), (_, pairs), _ = shapes
        return [(pairs,), (parameters, pairs)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return self._with_fixed_rest([outputs[1] @ cotangents[0]], inputs)


class _YearlyDensity(PairedOp):
    """Each year's log copula density, from log t (year, station) and the pairs' correlations."""

    results = {"logp": "log_t"}

    def make_node(self, *inputs: Any) -> Apply:
        tensors = super().make_node(*inputs).inputs
        return Apply(self, tensors, [pt.dvector(shape=tensors[0].type.shape[:1])])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0][:1]]


class DenseCopulaGradient(KernelOp):
    """See `DenseCopula`."""

    kernel = dense_copula.gradient
    ranks = _VALUES | {"weight": 1}
    results = _GRADIENT


class DenseCopula(_YearlyDensity):
    """The exact density, at a cost of O(stations^3) for all years together."""

    kernel, gradient = dense_copula.log_density, DenseCopulaGradient()
    ranks = _VALUES


class VecchiaCopulaGradient(KernelOp):
    """See `VecchiaCopula`."""

    kernel = vecchia_copula.gradient
    ranks = _VALUES | _SETS | {"weight": 1}
    integers = dict.fromkeys(_SETS, "uint32")
    results = _GRADIENT


class VecchiaCopula(_YearlyDensity):
    """Vecchia's density, at a cost of at most O(years * stations * neighbours^3)."""

    kernel, gradient = vecchia_copula.log_density, VecchiaCopulaGradient()
    ranks = _VALUES | _SETS
    integers = VecchiaCopulaGradient.integers
