"""Elementwise Ops: the GEV's change of scale and the Hougaard log-density."""

from pymc_maxid.kernels import gev, hougaard
from pymc_maxid.ops.base import SlopeOp


class GEVLogT(SlopeOp):
    """log(-log GEV) at standardised values z."""

    kernel = gev.log_t_and_slopes
    ranks = {"z": 1, "xi": 1}
    results = dict.fromkeys(range(3), "z")


class GEVStandardValue(SlopeOp):
    """The inverse of `GEVLogT`."""

    kernel = gev.z_and_slopes
    ranks = {"log_t": 1, "xi": 1}
    results = dict.fromkeys(range(3), "log_t")


class HougaardLogpdf(SlopeOp):
    """Log-density of H(alpha, alpha, theta) at x, given log x."""

    kernel = hougaard.logpdf_and_slopes
    ranks = {"log_x": 1, "alpha": 1, "theta": 1}
    results = dict.fromkeys(range(4), "log_x")


gev_log_t = GEVLogT().elementwise
gev_standard_value = GEVStandardValue().elementwise
hougaard_logpdf = HougaardLogpdf().elementwise
