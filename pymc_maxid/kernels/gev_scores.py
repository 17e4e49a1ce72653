"""The GEV's log-density with two derivatives, in NumPy, so that nothing waits for a compiler.

The derivatives are in (mu, log sigma, xi), in that order.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

# Fisher information of one Gumbel value, with mu in units of sigma (Prescott & Walden 1980).
GUMBEL_INFORMATION = np.array(
    [[1.0, -0.42278, 0.41184], [-0.42278, 1.82368, 0.33248], [0.41184, 0.33248, 2.42361]]
)
# The formulas divide by xi twice. Here their rounding error and this shift are both negligible.
_LEAST_XI = 1e-5


class Scores:
    """Terms of the values y (year, station), under margins that broadcast with them.

    Each term counts with its station's `weight`.

    Attributes
    ----------
    logp : array
        0 in gaps, and -inf outside the support, where the derivatives are not finite.
    """

    def __init__(
        self, y: np.ndarray, margins: Sequence[np.ndarray], weight: np.ndarray | None = None
    ) -> None:
        self._weight = weight
        mu, log_sigma, xi = margins
        self._seen = seen = ~np.isnan(y)
        self._xi = xi = np.where(np.abs(xi) < _LEAST_XI, _LEAST_XI, xi)
        self._over_sigma = np.exp(-log_sigma)
        shape = np.broadcast_shapes(y.shape, *map(np.shape, margins))
        # Each array is made once and then changed in place, which keeps it in the cache.
        self._z = z = np.subtract(y, mu, out=np.empty(shape))
        z *= self._over_sigma
        np.copyto(z, 0.0, where=~seen)
        self._gumbel = gumbel = np.multiply(xi, z, out=np.empty(shape))
        np.log1p(gumbel, out=gumbel)
        gumbel *= 1.0 / xi
        self._t = t = np.negative(gumbel, out=np.empty(shape))
        np.exp(t, out=t)
        logp = np.multiply(-1.0 - xi, gumbel, out=np.empty(shape))
        logp -= t
        logp -= log_sigma
        logp *= seen
        np.copyto(logp, -np.inf, where=~np.isfinite(logp))
        self.logp = self._weighted(logp)[0]

    @cached_property
    def _by_z(self) -> np.ndarray:
        return 1.0 / (1.0 + self._xi * self._z)

    def _weighted(self, *terms: np.ndarray) -> list[np.ndarray]:
        return list(terms) if self._weight is None else [self._weight * x for x in terms]

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of `logp` in the value on the Gumbel scale, and of that value in xi."""
        by_xi = (self._z * self._by_z - self._gumbel) * (1.0 / self._xi)
        return (self._t - (1.0 + self._xi)) * self._seen, by_xi

    def gradient(self) -> list[np.ndarray]:
        """The three first derivatives of each `logp`."""
        pull, by_xi = self._slopes
        by_z = pull * self._by_z
        return self._weighted(
            by_z * -self._over_sigma, -(self._z * by_z + self._seen), pull * by_xi - self._gumbel
        )

    def information(self) -> list[list[np.ndarray]]:
        """Minus the second derivatives, as three rows of three."""
        pull, by_xi = self._slopes
        z, by_z, t, scale = self._z, self._by_z, self._t, self._over_sigma
        bend = pull * by_z**2
        zz = bend * self._xi + t * by_z**2 * self._seen
        z_xi = bend * z + (t * by_xi + 1.0) * by_z * self._seen
        xi_xi = (bend * z * z + 2.0 * pull * by_xi) / self._xi + (t * by_xi + 2.0) * by_xi
        z_scale = z * zz - pull * by_z
        mixed = self._weighted(scale * z_scale, -scale * z_xi, -z * z_xi)
        own = self._weighted(scale**2 * zz, z * z_scale, xi_xi)
        return [
            [own[0], mixed[0], mixed[1]],
            [mixed[0], own[1], mixed[2]],
            [mixed[1], mixed[2], own[2]],
        ]
