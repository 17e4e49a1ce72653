"""What the exact likelihood says of draws from the Gaussian, station by station.

Weighting the draws by one station's likelihood over its site gives its *tilted* distribution, as in
expectation propagation (Minka 2001). By Stein's identity, the tilted mean differs from the
Gaussian's by the covariance times the tilted mean of that ratio's log-gradient. Adding this
gradient to the site's slope therefore moves the Gaussian from the posterior's mode to its mean.
"""

from typing import NamedTuple

import numpy as np

from pymc_maxid.inference.laplace.latent import LatentModel
from pymc_maxid.inference.laplace.likelihood import Quadratics, station_terms

_DRAWS_AT_ONCE = 2_000_000  # over the number of stations times their own coordinates


class Tilted(NamedTuple):
    """Each station's `weights` (station, draw), and what its site's `slopes` lack."""

    weights: np.ndarray
    slopes: np.ndarray


def residuals(
    model: LatentModel, quadratics: Quadratics, x: np.ndarray, with_slopes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`station_terms` of the likelihood over the quadratics, up to a constant at each station."""
    logp, slopes = station_terms(model, x, with_slopes)
    size = max(_DRAWS_AT_ONCE // max(quadratics.slopes.size, 1), 1)
    for at in (slice(first, first + size) for first in range(0, x.shape[1], size)):
        step = model.own(x[:, at] - quadratics.centre)
        site_slopes = quadratics.slopes - quadratics.curvatures @ step
        logp[:, at] -= np.einsum("sod,sod->sd", quadratics.slopes + site_slopes, step) / 2.0
        if with_slopes:
            slopes[:, :, at] -= site_slopes
    return logp, slopes


def tilted(model: LatentModel, quadratics: Quadratics, x: np.ndarray) -> Tilted:
    """For draws x of the Gaussian. A station whose data no draw allows gets weights of 0."""
    logp, slopes = residuals(model, quadratics, x, with_slopes=True)
    weights = np.nan_to_num(np.exp(logp - logp.max(axis=1, keepdims=True)))
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    # Truncation (Ionides 2008) keeps a draw far out in a tail from setting the slope.
    weights = np.minimum(weights, x.shape[1] ** -0.5)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    slopes = np.nan_to_num(slopes, copy=False, posinf=0.0, neginf=0.0)
    return Tilted(weights, slopes @ weights[:, :, None])


def joint_log_weights(model: LatentModel, quadratics: Quadratics, x: np.ndarray) -> np.ndarray:
    """The log of the posterior over its approximation (draw,), up to a constant."""
    coefficients = model.split(x)[1]
    step = coefficients - model.split(quadratics.centre)[1]
    prior = np.sum(
        (quadratics.prior_slope[:, None] - quadratics.prior_curvature @ step / 2.0) * step, axis=0
    )
    return (
        residuals(model, quadratics, x, False)[0].sum(axis=0)
        + model.coefficients.logp(coefficients.T)
        - prior
    )
