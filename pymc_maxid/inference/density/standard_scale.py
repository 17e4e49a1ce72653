"""A scale on which a Hougaard variable has nearly one distribution, whatever alpha and theta are.

On `GumbelScale`, the bulk of z shrinks to a width of 1 - alpha while its right tail stays, and a
tilt cuts that tail short. Where the data say little about the coefficients, as beside a copula,
hundreds of them then hold alpha and theta in place.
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


def _squeeze(alpha: Tensor, log_theta: Tensor) -> tuple[Tensor, Tensor]:
    """The offset and the factor of the linear map by which a tilt moves the quantiles of w.

    The numbers are a least-squares fit. Any others would leave a chain exact, but slower.
    """
    factor = pt.exp(-alpha / 3.0 * pt.softplus(alpha * log_theta + 1.1))
    return (0.5 + 1.3 * alpha**2) * (1.0 - factor), factor


class StandardScale(GumbelScale):
    """The w in which z has the slope 1 - alpha on the left and 1 on the right, unsqueezed."""

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        (place, width), (offset, factor) = _bulk(inputs[-2]), _squeeze(*self._parameters(inputs))
        grown = pt.softplus((super().forward(value, *inputs) - place) / width)
        return (_inverse_softplus(width * grown) - pt.log(width) - offset) / factor

    def _logs(self, value: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        (place, width), (offset, factor) = _bulk(inputs[-2]), _squeeze(*self._parameters(inputs))
        shifted = offset + factor * value + pt.log(width)
        grown = pt.softplus(shifted) / width
        log_a, log_slope = super()._logs(place + width * _inverse_softplus(grown), inputs)
        return log_a, log_slope + pt.log(factor) - pt.softplus(-shifted) - pt.log1mexp(-grown)
