"""What HMC knows of Hougaard coefficients: their jumps and their swaps.

A coefficient that no station needs roams its prior, up to a steep wall at which it starts to
matter. A_l multiplies the year's likelihood by about exp(-A_l sum_s u_s k_sl), so its *wall* is at
A_l = 1 / sum_s u_s k_sl. Trajectories cross between the two states rarely; a Metropolis jump does
so in one step. Nor do they hand a year's storm from one basis function to another; a swap does.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import norm

from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.movable import is_coefficients
from pymc_maxid.inference.density.target import Target
from pymc_maxid.kernels import hougaard
from pymc_maxid.kernels.block_moves import update_coefficients
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.maxid import log_mixture
from pymc_maxid.model.graph.read import Coefficients
from pymc_maxid.model.graph.variables import Arrays

type YearDensity = Callable[[np.ndarray], np.ndarray]

_WALL_SHARE = 0.3  # of fresh values; the prior alone would never find a record storm
_MOST_SWAPS = 5  # each costs a likelihood; this is one for each other function of "risk"


def copula_of(terms: LogDensities, given: Arrays) -> YearDensity | None:
    """`terms.year_density` at these parameters, or None for white noise."""
    return None if terms.reading.family.noise.white else terms.year_density(given)


def _of_coefficients(
    copula: YearDensity, given: Arrays, log_rate: np.ndarray
) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """A function of the log-coefficients (year, basis).

    It gives each year's log-likelihood, up to a constant, and the log-rates (year, station).
    """
    log_basis, logs = (np.ascontiguousarray(given[name]) for name in ("basis", "coefficients"))
    alpha, gaps = float(given["alpha"]), np.flatnonzero(np.isnan(log_rate))
    log_u = log_rate - log_mixture(log_basis, logs, alpha)

    def likelihood(log_a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = log_u + log_mixture(log_basis, log_a, alpha)
        own = rates - np.exp(rates)
        own.put(gaps, 0.0)
        return own.sum(axis=1) + copula(rates), rates

    return likelihood


def accepted_jumps(
    copula: YearDensity | None,
    given: Arrays,
    log_rate: np.ndarray,
    jumps: np.ndarray,
    thresholds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """As `block_moves.update_coefficients`, under any noise. `given` are the parameters."""
    log_basis, logs = (np.ascontiguousarray(given[name]) for name in ("basis", "coefficients"))
    alpha = float(given["alpha"])
    if copula is None:
        return update_coefficients(log_rate, log_basis, logs, alpha, jumps, thresholds)
    logs, likelihood = logs.copy(), _of_coefficients(copula, given, log_rate)
    (current, log_rate), accepted = likelihood(logs), np.zeros(jumps.shape, bool)
    for j in range(logs.shape[1]):
        offer = logs.copy()
        offer[:, j] += jumps[:, j]
        offered, rates = likelihood(offer)
        keep = accepted[:, j] = np.isfinite(offer[:, j]) & (offered - current > thresholds[:, j])
        logs[keep], current[keep], log_rate[keep] = offer[keep], offered[keep], rates[keep]
    return accepted, log_rate


def swapped(
    copula: YearDensity, given: Arrays, log_rate: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The log-coefficients, after offers to trade each year's largest with another of that year.

    The offers are symmetric, and a year's coefficients share one prior, so the likelihood decides.
    """
    logs, likelihood = given["coefficients"].copy(), _of_coefficients(copula, given, log_rate)
    current, years, count = likelihood(logs)[0], np.arange(len(logs)), logs.shape[1]
    for _ in range(min(count - 1, _MOST_SWAPS)):
        largest = logs.argmax(axis=1)
        other, offer = (largest + rng.integers(1, count, len(logs))) % count, logs.copy()
        offer[years, largest], offer[years, other] = logs[years, other], logs[years, largest]
        offered = likelihood(offer)[0]
        keep = offered - current > -rng.standard_exponential(len(logs))
        logs[keep], current[keep] = offer[keep], offered[keep]
    return logs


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

    def move(self, state: State, rng: np.random.Generator) -> State:
        """Offer every coefficient a fresh value, from its prior or at its wall, then a step.

        Beside a copula, swaps follow. Without them the bandwidth mixes about half as fast.
        """
        parameters, log_rate = self._terms.parameters(state.values), state.likelihood().log_rate
        alpha, theta = float(parameters["alpha"]), float(parameters["theta"])
        log_basis, logs = (np.ascontiguousarray(parameters[n]) for n in ("basis", "coefficients"))
        # At its wall, a coefficient adds 1 to the sum of u S over the year's stations.
        log_u = np.nan_to_num(log_rate - log_mixture(log_basis, logs, alpha), nan=-np.inf)
        walls = np.clip(-log_mixture(log_basis.T.copy(), log_u, alpha), -600.0, 600.0)
        copula = copula_of(self._terms, parameters)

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
            keep, log_rate = accepted_jumps(copula, given, log_rate, offers - logs, thresholds)
            logs = np.where(keep, offers, logs)
        if copula:
            logs = swapped(copula, parameters | {"coefficients": logs}, log_rate, rng)
        return state.with_value(self.role.rv.name, self.role.by_year(np.exp(logs)))


def find_coefficients(target: Target, terms: LogDensities) -> CoefficientJumps | None:
    """The jumps of the coefficients, if they are Hougaard with the likelihood's alpha and theta."""
    role = target.reading.coefficients
    if role is None or target.reading.structure.why_not_gev:
        return None
    suits = role.rv.name in target.coefficients and is_coefficients(role.rv, terms)
    return CoefficientJumps(target, terms, role) if suits else None
