"""Prediction under the max-id model, where sites are independent given the coefficients."""

import numpy as np

from pymc_maxid.kernels import maxid
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.margin import log_exponent
from pymc_maxid.prediction.family import Forecast
from pymc_maxid.prediction.posterior import Parameters


class MaxIdFamily:
    """See `family.Family`."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def _alpha_theta(self, draw: int) -> tuple[float, float]:
        return self.parameters.scalar("alpha", draw), self.parameters.scalar("theta", draw)

    def new_years(self, draw: int, count: int, rng: np.random.Generator) -> np.ndarray:
        posterior = self.parameters.posterior
        if not posterior.structure["hougaard"]:
            raise ValueError(
                "New years need coefficients that are Hougaard with the likelihood's own alpha "
                "and theta. This model can predict the years of its data only."
            )
        log_basis, (alpha, theta) = self.parameters.log_basis(draw), self._alpha_theta(draw)
        log_a = draw_logs(rng, alpha, theta, count * log_basis.shape[1]).reshape(count, -1)
        return simulate_log_t(log_basis, log_a, alpha, theta, rng)

    def observed_years(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        log_basis, log_a = self.parameters.log_basis(draw), self.parameters.log_coefficients(draw)
        return simulate_log_t(log_basis, log_a, *self._alpha_theta(draw), rng)

    gaps = observed_years

    def forecast(self, draw: int, values: np.ndarray) -> Forecast:
        parameters = self.parameters.max_id(draw)

        def log_cdf(levels: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                return -np.exp(maxid.conditional(levels, *parameters)[1])

        def sample(rng: np.random.Generator) -> np.ndarray:
            log_rate = np.log(rng.standard_exponential(values.shape))
            return maxid.conditional_quantile(log_rate, *parameters)

        logp = maxid.conditional(values, *parameters)[0]
        return Forecast(logp, logp, log_cdf, sample)

    def leave_one_out(self, draw: int) -> np.ndarray:
        observed = self.parameters.posterior.data["maxima"].to_numpy()
        return maxid.conditional(observed, *self.parameters.max_id(draw))[0]


def simulate_log_t(
    log_basis: np.ndarray,
    log_coefficients: np.ndarray,
    alpha: float,
    theta: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """One draw of log t (year, site), given log K (site, basis) and log A (year, basis)."""
    log_basis, log_coefficients = (
        np.require(x, float, ["C", "W"]) for x in (log_basis, log_coefficients)
    )
    log_s = maxid.log_mixture(log_basis, log_coefficients, alpha)
    log_u = np.log(rng.standard_exponential(log_s.shape)) - log_s
    return log_exponent(log_u, log_basis, alpha, theta)
