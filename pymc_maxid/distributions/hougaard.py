"""The Hougaard distribution of the basis coefficients."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.transforms import Transform, _default_transform
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from pymc_maxid.distributions.graphs import as_float, stable_log
from pymc_maxid.kernels.hougaard_random import draw_log
from pymc_maxid.kernels.jit import source_key
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.elementwise import hougaard_logpdf


class HougaardRV(RandomVariable):
    name = "hougaard"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("Hougaard", "\\operatorname{Hougaard}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, alpha: Any, theta: Any, size: Any) -> np.ndarray:
        if size is not None:
            alpha = np.broadcast_to(alpha, size)
        draw = np.vectorize(lambda a, t: draw_log(rng, float(a), float(t)), otypes=[float])
        return np.exp(draw(alpha, theta))


def hougaard_parameters(tensor: Tensor) -> tuple[Tensor, Tensor] | None:
    """alpha and theta, if `tensor` is a Hougaard variable."""
    if tensor.owner is None or not isinstance(tensor.owner.op, HougaardRV):
        return None
    return tuple(tensor.owner.op.dist_params(tensor.owner))


@numba_core_rv_funcify.register(HougaardRV)
def _draw_in_numba(op: HougaardRV, node: Any) -> tuple[Any, int]:
    @numba_njit
    def draw(rng: np.random.Generator, alpha: float, theta: float) -> float:
        return np.exp(draw_log(rng, alpha, theta))

    return draw, source_key(draw_log.__module__)


class GumbelScale(Transform):
    """z = -log[(theta + 1 / A)^alpha - theta^alpha], which is alpha log A at theta = 0.

    The Laplace transform at 1 / A is exp(-exp(-z)), so z is roughly Gumbel at any alpha and
    theta. It is also what the data fix: the size of the maxima that the coefficient causes.
    """

    name = "gumbel"
    ndim_supp = 0

    @staticmethod
    def _parameters(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        return inputs[-2], pt.log(pt.maximum(inputs[-1], 1e-300))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        alpha, log_theta = self._parameters(inputs)
        growth = alpha * pt.softplus(-pt.log(value) - log_theta)
        return -alpha * log_theta - growth - pt.log1mexp(-growth)

    def _logs(self, value: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        """log A, and the log of its derivative in z."""
        alpha, log_theta = self._parameters(inputs)
        excess = -value - alpha * log_theta
        growth = pt.softplus(excess)
        shortfall = pt.log1mexp(-growth / alpha)
        return -log_theta - growth / alpha - shortfall, excess - growth - shortfall - pt.log(alpha)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(self._logs(value, inputs)[0])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.add(*self._logs(value, inputs))


class Hougaard(Continuous):
    r"""Exponentially tilted positive stable distribution H(alpha, alpha, theta).

    .. math:: E\,e^{-sA} = \exp\{\theta^\alpha - (\theta + s)^\alpha\}

    The log-density is good to 1e-8 * max(1, \|value\|) for alpha in [0.05, 0.95], and has exact
    first derivatives. Draws take bounded time at any theta.

    Parameters
    ----------
    alpha : tensor_like
        Index in (0, 1). Smaller values give heavier tails.
    theta : tensor_like
        Tilt, at least 0. With 0 the distribution is positive stable.

    Examples
    --------
    >>> draws = pm.draw(mx.Hougaard.dist(alpha=0.5, theta=0.1), 1000)
    >>> with pm.Model(coords=mx.coords(data, n_basis=4)):
    ...     A = mx.Hougaard("A", pm.Beta("alpha", 2, 2), 0.1, dims=("year", "basis"))

    References
    ----------
    Hougaard (1986). Survival models for heterogeneous populations derived from stable
    distributions. Biometrika 73, 387-396.
    """

    rv_op = HougaardRV()

    @classmethod
    def dist(cls, alpha: Any, theta: Any = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([as_float(alpha), as_float(theta)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, alpha: Tensor, theta: Tensor) -> Tensor:
        # The mean under one more unit of tilt: finite, and in the bulk at any theta.
        return pt.full_like(rv, alpha * (1.0 + theta) ** (alpha - 1.0))

    def logp(value: Tensor, alpha: Tensor, theta: Tensor) -> Tensor:
        logp = hougaard_logpdf(stable_log(as_float(value)), alpha, theta)
        return check_parameters(
            logp, alpha > 0, alpha < 1, theta >= 0, msg="0 < alpha < 1, theta >= 0"
        )


@_default_transform.register(HougaardRV)
def _gumbel_scale(op: HougaardRV, rv: Tensor) -> Transform:
    return GumbelScale()
