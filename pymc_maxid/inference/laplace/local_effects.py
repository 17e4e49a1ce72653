"""Student-t local effects as scale mixtures of normals (Andrews & Mallows 1974).

Given its own variance, each effect is Gaussian. What the rest of the model says of it, its *cavity*
(Minka 2001), gives that variance a posterior in one dimension, which is summed on a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

# Variances in units of the squared scale. The largest suits a departure of 3,000 scales.
_RATIOS = np.exp(np.arange(-2.5, 16.1, 0.5))


class Cavity(NamedTuple):
    """An effect's log-likelihood is slope * e - curvature * e^2 / 2. Both are (station, effect)."""

    slope: np.ndarray
    curvature: np.ndarray

    def _posterior(self, scales: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each ratio: its probability, and the effect's variance given it and the data."""
        ratios = _RATIOS[:, None, None]
        widening = 1.0 + ratios * scales**2 * self.curvature
        variances = ratios * scales**2 / widening
        log_prior = -nu / 2.0 * (np.log(ratios) + 1.0 / ratios)
        log_likelihood = (self.slope**2 * variances - np.log(widening)) / 2.0
        return softmax(log_prior + log_likelihood, axis=0), variances

    def matched_ratios(self, scales: np.ndarray, nu: np.ndarray) -> np.ndarray:
        """The ratios under which normal effects have the posterior means of the Student-t ones."""
        shares, variances = self._posterior(scales, nu)
        variance = np.sum(shares * variances, axis=0)
        return variance / np.maximum(1.0 - variance * self.curvature, 1e-12) / scales**2

    def ratio_quantiles(self, scales: np.ndarray, nu: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Draws of the ratios, for uniform `levels` (station, effect)."""
        below = np.cumsum(self._posterior(scales, nu)[0], axis=0)[:-1]
        return _RATIOS[np.sum(below < levels, axis=0)]


def cavity_of(slopes: np.ndarray, curvatures: np.ndarray, variances: np.ndarray) -> Cavity:
    """From the same of the marginal likelihood, in which the effects have these `variances`."""
    curvatures = curvatures.clip(0.0)
    unexplained = np.maximum(1.0 - variances * curvatures, 1e-12)
    return Cavity(slopes / unexplained, curvatures / unexplained)
