"""The max-id GEV distribution, given the basis coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from pymc_maxid.distributions.gev import QuantileRV, log_cdf_at, value_at
from pymc_maxid.distributions.graphs import as_float, log_weights, stable_log
from pymc_maxid.distributions.rough_margins import StationMaxima
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.likelihood import MaxIdLogT, MaxIdTerms

FACTORS = ("basis", "coefficients", "alpha", "theta")
CONDITIONS = "sigma > 0, 0 < alpha < 1, theta >= 0"
# The log-density is exact. A sampler may put a positive number in the place of this constant.
MARGIN_TOLERANCE = pt.constant(np.float64(0.0), name="margin_tolerance")


def checked_factors(basis: Any, coefficients: Any, alpha: Any, theta: Any) -> list[Tensor]:
    """The `FACTORS` as tensors."""
    factors = list(map(as_float, (basis, coefficients, alpha, theta)))
    if [factor.ndim for factor in factors] != [2, 2, 0, 0]:
        raise ValueError(
            "A max-id model needs a (station, basis) basis, (year, basis) coefficients, "
            "and scalar alpha and theta."
        )
    return factors


def factor_conditions(given: dict[str, Tensor]) -> list[Tensor]:
    return [given["sigma"] > 0, given["alpha"] > 0, given["alpha"] < 1, given["theta"] >= 0]


def _as_rows(values: Tensor, given: dict[str, Tensor]) -> tuple[Tensor, Tensor, list[Tensor]]:
    """The values at their full shape, the same as a matrix, and the `FACTORS` as Ops take them.

    Leading dimensions count as further years.
    """
    basis, log_coefficients = given["basis"], stable_log(given["coefficients"])
    values = as_float(values)
    if values.ndim < 2 or any(values.broadcastable[-2:]):
        values = values + pt.zeros((log_coefficients.shape[0], basis.shape[0]))
    rows = values
    if values.ndim > 2:
        rows = values.reshape((-1, values.shape[-1]))
        log_coefficients = pt.tile(log_coefficients, (pt.prod(values.shape[:-2]), 1))
    return values, rows, [log_weights(basis), log_coefficients, given["alpha"], given["theta"]]


def max_id_terms(values: Tensor, given: dict[str, Tensor]) -> dict[str, Tensor]:
    """``logp`` = log p(y | A), and ``log_rate`` = log(-log Pr(Y <= y | A))."""
    values, rows, factors = _as_rows(values, given)
    if values.ndim == 2:
        margins = [pt.atleast_2d(given[name]) for name in MARGINS]
        return MaxIdTerms().named(rows, *margins, *factors, MARGIN_TOLERANCE)
    margins = [pt.broadcast_to(given[name], values.shape).reshape(rows.shape) for name in MARGINS]
    terms = MaxIdTerms().named(rows, *margins, *factors, MARGIN_TOLERANCE)
    return {name: term.reshape(values.shape) for name, term in terms.items()}


def max_id_quantile(log_rate: Tensor, given: dict[str, Tensor]) -> Tensor:
    """The y at which log(-log Pr(Y <= y | A)) is `log_rate`."""
    log_rate, rows, factors = _as_rows(log_rate, given)
    log_t = MaxIdLogT()(rows, *factors)
    log_t = log_t.reshape(log_rate.shape) if log_rate.ndim > 2 else log_t
    return value_at(log_t, *(given[name] for name in MARGINS))


class MaxIdGEVRV(QuantileRV):
    name = "maxid_gev"
    # Given the coefficients, values are independent. These come as (year, 1, basis).
    extended_signature = "[rng],[size],(),(),(),(l),(l),(),()->[rng],()"
    _print_name = ("MaxIdGEV", "\\operatorname{MaxIdGEV}")
    input_names = (*MARGINS, *FACTORS)

    @classmethod
    def named(cls, parameters: Sequence[Tensor]) -> dict[str, Tensor]:
        given = super().named(parameters)
        spread = given["coefficients"]
        op = spread.owner.op if spread.owner else None
        if getattr(op, "new_order", None) == (0, "x", 1):
            return given | {"coefficients": spread.owner.inputs[0]}
        return given | {"coefficients": spread.squeeze(1)}

    @classmethod
    def quantile(cls, log_rate: Tensor, *parameters: Tensor) -> Tensor:
        return max_id_quantile(log_rate, cls.named(parameters))


class MaxIdGEV(StationMaxima):
    """Maxima with GEV margins and max-id dependence, given the basis coefficients.

    The model of Bopp, Shaby & Huser (2020). Values are (year, station), and so is the
    log-density. NaN in `observed` marks a gap, whose log-density is 0. Outside the margins'
    support the log-density is -inf. The distribution function, too, is each value's own given the
    coefficients, so `pymc.Censored` applies.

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

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data, n_basis=4)):
    ...     alpha = pm.Beta("alpha", 2, 2)
    ...     K = mx.GaussianBasis("K", data, bandwidth=50)
    ...     A = mx.Hougaard("A", alpha, 0.1, dims=("year", "basis"))
    ...     mx.MaxIdGEV("maxima", 50, 10, 0.1, K, A, alpha, 0.1, observed=data["maxima"])

    References
    ----------
    Bopp, Shaby & Huser (2020). A hierarchical max-infinitely divisible spatial model for extreme
    precipitation. Journal of the American Statistical Association.
    doi:10.1080/01621459.2020.1750414

    Reich & Shaby (2012). A hierarchical max-stable spatial model for extreme precipitation. Annals
    of Applied Statistics 6, 1430-1451.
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
        basis, coefficients, alpha, theta = checked_factors(basis, coefficients, alpha, theta)
        margins = map(as_float, (mu, sigma, xi))
        return super().dist(
            [*margins, basis, pt.expand_dims(coefficients, 1), alpha, theta], **kwargs
        )

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, *parameters: Tensor) -> Tensor:
        return pt.full_like(rv, mu)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        given = MaxIdGEVRV.named(parameters)
        logp = max_id_terms(value, given)["logp"]
        return check_parameters(logp, *factor_conditions(given), msg=CONDITIONS)

    def logcdf(value: Tensor, *parameters: Tensor) -> Tensor:
        given = MaxIdGEVRV.named(parameters)
        logcdf = log_cdf_at(max_id_terms(value, given)["log_rate"])
        return check_parameters(logcdf, *factor_conditions(given), msg=CONDITIONS)
