"""The generalised extreme-value distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pytensor.graph import Variable

from pymc_maxid.distributions.graphs import as_float
from pymc_maxid.distributions.rough_margins import MaximaRV, StationMaxima, grid_shape
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.elementwise import gev_standard_value
from pymc_maxid.ops.likelihood import GEVTerms


def value_at(log_t: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
    """The y at which log(-log GEV(y)) is `log_t`."""
    return mu + sigma * gev_standard_value(log_t, xi)


def gev_terms(value: Tensor, *margins: Tensor) -> dict[str, Tensor]:
    """``logp`` and ``log_rate`` = log(-log GEV), for inputs of any shapes that broadcast."""
    value, *spread = pt.broadcast_arrays(as_float(value), *margins)
    if value.ndim == 2:
        return GEVTerms().named(value, *map(pt.atleast_2d, margins))
    terms = GEVTerms().named(*(array.reshape((-1, 1)) for array in (value, *spread)))
    return {
        name: pt.specify_shape(term.reshape(value.shape, ndim=value.ndim), value.type.shape)
        for name, term in terms.items()
    }


def log_cdf_at(log_rate: Tensor) -> Tensor:
    """-exp(`log_rate`), with a finite gradient below the support and in gaps."""
    inside = log_rate < 700.0
    outside = pt.switch(pt.isnan(log_rate), 0.0, -np.inf)
    return pt.switch(inside, -pt.exp(pt.switch(inside, log_rate, 0.0)), outside)


class QuantileRV(MaximaRV):
    """A variable drawn by passing log(-log U), for independent uniform U, through `quantile`."""

    @classmethod
    def quantile(cls, log_rate: Tensor, *parameters: Tensor) -> Tensor:
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Tensor:
        def draw(rng: Tensor, shape: Tensor, inner: list[Tensor]) -> tuple[Tensor, Tensor]:
            if rv_size_is_none(shape):
                shape = implicit_size_from_params(*inner, ndims_params=cls.ndims_params)
            next_rng, rate = pt.random.exponential(size=shape, rng=rng, return_next_rng=True)
            return next_rng, cls.quantile(pt.log(rate), *inner)

        return cls.build(draw, parameters, size, rng)


class GEVRV(QuantileRV):
    name = "gev"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("GEV", "\\operatorname{GEV}")
    input_names = MARGINS
    quantile = staticmethod(value_at)  # type: ignore[assignment]


class GEV(StationMaxima):
    r"""Generalised extreme-value distribution.

    .. math:: \Pr(Y \le y) = \exp\{-[1 + \xi (y - \mu) / \sigma]_+^{-1 / \xi}\}

    Value and gradient are smooth through ``xi = 0``, the Gumbel distribution. Observed on
    a model's (year, station) grid, it is the likelihood of independent stations, and NaN marks a
    gap, whose log-density is 0.

    Parameters
    ----------
    mu : tensor_like
        Location, in the units of the data.
    sigma : tensor_like
        Scale, positive, in the units of the data.
    xi : tensor_like
        Shape. Positive is heavy-tailed; SciPy's ``c`` is ``-xi``.

    Examples
    --------
    >>> level = pm.icdf(mx.GEV.dist(mu=50, sigma=10, xi=0.1), 0.99).eval()  # the 100-year level
    >>> with pm.Model(coords=mx.coords(data)):
    ...     mx.GEV("maxima", pm.Normal("mu", 50, 20), 10, 0.1, observed=data["maxima"])

    References
    ----------
    Coles (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.
    """

    rv_type = GEVRV
    rv_op = GEVRV.rv_op

    @classmethod
    def takes_gaps(cls, observed: Any) -> bool:
        labelled = set(getattr(observed, "dims", ())) - {"duration"} == {"year", "station"}
        return labelled or (
            not isinstance(observed, Variable) and np.shape(observed) == grid_shape()
        )

    @classmethod
    def dist(cls, mu: Any = 0.0, sigma: Any = 1.0, xi: Any = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([as_float(mu), as_float(sigma), as_float(xi)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        return pt.full_like(rv, value_at(np.log(np.log(2.0)), mu, sigma, xi))

    def logp(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        logp = gev_terms(value, mu, sigma, xi)["logp"]
        return check_parameters(logp, sigma > 0, msg="sigma > 0")

    def logcdf(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        logcdf = log_cdf_at(gev_terms(value, mu, sigma, xi)["log_rate"])
        return check_parameters(logcdf, sigma > 0, msg="sigma > 0")

    def icdf(value: Tensor, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        result = value_at(pt.log(-pt.log(as_float(value))), mu, sigma, xi)
        return check_icdf_parameters(check_icdf_value(result, value), sigma > 0, msg="sigma > 0")
