"""GEV margins joined by a Gaussian-process copula."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters, normal_lcdf
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from pymc_maxid.data.geometry import distances, positions
from pymc_maxid.distributions.gev import log_density_at, value_at
from pymc_maxid.distributions.graphs import as_float
from pymc_maxid.distributions.margins import StationMaxima
from pymc_maxid.kernels.correlation import smoothness_of
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.elementwise import gev_log_t
from pymc_maxid.ops.likelihood import CopulaCorrelation, GaussianCopulaDensity


class GaussianCopulaGEVRV(SymbolicRandomVariable):
    name = "gaussian_copula_gev"
    extended_signature = "[rng],[size],(n),(n),(n),(),(),(n,d),()->[rng],(n)"
    _print_name = ("GaussianCopulaGEV", "\\operatorname{GaussianCopulaGEV}")

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        inner = [parameter.type() for parameter in parameters]
        mu, sigma, xi, length_scale, nugget, places, smoothness = inner
        batch = tuple(pt.broadcast_shape(mu, sigma, xi))[:-1] if rv_size_is_none(size) else size
        shape = (*batch, places.type.shape[0])
        next_rng, noise = pt.random.normal(size=shape, rng=rng, return_next_rng=True)
        lags = pt.sqrt(((places[:, None] - places) ** 2).sum(axis=-1))
        matrix = CopulaCorrelation()(lags, length_scale, nugget, smoothness)[0]
        scores = noise @ pt.linalg.cholesky(matrix).T
        draws = value_at(pt.log(-normal_lcdf(0.0, 1.0, scores)), mu, sigma, xi)
        return cls(inputs=[rng, size, *inner], outputs=[next_rng, draws])(rng, size, *parameters)


class GaussianCopulaGEV(StationMaxima):
    """Maxima with GEV margins and a Gaussian-process copula (Sang & Gelfand 2010).

    Values are (year, station) and years are independent, so the log-density is (year,).
    NaN in `observed` marks a gap, which is integrated out exactly.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        GEV location, scale (both in the data's units) and shape. Each broadcasts to
        (year, station).
    data : xarray.Dataset
        Gives the stations' coordinates.
    length_scale : scalar
        Range of the copula's correlation, in km.
    nugget : scalar
        Share of the variance, in [0, 1), that is independent between stations.
    covariance : {"exponential", "matern32", "matern52"}
    """

    rv_type = GaussianCopulaGEVRV
    rv_op = GaussianCopulaGEVRV.rv_op

    @classmethod
    def dist(
        cls,
        mu: Any,
        sigma: Any,
        xi: Any,
        data: xr.Dataset,
        length_scale: Any,
        nugget: Any = 0.0,
        covariance: str = "exponential",
        **kwargs: Any,
    ) -> Tensor:
        margins = [pt.atleast_1d(as_float(margin)) for margin in (mu, sigma, xi)]
        rest = (length_scale, nugget, positions(data), smoothness_of(covariance))
        return super().dist([*margins, *map(as_float, rest)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, *parameters: Tensor) -> Tensor:
        return pt.full_like(rv, mu)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        mu, sigma, xi, length_scale, nugget, places, smoothness = parameters
        gap = pt.isnan(value)
        log_t = gev_log_t((pt.switch(gap, mu, value) - mu) / sigma, xi)
        margins = pt.switch(gap, 0.0, log_density_at(log_t, sigma, xi)).sum(axis=-1)
        rows = pt.switch(gap, np.nan, log_t).reshape((-1, places.type.shape[0]))
        # Shared, because a large constant would keep PyTensor from caching compiled graphs.
        lags = pytensor.shared(distances(places.data))
        no_gradient = pt.zeros(rows.shape[:1])
        copula = GaussianCopulaDensity()(rows, length_scale, nugget, lags, smoothness, no_gradient)
        return check_parameters(
            margins + copula[0].reshape(margins.shape),
            sigma > 0,
            length_scale > 0,
            nugget >= 0,
            nugget < 1,
            msg="sigma > 0, length_scale > 0, 0 <= nugget < 1",
        )
