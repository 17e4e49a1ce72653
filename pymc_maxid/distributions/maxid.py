"""The max-id GEV distribution, given the basis coefficients."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from pymc_maxid.distributions.gev import QuantileRV
from pymc_maxid.distributions.graphs import as_float, log_weights, stable_log
from pymc_maxid.distributions.margins import StationMaxima
from pymc_maxid.ops.base import KernelOp, Tensor
from pymc_maxid.ops.likelihood import MaxIdLikelihood, MaxIdQuantile

# The log-density is exact. A sampler may put a positive number in the place of this constant.
MARGIN_TOLERANCE = pt.constant(np.float64(0.0), name="margin_tolerance")


def _apply(op: KernelOp, values: Tensor, parameters: tuple[Tensor, ...], *extra: Any) -> Tensor:
    """Call an Op on (year, station) matrices; leading dimensions count as further years."""
    mu, sigma, xi, basis, coefficients, alpha, theta = parameters
    margins = [pt.atleast_2d(margin) for margin in (mu, sigma, xi)]
    log_coefficients = stable_log(coefficients).squeeze(1)
    rows = as_float(values)
    if values.ndim < 2:
        raise ValueError("MaxIdGEV takes values of shape (year, station); add the year axis.")
    if values.ndim > 2:
        flat = (-1, values.shape[-1])
        rows = rows.reshape(flat)
        margins = [pt.broadcast_to(margin, values.shape).reshape(flat) for margin in margins]
        log_coefficients = pt.tile(log_coefficients, (pt.prod(values.shape[:-2]), 1))
    inputs = (rows, *margins, log_weights(basis), log_coefficients, alpha, theta, *extra)
    result = op(*inputs, return_list=True)[0]
    return result.reshape(values.shape) if values.ndim > 2 else result


class MaxIdGEVRV(QuantileRV):
    name = "maxid_gev"
    # Given the coefficients, values are independent. These come as (year, 1, basis).
    extended_signature = "[rng],[size],(),(),(),(l),(l),(),()->[rng],()"
    _print_name = ("MaxIdGEV", "\\operatorname{MaxIdGEV}")

    @classmethod
    def quantile(cls, log_rate: Tensor, *parameters: Tensor) -> Tensor:
        return _apply(MaxIdQuantile(), log_rate, parameters)


class MaxIdGEV(StationMaxima):
    """Maxima with GEV margins and max-id dependence, given the basis coefficients.

    The model of Bopp, Shaby & Huser (2020). Values are (year, station), and so is the
    log-density. NaN in `observed` marks a gap, whose log-density is 0. Outside the margins'
    support the log-density is -inf.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        GEV location, scale (both in the data's units) and shape. Each broadcasts to
        (year, station).
    basis : tensor_like, shape (station, basis)
        Non-negative weights. Only their ratios at each station matter.
    coefficients : tensor_like, shape (year, basis)
        Positive. The margins are GEV when these are `Hougaard` with the same alpha and theta.
    alpha : scalar
        In (0, 1). Near 1, stations are independent.
    theta : scalar
        At least 0. With 0 the process is max-stable; above, extremes grow more local with level.
    """

    rv_type = MaxIdGEVRV
    rv_op = MaxIdGEVRV.rv_op

    @classmethod
    def dist(
        cls,
        mu: Any,
        sigma: Any,
        xi: Any,
        basis: Any,
        coefficients: Any,
        alpha: Any,
        theta: Any = 0.0,
        **kwargs: Any,
    ) -> Tensor:
        basis, coefficients, alpha, theta = map(as_float, (basis, coefficients, alpha, theta))
        if (basis.ndim, coefficients.ndim, alpha.ndim, theta.ndim) != (2, 2, 0, 0):
            raise ValueError(
                "MaxIdGEV needs a (station, basis) basis, (year, basis) coefficients, "
                "and scalar alpha and theta."
            )
        margins = map(as_float, (mu, sigma, xi))
        return super().dist(
            [*margins, basis, pt.expand_dims(coefficients, 1), alpha, theta], **kwargs
        )

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, *parameters: Tensor) -> Tensor:
        return pt.full_like(rv, mu)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        _, sigma, _, _, _, alpha, theta = parameters
        logp = _apply(MaxIdLikelihood(), value, parameters, MARGIN_TOLERANCE, np.empty((0, 0)))
        return check_parameters(
            logp,
            sigma > 0,
            alpha > 0,
            alpha < 1,
            theta >= 0,
            msg="sigma > 0, 0 < alpha < 1, theta >= 0",
        )
