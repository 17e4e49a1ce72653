"""GEV margins joined by a Gaussian-process copula."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters, normal_lcdf
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph import Variable

from pymc_maxid.distributions.gev import gev_terms, value_at
from pymc_maxid.distributions.graphs import as_float, fixed_value, unaliased
from pymc_maxid.distributions.rough_margins import MaximaRV, StationMaxima
from pymc_maxid.geo.copula_frame import copula_places
from pymc_maxid.kernels import copula
from pymc_maxid.kernels.correlation import SHAPE, smoothness_of
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.kernels.lanes import WIDTH
from pymc_maxid.kernels.vecchia import JITTER
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.copula import DenseCopula, PairCorrelations, VecchiaCopula

COPULA = (*SHAPE, "places", "smoothness", "neighbors")
COPULA_SIGNATURE = "(),(),(),(),(),(n,d),(),()"
CONDITIONS = "length_scale > 0, 0 <= nugget <= 1, 0 < power <= 2"


def checked_copula(
    data: xr.Dataset,
    length_scale: Any,
    nugget: Any,
    covariance: str,
    stretch: Any,
    power: Any,
    neighbors: int,
) -> list[Tensor]:
    """The inputs that `COPULA` names."""
    smoothness = smoothness_of(covariance)
    if smoothness > 1.0 and (isinstance(power, Variable) or power != 1.0):
        raise ValueError(f"A power goes with the exponential covariance, not with {covariance}.")
    if neighbors != int(neighbors) or neighbors < 1:
        raise ValueError(f"neighbors must be a whole number of at least 1, not {neighbors}.")
    pair = (stretch[0], stretch[1]) if isinstance(stretch, Variable) and stretch.ndim else stretch
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError("stretch is a pair: its east and its north-east component.")
    shape = list(map(as_float, (length_scale, nugget, *pair, power)))
    if arrays := [name for name, part in zip(SHAPE, shape, strict=True) if part.ndim]:
        raise ValueError(f"The copula's {' and '.join(arrays)} must be scalar.")
    return [*shape, *map(as_float, (copula_places(data, data), smoothness, neighbors))]


def copula_conditions(given: dict[str, Tensor]) -> list[Tensor]:
    nugget, power = given["nugget"], given["power"]
    return [given["length_scale"] > 0, nugget >= 0, nugget <= 1, power > 0, power <= 2]


def _correlations(given: dict[str, Tensor], lags: Tensor) -> Tensor:
    shape = pt.stack([given[name] for name in SHAPE])
    return PairCorrelations().named(shape, lags, given["smoothness"])["correlations"]


def copula_logp(value: Tensor, log_rate: Tensor, given: dict[str, Tensor]) -> Tensor:
    """Each year's log copula density, for the uniforms exp(-exp(`log_rate`)) of these values."""
    places, neighbors = given["places"].data, int(given["neighbors"].data)
    rows = log_rate if log_rate.ndim == 2 else log_rate.reshape((-1, len(places)))
    # Neighbours are chosen among the values present, so those must be known in advance.
    known = fixed_value(unaliased(value))
    if known is not None and value.broadcastable == log_rate.broadcastable:
        if known.shape[-1] != len(places):
            raise ValueError("The values need one column for each station of the copula.")
        likelihood = copula.likelihood_for(places, ~np.isnan(known), neighbors)
        lags, sets = likelihood.lags, likelihood.sets
        # A compiled function must refuse pm.Data of another shape than the sets were made for.
        rows = pt.specify_shape(rows, known.reshape(-1, len(places)).shape)
    else:
        lags, sets = copula.all_lags(places), None
    # Shared, because a large constant would keep PyTensor from caching compiled graphs.
    lags, *shared = (pytensor.shared(array, borrow=True) for array in (lags, *(sets or ())))
    op = VecchiaCopula() if sets else DenseCopula()
    logp = op(rows, _correlations(given, lags), *shared)
    return logp if log_rate.ndim == 2 else logp.reshape(log_rate.shape[:-1], ndim=log_rate.ndim - 1)


