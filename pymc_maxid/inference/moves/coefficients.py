"""What HMC knows of Hougaard coefficients: their jumps and their ridges.

A coefficient that no station needs roams its prior, up to a steep wall at which it starts to
matter. A_l multiplies the year's likelihood by about exp(-A_l sum_s u_s k_sl), so its *wall* is at
A_l = 1 / sum_s u_s k_sl. Trajectories cross between the two states rarely; a Metropolis jump does
so in one step.
"""

import numpy as np
from scipy.stats import norm

from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.movable import is_coefficients
from pymc_maxid.inference.density.target import Target
from pymc_maxid.kernels import hougaard
from pymc_maxid.kernels.block_moves import update_coefficients
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.margin import scale_rows
from pymc_maxid.kernels.maxid import log_mixture
from pymc_maxid.model.graph.read import Coefficients
from pymc_maxid.model.graph.variables import Arrays

_WALL_SHARE = 0.3  # of fresh values; the prior alone would never find a record storm


def accepted_jumps(
    terms: LogDensities,
    given: Arrays,
    log_rate: np.ndarray,
    jumps: np.ndarray,
    thresholds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """As `block_moves.update_coefficients`, under any noise. `given` are `terms.parameters`."""
    log_basis, logs = (np.ascontiguousarray(given[name]) for name in ("basis", "coefficients"))
    alpha = float(given["alpha"])
    if terms.reading.family.noise.white:
        return update_coefficients(log_rate, log_basis, logs, alpha, jumps, thresholds)
    year_density, accepted = terms.year_density(given), np.zeros(jumps.shape, bool)

    def log_likelihood(log_rate: np.ndarray) -> np.ndarray:
        return np.nansum(log_rate - np.exp(log_rate), axis=1) + year_density(log_rate)

    k = scale_rows(log_basis, 1.0 / alpha)[0].T
    a = np.exp(logs - logs.max(axis=1, keepdims=True))
    log_u, current = log_rate - np.log(a @ k + 1e-300), log_likelihood(log_rate)
    for j in range(len(k)):
        offer = a.copy()
        offer[:, j] *= np.exp(jumps[:, j])
        offered = log_likelihood(log_u + np.log(offer @ k + 1e-300))
        keep = accepted[:, j] = np.isfinite(offer[:, j]) & (offered - current > thresholds[:, j])
        a[keep], current[keep] = offer[keep], offered[keep]
    return accepted, log_u + np.log(a @ k + 1e-300)


class CoefficientJumps:
    """Moves the free variable of this `role`, which is the coefficients and nothing else.

    Attributes
    ----------
    places : (year, basis)
        Where each coefficient lies in the target's vector.
    """

    def __init__(self, target: Target, terms: LogDensities, role: Coefficients) -> None:
        self._terms, self.role, at = terms, role, target.slices[role.rv.name]
        shape = (-1, len(terms.maxima)) if role.transposed else (len(terms.maxima), -1)
        self.places = role.by_year(np.arange(at.start, at.stop).reshape(shape))

    def ridges(self, position: np.ndarray, each_basis: bool) -> np.ndarray:
        """Joint changes (pattern, size) of the coefficients that margins and basis can make up for.

        They are a shift, a stretch, a squeeze of the left tail, and each function's own shift.
        """
        z = position[self.places]
        patterns = [np.ones_like(z), z, np.exp(-z)]
        if each_basis:
            patterns += [np.broadcast_to(row, z.shape) for row in np.eye(z.shape[1])[1:]]
        changes = np.zeros((len(patterns), position.size))
        changes[:, self.places] = patterns
        return changes

    def move(self, state: State, rng: np.random.Generator) -> State:
        """Offer every coefficient a fresh value, from its prior or at its wall, then a step."""
        parameters, log_rate = self._terms.parameters(state.values), state.likelihood().log_rate
        alpha, theta = float(parameters["alpha"]), float(parameters["theta"])
        log_basis, logs = (np.ascontiguousarray(parameters[n]) for n in ("basis", "coefficients"))
        # At its wall, a coefficient adds 1 to the sum of u S over the year's stations.
        log_u = np.nan_to_num(log_rate - log_mixture(log_basis, logs, alpha), nan=-np.inf)
        walls = np.clip(-log_mixture(log_basis.T.copy(), log_u, alpha), -600.0, 600.0)

        for fresh in (True, False):
            noise = rng.standard_normal(logs.shape)
            if fresh:
                priors = draw_logs(rng, alpha, theta, logs.size).reshape(logs.shape)
                offers = np.where(rng.random(logs.shape) < _WALL_SHARE, walls + noise, priors)
            else:
                # Steps range from the prior's width down to that of a coefficient held by many.
                offers = logs + noise * (1.5 / alpha) * (alpha / 5.0) ** rng.random(logs.shape)
            both = np.array([logs, offers])
            weights = hougaard.logpdf(both, alpha, theta) + both
            if fresh:
                at_wall = np.log(_WALL_SHARE) + norm.logpdf(both - walls)
                weights -= np.logaddexp(np.log1p(-_WALL_SHARE) + weights, at_wall)
            thresholds = weights[0] - weights[1] - rng.standard_exponential(logs.shape)
            given = parameters | {"coefficients": logs}
            keep, log_rate = accepted_jumps(self._terms, given, log_rate, offers - logs, thresholds)
            logs = np.where(keep, offers, logs)
        return state.with_value(self.role.rv.name, self.role.by_year(np.exp(logs)))


def find_coefficients(target: Target, terms: LogDensities) -> CoefficientJumps | None:
    """The jumps of the coefficients, if they are Hougaard with the likelihood's alpha and theta."""
    role = target.reading.coefficients
    if role is None or target.reading.structure.why_not_gev:
        return None
    suits = role.rv.name in target.coefficients and is_coefficients(role.rv, terms)
    return CoefficientJumps(target, terms, role) if suits else None
