"""The joint density of years that a fit has not seen, in one posterior draw."""

from typing import Any

import numpy as np

from pymc_maxid.kernels import annealing
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.kernels.maxid import log_mixture
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Parameters

_NEGLIGIBLE_LOG = -500.0  # of coefficients under which every rate is 0 but for its logarithm


class YearDensity:
    """For `values` (year, site) at the sites and years of `parameters`.

    Attributes
    ----------
    is_exact : bool
        Whether the family has no coefficients to integrate out.
    has_copula : bool
    """

    def __init__(self, parameters: Parameters, values: np.ndarray) -> None:
        predictor = predictor_for(parameters)
        self._at, self._factors, self._noise = parameters, predictor.factors, predictor.noise
        self._values, self._present = values, ~np.isnan(values)
        self.is_exact = "coefficients" not in self._factors.axes
        self.has_copula = not self._noise.white

    def exact(self, draw: int) -> np.ndarray:
        """Each year's log-density, shape (year,), for a family without coefficients."""
        logp, log_rate = self._factors.terms(draw, self._values)
        return logp.sum(axis=1) + self._noise.joint_density(draw, self._present)(log_rate)

    def annealed(
        self, draw: int, sweeps: np.ndarray, runs: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Logs (run, year) of independent, unbiased estimates, each of `sweeps` (year,) sweeps.

        A year with no sweeps is passed over, and gets -inf.
        """
        result = np.full((runs, len(sweeps)), -np.inf)
        if not sweeps.any():
            return result
        alpha, theta = (self._at.scalar(name, draw) for name in ("alpha", "theta"))
        constants, log_u, log_basis = self._without_coefficients(draw, alpha, theta)
        prior = annealing.tabulated_prior(alpha, theta)
        whiteners = self._noise.whiteners(draw, self._present)
        for year in np.flatnonzero(sweeps):
            seen = self._present[year]
            logs = log_u[year, seen, None] + log_basis[seen] / alpha
            # Such a value lies outside the margins' support, or as good as.
            if not (np.isfinite(constants[year]) and logs.max() < annealing.LOG_LIMIT):
                continue
            rows, log_determinant = annealing.NO_COPULA, 0.0
            if whiteners:
                matrix, log_determinant = whiteners[year]
                rows = matrix.data, matrix.indices.astype("u4"), matrix.indptr.astype("u4")
            integrals = annealing.log_integrals(rng, np.exp(logs), rows, prior, sweeps[year], runs)
            result[:, year] = constants[year] + log_determinant + integrals
        return result

    def _without_coefficients(
        self, draw: int, alpha: float, theta: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The part (year,) of the log-density that is free of A, log u, and log K."""
        log_basis = np.ascontiguousarray(self._at.value("basis", draw))
        log_basis = log_basis - log_basis.max(axis=1, keepdims=True)
        log_a = np.full((len(self._values), log_basis.shape[1]), _NEGLIGIBLE_LOG)
        given: dict[str, Any] = dict(zip(MARGINS, self._at.margins(draw), strict=True))
        given |= {"basis": log_basis, "coefficients": log_a, "alpha": alpha, "theta": theta}
        logp, log_rate = self._factors.terms_given(self._values, given)
        with np.errstate(invalid="ignore"):
            constants = np.where(self._present, logp - log_rate, 0.0).sum(axis=1)
        return constants, log_rate - log_mixture(log_basis, log_a, alpha), log_basis
