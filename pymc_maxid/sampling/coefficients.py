"""What HMC knows of Hougaard coefficients: their jumps, their walls and their ridges.

A coefficient that no station needs roams its prior, up to a steep wall at which it starts to
matter. Trajectories cross between the two states rarely; a Metropolis jump does so in one step.
"""

import numpy as np
from scipy.stats import norm

from pymc_maxid.blocks.structure import read_structure
from pymc_maxid.kernels import hougaard
from pymc_maxid.kernels.block_moves import update_coefficients
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.maxid import log_mixture
from pymc_maxid.sampling.block.roles import is_coefficients
from pymc_maxid.sampling.block.state import State, Terms
from pymc_maxid.sampling.target import Target
from pymc_maxid.sampling.variables import Arrays

_STATIONS_AT_A_WALL = 2.0
_WALL_SHARE = 0.3  # of fresh values; the prior alone would never find a record storm


class Coefficients:
    """The free variable `name`, which is the likelihood's coefficients and nothing else."""

    def __init__(self, target: Target, terms: Terms, name: str) -> None:
        self._terms, self.name, self._at = terms, name, target.slices[name]

    def wall_curvature(self, values: Arrays) -> float:
        """Of the log-density, on the Gumbel scale, where a coefficient starts to matter."""
        return _STATIONS_AT_A_WALL / float(self._terms.max_id_parameters(values)["alpha"]) ** 2

    def ridges(self, position: np.ndarray, each_basis: bool) -> np.ndarray:
        """Joint changes (pattern, size) of the coefficients that margins and basis can make up for.

        They are a shift, a stretch, a squeeze of the left tail, and each function's own shift.
        """
        z = position[self._at].reshape(len(self._terms.maxima), -1)
        patterns = [np.ones_like(z), z, np.exp(-z)]
        if each_basis:
            patterns += [np.broadcast_to(row, z.shape) for row in np.eye(z.shape[1])[1:]]
        changes = np.zeros((len(patterns), position.size))
        changes[:, self._at] = np.reshape(patterns, (len(patterns), -1))
        return changes

    def move(self, state: State, rng: np.random.Generator) -> State:
        """Offer every coefficient a fresh value, from its prior or at its wall, then a step."""
        parameters, log_rate = self._terms.max_id_parameters(state.values), state.likelihood()[1]
        alpha, theta = float(parameters["alpha"]), float(parameters["theta"])
        log_basis, logs = np.ascontiguousarray(parameters["basis"]), parameters["coefficients"]
        # At its wall, a coefficient adds 1 to the sum of u S over the year's stations.
        log_u = np.nan_to_num(log_rate - log_mixture(log_basis, logs, alpha), nan=-np.inf)
        walls = np.clip(-log_mixture(log_basis.T.copy(), log_u, alpha), -600.0, 600.0)

        for fresh in (True, False):
            noise = rng.standard_normal(logs.shape)
            if fresh:
                priors = draw_logs(rng, alpha, theta, logs.size).reshape(logs.shape)
                offers = np.where(rng.random(logs.shape) < _WALL_SHARE, walls + noise, priors)
            else:
                offers = logs + noise * (1.5 / alpha) * (alpha / 5.0) ** rng.random(logs.shape)
            both = np.array([logs, offers])
            weights = hougaard.logpdf(both, alpha, theta) + both
            if fresh:
                at_wall = np.log(_WALL_SHARE) + norm.logpdf(both - walls)
                weights -= np.logaddexp(np.log1p(-_WALL_SHARE) + weights, at_wall)
            thresholds = weights[0] - weights[1] - rng.standard_exponential(logs.shape)
            keep, log_rate = update_coefficients(
                log_rate, log_basis, logs, alpha, offers - logs, thresholds
            )
            logs = np.where(keep, offers, logs)
        return state.with_value(self.name, np.exp(logs))


def find_coefficients(target: Target, terms: Terms) -> Coefficients | None:
    """The model's coefficients, if they are Hougaard with the likelihood's alpha and theta."""
    for name in target.coefficients:
        if (
            is_coefficients(target.model[name], terms)
            and read_structure(target.model)[0]["hougaard"]
        ):
            return Coefficients(target, terms, name)
    return None
