"""Stacking of chains that sit in different modes (Yao, Vehtari & Gelman 2022).

How many chains land in a mode says how easy it is to reach, not how probable it is. Stacking
weights the chains instead by how well their mixture predicts each value from the others.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.system.progress import tracked

LEAST_DRAWS = 30  # for the tail that Pareto smoothing fits
_MOST_DRAWS = 200
_PRIOR_COUNT = 1.0  # of a Dirichlet prior, which shares the weight among chains that agree


def _left_out_densities(posterior: Posterior, progressbar: bool) -> np.ndarray:
    """Each chain's log-density of each value given the rest, shape (chain, value), by PSIS."""
    from arviz_stats.base import array_stats  # slow to import

    predictor, observed = (
        predictor_for(posterior.at()),
        posterior.data["maxima"].notnull().to_numpy(),
    )
    chains, draws = posterior.shape
    chosen, result = np.linspace(0, draws - 1, min(draws, _MOST_DRAWS)).astype(int), []
    for chain in tracked(range(chains), "stacking", progressbar):
        logs = np.array([predictor.leave_one_out(chain * draws + i)[observed] for i in chosen]).T
        result.append(logsumexp(array_stats.psislw(logs)[0] + logs, axis=1))
    return np.array(result)


def mixture_weights(log_densities: np.ndarray) -> np.ndarray:
    """The weights (chain,) under which log-densities (chain, value) score best, by EM."""
    densities = softmax(log_densities, axis=0)
    weights = np.full(len(densities), 1.0 / len(densities))
    for _ in range(20_000):
        counts = weights * (densities @ (1.0 / (weights @ densities))) + _PRIOR_COUNT
        weights, before = counts / counts.sum(), weights
        if np.abs(weights - before).max() < 1e-8:
            break
    return weights


def stacking_weights(posterior: Posterior, progressbar: bool) -> np.ndarray:
    """The chains' weights."""
    chains, draws = posterior.shape
    if chains < 2 or draws < LEAST_DRAWS:
        raise ValueError(
            f"Stacking needs at least 2 chains of {LEAST_DRAWS} draws, and this fit has {chains} "
            f"of {draws}. Fit again with more."
        )
    return mixture_weights(_left_out_densities(posterior, progressbar))


def weighted_choice(weights: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The chain and draw of as many draws as can be kept, without repeats, in these proportions."""
    counts = np.rint(draws * weights / weights.max()).astype(int)
    kept = [np.linspace(0, draws - 1, count).astype(int) for count in counts]
    return np.repeat(np.arange(len(weights)), counts), np.concatenate(kept)