class CopulaRV(MaximaRV):
    """A variable drawn by passing log(-log U), for U from the copula, through `quantile`."""

    @classmethod
    def quantile(cls, log_rate: Tensor, given: dict[str, Tensor]) -> Tensor:
        raise NotImplementedError

    @classmethod
    def years(cls, given: dict[str, Tensor]) -> tuple[Tensor, ...]:
        """The leading shape that the parameters imply."""
        return tuple(pt.broadcast_shape(*(given[name] for name in MARGINS)))[:-1]

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        def draw(rng: Tensor, size: Tensor, inner: list[Tensor]) -> tuple[Tensor, Tensor]:
            given = cls.named(inner)
            places, n = given["places"], given["places"].type.shape[0]
            shape = (*(cls.years(given) if rv_size_is_none(size) else size), n)
            next_rng, noise = pt.random.normal(size=shape, rng=rng, return_next_rng=True)
            lags = (places[:, None] - places).reshape((n * n, 3)).T
            lags = pt.concatenate([lags, pt.ones((3, -n * n % WIDTH))], axis=1)
            matrix = _correlations(given, lags)[: n * n].reshape((n, n))
            matrix = pt.switch(pt.eye(n), 1.0 + JITTER, matrix)
            scores = noise @ pt.linalg.cholesky(matrix).T
            return next_rng, cls.quantile(pt.log(-normal_lcdf(0.0, 1.0, scores)), given)

        return cls.build(draw, parameters, size, rng)


class GaussianCopulaGEVRV(CopulaRV):
    name = "gaussian_copula_gev"
    extended_signature = f"[rng],[size],(n),(n),(n),{COPULA_SIGNATURE}->[rng],(n)"
    _print_name = ("GaussianCopulaGEV", "\\operatorname{GaussianCopulaGEV}")
    input_names = (*MARGINS, *COPULA)

    @classmethod
    def quantile(cls, log_rate: Tensor, given: dict[str, Tensor]) -> Tensor:
        return value_at(log_rate, *(given[name] for name in MARGINS))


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
        Share of the variance, in [0, 1], that is independent between stations.
    covariance : {"exponential", "matern32", "matern52"}
    stretch : pair of scalars
        Geometric anisotropy (a, b). The range is exp(hypot(a, b)) times as long in the direction
        atan2(b, a) / 2, counted from east toward north, as across it.
    power : scalar
        In (0, 2]. The exponential covariance becomes exp(-(distance / range)^power).
    neighbors : int
        Each value is conditioned on this many others of its year (Vecchia's approximation).
        With at least an eighth of the number of stations, the density is the exact one.

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data)):
    ...     copula = {"length_scale": pm.HalfNormal("range", 100), "nugget": 0.2}
    ...     mx.GaussianCopulaGEV("maxima", 50, 10, 0.1, data, **copula, observed=data["maxima"])

    References
    ----------
    Sang & Gelfand (2010). Continuous spatial process models for spatial extreme values. Journal of
    Agricultural, Biological, and Environmental Statistics 15, 49-65.

    Vecchia (1988). Estimation and model identification for continuous spatial processes. Journal of
    the Royal Statistical Society B 50, 297-312.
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
        *,
        stretch: Any = (0.0, 0.0),
        power: Any = 1.0,
        neighbors: int = copula.NEIGHBORS,
        **kwargs: Any,
    ) -> Tensor:
        margins = [pt.atleast_1d(as_float(margin)) for margin in (mu, sigma, xi)]
        rest = checked_copula(data, length_scale, nugget, covariance, stretch, power, neighbors)
        return super().dist([*margins, *rest], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, *parameters: Tensor) -> Tensor:
        return pt.full_like(rv, mu)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        given = GaussianCopulaGEVRV.named(parameters)
        terms = gev_terms(value, *(given[name] for name in MARGINS))
        logp = terms["logp"].sum(axis=-1) + copula_logp(value, terms["log_rate"], given)
        conditions = given["sigma"] > 0, *copula_conditions(given)
        return check_parameters(logp, *conditions, msg=f"sigma > 0, {CONDITIONS}")
