"""How long a fit samples, where the caller leaves that open."""

import numpy as np

from pymc_maxid.model.families.family import Lengths
from pymc_maxid.model.graph.read import Reading

CHAINS = 2
# With a learnt basis on a large network each chain stays in one mode, so more chains beat longer
# ones. These are the lengths and the number of chains, after Laplace's method and otherwise.
_SHORT_AFTER_LAPLACE, _SHORT = (Lengths(150, 250), 4), (Lengths(75, 160), 8)

_BLOCK = Lengths(1000, 10_000, 30)  # the paper's 40,000 iterations
_LEARNT_BASIS = Lengths(800, 400)  # its functions take long to settle
# Given independent draws of the margins, nested chains give nearly independent draws too.
_AFTER_LAPLACE, _LEARNT_AFTER_LAPLACE = Lengths(200, 100), Lengths(200, 300)
_LONGEST_EXTENSION = 4  # times the default number of draws
_CHEAP_DRAWS = 1600  # in a chain; unless the network is large, they take a few minutes
_SMALL = 3000  # values
_TINY = 5  # stations; so few leave the fields' variances to their priors, which makes a funnel
# Draws in each chain: fewer on a large network, where they take time and memory.
_LAPLACE_DRAWS = 200, 500
_LAPLACE_NUMBERS = 1_750_000  # draws in a chain times stations, between those limits


def lengths_for(reading: Reading, sampler: str, has_chains: bool) -> Lengths:
    stations, is_learnt = reading.maxima.shape[1], reading.learnt_field is not None
    if sampler == "block":
        return _BLOCK
    if not has_chains:
        return Lengths(int(np.clip(_LAPLACE_NUMBERS // stations, *_LAPLACE_DRAWS)), 0)
    if sampler == "laplace":
        lengths = _LEARNT_AFTER_LAPLACE if is_learnt else _AFTER_LAPLACE
    else:
        lengths = _LEARNT_BASIS if is_learnt else reading.family.lengths
    if np.isfinite(reading.maxima).sum() >= _SMALL:
        return lengths
    # Under weak data the curvature varies widely, but steps cost little: take more, and shorter.
    thin = 2 if is_learnt and sampler != "laplace" else 1
    return lengths._replace(thin=thin, target_accept=0.99 if stations <= _TINY else 0.95)


def short_chains(sampler: str) -> tuple[Lengths, int]:
    return _SHORT_AFTER_LAPLACE if sampler == "laplace" else _SHORT


def most_draws(default: int, reading: Reading) -> int:
    """In each chain of a fit that goes on past its `default` draws to converge."""
    return max(_LONGEST_EXTENSION * default, 0 if reading.is_large else _CHEAP_DRAWS)
