"""The GEV likelihood of independent values, with its gradient.

It is the max-id likelihood with u S = t, and takes and returns arrays as `maxid` does.
"""

from typing import NamedTuple

import numpy as np

from pymc_maxid.kernels.buffers import aligned
from pymc_maxid.kernels.jit import kernel
from pymc_maxid.kernels.lanes import padded
from pymc_maxid.kernels.station import (
    LOG_RATE,
    LOGP,
    RATE_WEIGHT,
    ROWS,
    WEIGHT,
    Terms,
    check_margins,
    gev_density,
    pull_gev,
    read_column,
    read_station,
    standardise,
    write_column,
)


class MarginGradient(NamedTuple):
    """The `Terms`, and the gradient of their weighted sum in each argument."""

    logp: np.ndarray
    log_rate: np.ndarray
    d_y: np.ndarray
    d_mu: np.ndarray
    d_sigma: np.ndarray
    d_xi: np.ndarray


@kernel
def terms(y: np.ndarray, mu: np.ndarray, sigma: np.ndarray, xi: np.ndarray) -> Terms:
    """The GEV's log-density and log t."""
    check_margins(y, (mu, sigma, xi))
    rows, logp, log_t = aligned(ROWS, padded(len(y)), 1.0), np.empty(y.shape), np.empty(y.shape)
    for s in range(y.shape[1]):
        read_station(rows, y, (mu, sigma, xi), s)
        standardise(rows)
        gev_density(rows)
        write_column(logp, s, rows, LOGP)
        write_column(log_t, s, rows, LOG_RATE)
    return Terms(logp, log_t)


@kernel
def gradient(
    y: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    logp_weight: np.ndarray,
    log_rate_weight: np.ndarray,
) -> MarginGradient:
    """`terms`, with the gradient of their sum under the weights (year or 1, station or 1)."""
    check_margins(y, (mu, sigma, xi))
    rows, logp, log_t = aligned(ROWS, padded(len(y)), 1.0), np.empty(y.shape), np.empty(y.shape)
    d_y, d_margins = (
        np.empty(y.shape),
        (np.zeros(mu.shape), np.zeros(sigma.shape), np.zeros(xi.shape)),
    )
    for s in range(y.shape[1]):
        read_station(rows, y, (mu, sigma, xi), s)
        read_column(rows, WEIGHT, logp_weight, s, len(y))
        read_column(rows, RATE_WEIGHT, log_rate_weight, s, len(y))
        standardise(rows)
        gev_density(rows)
        write_column(logp, s, rows, LOGP)
        write_column(log_t, s, rows, LOG_RATE)
        pull_gev(rows, s, d_y, d_margins)
    return MarginGradient(logp, log_t, d_y, d_margins[0], d_margins[1], d_margins[2])
