"""A scale on which a Hougaard variable is nearly the same at every alpha, up to alpha = 1.

On `GumbelScale`, the bulk of z shrinks to a width of 1 - alpha while its right tail stays. Where the
data say little about the coefficients, as beside a copula, that is a funnel which stalls alpha.
"""

import pytensor.tensor as pt

from pymc_maxid.distributions.hougaard import GumbelScale
from pymc_maxid.ops.base import Tensor


def _inverse_softplus(x: Tensor) -> Tensor:
    return x + pt.log1mexp(-x)


def _bulk(alpha: Tensor) -> tuple[Tensor, Tensor]:
    """The place and the width of the bulk of z, from Kanter's (1975) representation."""
    width = 1.0 - alpha
    return alpha * pt.log(alpha) + width * pt.log(width), width


class StandardScale(GumbelScale):
    """The w for which z has the slope 1 - alpha on the left, and 1 on the right."""

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        place, width = _bulk(inputs[-2])
        standard = (super().forward(value, *inputs) - place) / width
        return _inverse_softplus(width * pt.softplus(standard)) - pt.log(width)

    def _logs(self, value: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        place, width = _bulk(inputs[-2])
        shifted = value + pt.log(width)
        grown = pt.softplus(shifted) / width
        log_a, log_slope = super()._logs(place + width * _inverse_softplus(grown), inputs)
        return log_a, log_slope - pt.softplus(-shifted) - pt.log1mexp(-grown)
