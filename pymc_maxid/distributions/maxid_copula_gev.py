"""The max-id GEV distribution with spatially correlated noise."""

from typing import Any

import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters

from pymc_maxid.distributions import gaussian_copula_gev as copula
from pymc_maxid.distributions import maxid_gev
from pymc_maxid.distributions.graphs import as_float
from pymc_maxid.distributions.rough_margins import StationMaxima
from pymc_maxid.kernels.copula import NEIGHBORS
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.ops.base import Tensor


class MaxIdCopulaGEVRV(copula.CopulaRV):
    name = "maxid_copula_gev"
    extended_signature = (
        f"[rng],[size],(n),(n),(n),(n,l),(l),(),(),{copula.COPULA_SIGNATURE}->[rng],(n)"
    )
    _print_name = ("MaxIdCopulaGEV", "\\operatorname{MaxIdCopulaGEV}")
    input_names = (*MARGINS, *maxid_gev.FACTORS, *copula.COPULA)
    quantile = staticmethod(maxid_gev.max_id_quantile)  # type: ignore[assignment]

    @classmethod
    def years(cls, given: dict[str, Tensor]) -> tuple[Tensor, ...]:
        return (given["coefficients"].shape[0],)


class MaxIdCopulaGEV(StationMaxima):
    """The hybrid: `MaxIdGEV`, with its noise joined by the copula of `GaussianCopulaGEV`.

    Given the coefficients A, the stations' uniforms Pr(Y <= y | A) follow a Gaussian copula. The
    margins stay exactly GEV. A nugget of 1 gives `MaxIdGEV`, and alpha near 1 gives
    `GaussianCopulaGEV`. This extension of Bopp, Shaby & Huser (2020) is our own, and it is not
    max-infinitely divisible in general.

    Values are (year, station), and the log-density is (year,). NaN in `observed` marks a gap, which
    is integrated out exactly.

    Parameters
    ----------
    mu, sigma, xi, basis, coefficients, alpha, theta
        As for `MaxIdGEV`.
    data, length_scale, nugget, covariance, stretch, power, neighbors
        As for `GaussianCopulaGEV`.

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data, n_basis=4)):
    ...     K = mx.GaussianBasis("K", data, bandwidth=50)
    ...     A = mx.Hougaard("A", 0.6, 0.1, dims=("year", "basis"))
    ...     mx.MaxIdCopulaGEV(
    ...         "maxima", 50, 10, 0.1, K, A, 0.6, 0.1, data, 40, nugget=0.2, observed=data["maxima"]
    ...     )

    References
    ----------
    Bopp, Shaby & Huser (2020). A hierarchical max-infinitely divisible spatial model for extreme
    precipitation. Journal of the American Statistical Association.
    doi:10.1080/01621459.2020.1750414

    Sang & Gelfand (2010). Continuous spatial process models for spatial extreme values. Journal of
    Agricultural, Biological, and Environmental Statistics 15, 49-65.
    """

    rv_type = MaxIdCopulaGEVRV
    rv_op = MaxIdCopulaGEVRV.rv_op

    @classmethod
    def dist(
        cls,
        mu: Any,
        sigma: Any,
        xi: Any,
        basis: Any,
        coefficients: Any,
        alpha: Any,
        theta: Any,
        data: xr.Dataset,
        length_scale: Any,
        nugget: Any = 0.0,
        covariance: str = "exponential",
        *,
        stretch: Any = (0.0, 0.0),
        power: Any = 1.0,
        neighbors: int = NEIGHBORS,
        **kwargs: Any,
    ) -> Tensor:
        margins = [pt.atleast_1d(as_float(margin)) for margin in (mu, sigma, xi)]
        factors = maxid_gev.checked_factors(basis, coefficients, alpha, theta)
        noise = copula.checked_copula(
            data, length_scale, nugget, covariance, stretch, power, neighbors
        )
        return super().dist([*margins, *factors, *noise], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, *parameters: Tensor) -> Tensor:
        return pt.full_like(rv, mu)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        given = MaxIdCopulaGEVRV.named(parameters)
        terms = maxid_gev.max_id_terms(value, given)
        logp = terms["logp"].sum(axis=-1) + copula.copula_logp(value, terms["log_rate"], given)
        conditions = (
            *maxid_gev.factor_conditions(given),
            *copula.copula_conditions(given),
        )
        return check_parameters(
            logp, *conditions, msg=f"{maxid_gev.CONDITIONS}, {copula.CONDITIONS}"
        )
