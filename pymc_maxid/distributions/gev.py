"""The generalised extreme-value distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from pymc_maxid.distributions.graphs import as_float
from pymc_maxid.kernels.gev import log_density
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.elementwise import gev_log_t, gev_standard_value


def value_at(log_t: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    """The y at which log(-log GEV(y)) is `log_t`."""
    return mu + sigma * gev_standard_value(log_t, xi)


def log_density_at(log_t: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    """The log-density where log(-log GEV) is `log_t`: -inf outside the support, never NaN."""
    inside = pt.abs(log_t) < 700.0
    safe = pt.switch(inside, log_t, 0.0)
    return pt.switch(inside, log_density(safe, pt.exp(safe), pt.log(sigma), xi), -np.inf)


class QuantileRV(SymbolicRandomVariable):
    """A variable drawn by passing log(-log U), for uniform U, through `quantile`."""

    @classmethod
    def quantile(cls, log_rate: Tensor, *parameters: Tensor) -> Tensor:
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Tensor:
        tensors = [pt.as_tensor(parameter) for parameter in parameters]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        # One variable may serve as two parameters, so the inner graph gets its own inputs.
        inner = [tensor.type() for tensor in tensors]
        shape = size
        if rv_size_is_none(size):
            shape = implicit_size_from_params(*inner, ndims_params=cls.ndims_params)
        next_rng, rate = pt.random.exponential(size=shape, rng=rng, return_next_rng=True)
        draws = cls.quantile(pt.log(rate), *inner)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *tensors)


class GEVRV(QuantileRV):
    name = "gev"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("GEV", "\\operatorname{GEV}")
    quantile = staticmethod(value_at)  # type: ignore[assignment]


class GEV(Continuous):
    r"""Generalised extreme-value distribution.

    .. math:: \Pr(Y \le y) = \exp\{-[1 + \xi (y - \mu) / \sigma]_+^{-1 / \xi}\}

    Value and gradient are smooth through ``xi = 0``, the Gumbel distribution.

    Parameters
    ----------
    mu : tensor_like
        Location, in the units of the data.
    sigma : tensor_like
        Scale, positive, in the units of the data.
    xi : tensor_like
        Shape. Positive is heavy-tailed; SciPy's ``c`` is ``-xi``.
    """

    rv_type = GEVRV
    rv_op = GEVRV.rv_op

    @classmethod
    def dist(cls, mu: Any = 0.0, sigma: Any = 1.0, xi: Any = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([as_float(mu), as_float(sigma), as_float(xi)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        return pt.full_like(rv, value_at(np.log(np.log(2.0)), mu, sigma, xi))

    def logp(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        logp = log_density_at(gev_log_t((value - mu) / sigma, xi), sigma, xi)
        return check_parameters(logp, sigma > 0, msg="sigma > 0")

    def logcdf(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        logcdf = -pt.exp(gev_log_t((value - mu) / sigma, xi))
        return check_parameters(logcdf, sigma > 0, msg="sigma > 0")

    def icdf(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        result = value_at(pt.log(-pt.log(as_float(value))), mu, sigma, xi)
        return check_icdf_parameters(check_icdf_value(result, value), sigma > 0, msg="sigma > 0")
