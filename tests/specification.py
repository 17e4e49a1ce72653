"""The max-id likelihood in plain NumPy: slow, and meant to be read.

The vector kernel in `kernels.maxid` must give the same numbers.
"""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.stats import genextreme


def conditional_logp(
    y: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    basis: np.ndarray,
    coefficients: np.ndarray,
    alpha: float,
    theta: float,
) -> tuple[np.ndarray, np.ndarray]:
    """log p(y | A) and Pr(Y <= y | A), for values (year, station) inside the support."""
    gev = genextreme(-xi, mu, sigma)
    t = -gev.logcdf(y)
    k = basis ** (1.0 / alpha)  # (station, basis)
    stations = np.broadcast_to(np.arange(len(k)), y.shape)

    def exponent(u: np.ndarray, station: np.ndarray) -> np.ndarray:
        """V(u), for which exp(-V(u)) is the mean of exp(-u S) over the coefficients."""
        return ((theta + k[station] * u[..., None]) ** alpha - theta**alpha).sum(axis=-1)

    def mismatch(log_u: np.ndarray, station: np.ndarray, t: np.ndarray) -> np.ndarray:
        return exponent(np.exp(log_u), station) - t

    # The margin is the GEV because u is chosen to make V(u) = t.
    u = np.exp(find_root(mismatch, (-200.0, 200.0), args=(stations, t)).x)
    slope = (alpha * k * (theta + k * u[..., None]) ** (alpha - 1.0)).sum(axis=-1)  # V'(u)
    mixture = coefficients @ k.T  # S
    # Differentiate exp(-u S) in y, with du / dy = (dt / dy) / V'(u) and dt / dy = -pdf / cdf.
    logp = np.log(mixture) - u * mixture - np.log(slope) + gev.logpdf(y) + t
    return logp, np.exp(-u * mixture)
