"""Distribution functions and dependence measures of the models."""

from abc import ABC, abstractmethod

import numpy as np
import scipy  # which loads its slow `stats` on first use
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtri, owens_t

from pymc_maxid.kernels.gev import to_normal
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.margin import log_exponent
from pymc_maxid.kernels.maxid import log_mixture, solve_margin

_COEFFICIENT_DRAWS = 200_000


def max_id_log_joint(
    log_u: np.ndarray, log_basis: np.ndarray, alpha: float, theta: float
) -> np.ndarray:
    """log Pr(Z <= z at all sites), for log u (..., site) and log K (..., site, basis).

    Here u = z^(-1 / alpha).
    The joint exponent is the margin's, at weights summed over the sites.
    """
    summed = alpha * logsumexp(log_basis / alpha + log_u[..., None], axis=-2)
    rows = np.ascontiguousarray(summed.reshape(-1, summed.shape[-1]))
    log_v = log_exponent(np.zeros((1, len(rows))), rows, float(alpha), float(theta))
    return -np.exp(log_v).reshape(summed.shape[:-1])


def gaussian_pair_diagonal(u: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """log C(u, u) of the bivariate Gaussian copula, by Owen's T function."""
    with np.errstate(divide="ignore"):
        slope = np.sqrt((1.0 - correlation) / (1.0 + correlation))
    return np.log(u - 2.0 * owens_t(ndtri(u), slope))


def chi_from_diagonal(u: np.ndarray, log_diagonal: np.ndarray) -> np.ndarray:
    """chi_u = (1 - 2u + C(u, u)) / (1 - u)."""
    return 2.0 + np.expm1(log_diagonal) / (1.0 - u)


def probabilities(u: ArrayLike) -> np.ndarray:
    levels = np.asarray(u, float)
    if not np.all((levels > 0) & (levels < 1)):
        raise ValueError("Levels are probabilities, strictly between 0 and 1.")
    return levels


class Dependence(ABC):
    """The measures that follow from a copula."""

    sites: int

    @abstractmethod
    def _log_copula(self, u: np.ndarray) -> np.ndarray: ...

    def _log_diagonal(self, u: np.ndarray) -> np.ndarray:
        return self._log_copula(np.repeat(u[..., None], self.sites, axis=-1))

    def copula(self, u: ArrayLike) -> np.ndarray:
        """Probability that every site is below its own quantile: u (..., site) gives (...)."""
        levels = probabilities(u)
        if levels.shape[-1:] != (self.sites,):
            raise ValueError(f"The last axis of u must hold the {self.sites} sites.")
        return np.exp(self._log_copula(levels))

    def chi(self, u: ArrayLike) -> np.ndarray:
        """Probability that one of two sites is above its u-quantile, given that the other is."""
        if self.sites != 2:
            raise ValueError(f"chi is defined for 2 sites, not {self.sites}.")
        return chi_from_diagonal(probabilities(u), self._log_diagonal(probabilities(u)))

    def chi_bar(self, u: ArrayLike) -> np.ndarray:
        """2 log(1 - u) / log Pr(both above) - 1, as in Coles, Heffernan & Tawn (1999)."""
        log_tail = np.log1p(-probabilities(u))
        return 2.0 * log_tail / (log_tail + np.log(self.chi(u))) - 1.0

    def extremal_coefficient(self, u: ArrayLike = 0.5) -> np.ndarray:
        """log C(u, ..., u) / log u: the effective number of independent sites at level u."""
        return self._log_diagonal(probabilities(u)) / np.log(probabilities(u))


class MaxId(Dependence):
    """The max-id process Z at some sites, given its basis or averaged over draws of it.

    Parameters
    ----------
    basis : array, shape (site, basis) or (draw, site, basis)
        With several draws, probabilities are averaged over them.
    alpha : float
        In (0, 1).
    theta : float
        At least 0.
    """

    def __init__(self, basis: ArrayLike, alpha: float, theta: float = 0.0) -> None:
        weights = np.asarray(basis, float)
        if weights.ndim not in (2, 3) or not (np.all(weights >= 0) and weights.sum(-1).all()):
            raise ValueError(
                "basis is (site, basis) or (draw, site, basis), with no negative weight "
                "or empty row."
            )
        if not (0 < alpha < 1 and 0 <= theta < np.inf):
            raise ValueError("The max-id process needs 0 < alpha < 1 and theta >= 0.")
        self.sites, self._alpha, self._theta = weights.shape[-2], float(alpha), float(theta)
        with np.errstate(divide="ignore"):
            self._log_basis = np.log(weights.reshape(-1, *weights.shape[-2:]))
        self._rows = np.ascontiguousarray(self._log_basis.reshape(-1, weights.shape[-1]))

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """(..., site) as (case, draw, site)."""
        shape = np.broadcast_shapes(values.shape, (self.sites,))
        cases = np.broadcast_to(values, shape).reshape(-1, 1, self.sites)
        return np.repeat(cases, len(self._log_basis), axis=1)

    def _log_u_of(self, z: ArrayLike) -> np.ndarray:
        if not np.all(np.asarray(z) > 0):
            raise ValueError("The process Z is positive, so z must be too.")
        return self._spread(-np.log(np.asarray(z, float)) / self._alpha)

    def _solve(self, u: np.ndarray) -> np.ndarray:
        log_t = self._spread(np.log(-np.log(u)))
        log_u = solve_margin(log_t.reshape(len(log_t), -1), self._rows, self._alpha, self._theta)
        return log_u.reshape(log_t.shape)

    def _log_joint(self, log_u: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        each = max_id_log_joint(log_u, self._log_basis, self._alpha, self._theta)
        return (logsumexp(each, axis=1) - np.log(each.shape[1])).reshape(shape[:-1])

    def _log_copula(self, u: np.ndarray) -> np.ndarray:
        return self._log_joint(self._solve(u), u.shape)

    def joint_cdf(self, z: ArrayLike) -> np.ndarray:
        """Pr(Z <= z at every site): z (..., site) gives (...)."""
        return np.exp(self._log_joint(self._log_u_of(z), np.shape(z)))

    def marginal_cdf(self, z: ArrayLike) -> np.ndarray:
        """Pr(Z <= z) at each site; z broadcasts to (..., site)."""
        log_u = self._log_u_of(z)
        log_v = log_exponent(log_u.reshape(len(log_u), -1), self._rows, self._alpha, self._theta)
        cdf = np.exp(-np.exp(log_v)).reshape(log_u.shape).mean(axis=1)
        return cdf.reshape(np.broadcast_shapes(np.shape(z), (self.sites,)))

    def marginal_quantile(self, p: ArrayLike) -> np.ndarray:
        """The inverse of `marginal_cdf`; p broadcasts to (..., site)."""
        target = probabilities(p)
        shape = np.broadcast_shapes(target.shape, (self.sites,))
        each = -self._alpha * self._solve(target)
        # The quantile of a mixture lies among its parts' own.
        low, high = each.min(axis=1).reshape(shape), each.max(axis=1).reshape(shape)
        while np.max(high - low) > 1e-11:
            middle = (low + high) / 2.0
            below = self.marginal_cdf(np.exp(middle)) < target
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.exp((low + high) / 2.0)


class GaussianCopula(Dependence):
    """The baseline's copula at some sites.

    Parameters
    ----------
    correlation : float or array, shape (site, site)
        A single number stands for two sites.
    """

    def __init__(self, correlation: ArrayLike) -> None:
        matrix = np.asarray(correlation, float)
        matrix = np.where(np.eye(2), 1.0, matrix) if matrix.ndim == 0 else matrix
        square = matrix.ndim == 2 and np.array_equal(matrix.shape, matrix.shape[::-1])
        if not (
            square and np.allclose(np.diag(matrix), 1) and np.linalg.eigvalsh(matrix)[0] > -1e-9
        ):
            raise ValueError("correlation is a number in [-1, 1] or a correlation matrix.")
        self.sites, self._matrix = len(matrix), matrix

    def _log_copula(self, u: np.ndarray) -> np.ndarray:
        normal = scipy.stats.multivariate_normal(cov=self._matrix, allow_singular=True, seed=0)
        return np.log(normal.cdf(ndtri(u))).reshape(u.shape[:-1])

    def _log_diagonal(self, u: np.ndarray) -> np.ndarray:
        if self.sites == 2:
            return gaussian_pair_diagonal(u, self._matrix[0, 1])
        return super()._log_diagonal(u)


class Hybrid(Dependence):
    """The hybrid at two sites: `MaxId`, with a Gaussian copula on its noise.

    Given the coefficients, a site is below its quantile with a probability p = exp(-u S), so

        C = E Phi_2(Phi^-1(p_1), Phi^-1(p_2); correlation).

    That is the copula of `MaxId`, which is E p_1 p_2, plus a term that is averaged over 200,000
    seeded draws of the coefficients. chi at u = 0.99 is then good to about 0.003.

    Parameters
    ----------
    basis : array, shape (2, basis)
    alpha, theta : float
    correlation : float
        Of the noise at the two sites, after the nugget has taken its share.
    """

    def __init__(self, basis: ArrayLike, alpha: float, theta: float, correlation: float) -> None:
        if np.ndim(basis) != 2 or np.shape(basis)[0] != 2 or not -1 < correlation < 1:
            raise ValueError(
                "Hybrid takes the basis (2, basis) of two sites, and |correlation| < 1."
            )
        self.sites, self._max_id = 2, MaxId(basis, alpha, theta)
        log_basis, rng = self._max_id._rows, np.random.default_rng(0)
        log_a = draw_logs(rng, float(alpha), float(theta), _COEFFICIENT_DRAWS * log_basis.shape[1])
        self._log_s = log_mixture(log_basis, log_a.reshape(_COEFFICIENT_DRAWS, -1), float(alpha))
        nodes, weights = np.polynomial.legendre.leggauss(20)
        half = np.arcsin(correlation) / 2.0
        self._angles, self._weights = half * (nodes + 1.0), half * weights / (2.0 * np.pi)

    def _log_copula(self, u: np.ndarray) -> np.ndarray:
        def excess(log_u: np.ndarray) -> float:
            """The mean of Phi_2 - p_1 p_2, by Plackett's integral over the correlation."""
            h, k = np.clip(to_normal(log_u + self._log_s), -40.0, 40.0).T[..., None]
            exponent = (h * k * np.sin(self._angles) - (h * h + k * k) / 2) / np.cos(
                self._angles
            ) ** 2
            return float(np.exp(exponent).mean(axis=0) @ self._weights)

        extra = np.reshape([excess(log_u) for log_u in self._max_id._solve(u)], u.shape[:-1])
        return np.log(self._max_id.copula(u) + extra)
