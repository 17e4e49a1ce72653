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

    def _given(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log evidence and the posterior variances, for normal effects of these `variances`."""
        widening = 1.0 + variances * self.curvature
        variances = variances / widening
        return (self.slope**2 * variances - np.log(widening)) / 2.0, variances

    def _joint(self, scales: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `_given`, for each ratio and with its log prior."""
        # NumPy is slow to broadcast along a last axis as short as that of the effects.
        ratios, ones = _RATIOS[:, None, None], np.ones(self.slope.shape)
        log_evidence, variances = self._given(ratios * (scales**2 * ones))
        return log_evidence - (nu / 2.0 * ones) * (np.log(ratios) + 1.0 / ratios), variances

    def excess(self, scales: np.ndarray, nu: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """What the log evidence (effect,) gains if Student-t effects replace normal ones.

        Normal ones with `ratios` that were matched to the data would make the scales too large.
        """
        joint = self._joint(scales, nu)[0]
        top = joint.max(axis=0)  # SciPy's `logsumexp` takes several times as long
        mixed = top + np.log(np.exp(joint - top).sum(axis=0))
        return np.sum(mixed - self._given(ratios * scales**2)[0], axis=0)

    def matched_ratios(self, scales: np.ndarray, nu: np.ndarray) -> np.ndarray:
        """The ratios under which normal effects have the posterior means of the Student-t ones."""
        log_shares, variances = self._joint(scales, nu)
        variance = np.sum(softmax(log_shares, axis=0) * variances, axis=0)
        return variance / np.maximum(1.0 - variance * self.curvature, 1e-12) / scales**2

    def ratio_quantiles(self, scales: np.ndarray, nu: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Draws of the ratios, for uniform `levels` (station, effect)."""
        below = np.cumsum(softmax(self._joint(scales, nu)[0], axis=0), axis=0)[:-1]
        return _RATIOS[np.sum(below < levels, axis=0)]


def cavity_of(slopes: np.ndarray, curvatures: np.ndarray, variances: np.ndarray) -> Cavity:
    """From the same of the marginal likelihood, in which the effects have these `variances`."""
    curvatures = curvatures.clip(0.0)
    unexplained = np.maximum(1.0 - variances * curvatures, 1e-12)
    return Cavity(slopes / unexplained, curvatures / unexplained)
