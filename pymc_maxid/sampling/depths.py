"""Metropolis moves of a log-GP basis's variance, together with the depths of unused functions.

At a station, the likelihood hardly notices functions that lie far below the largest. They are
most of the field, so they pin the variance, and it pins them. Stretching only those depths, and
the variance with them, frees both. The reference's mean depth is tied to the range in the same way.
"""

import numpy as np

from pymc_maxid.kernels.basis import with_reference
from pymc_maxid.sampling.block.state import State, Terms

_SHALLOWEST = (1.5, 5.0)  # the range of the depth, in log K, beyond which stretching starts
_REFERENCE_GROWTH = 0.25
_ROUNDS = 2

# A new field, the log of the Jacobian, and the logs of the factors on the variance and the range.
type Proposal = tuple[np.ndarray, float, tuple[float, ...]]


def _stretch_depths(field: np.ndarray, rng: np.random.Generator) -> Proposal:
    logs, start = with_reference(field), rng.uniform(*_SHALLOWEST)
    depths = logs.max(axis=1, keepdims=True) - logs
    # The move keeps this count, so the way back is as likely as the way there.
    deep = int((depths > start).sum())
    growth = rng.standard_normal() / np.sqrt(field.size - deep + 4.0)
    depths += np.expm1(growth) * np.maximum(depths - start, 0.0)
    return depths[:, -1:] - depths[:, :-1], deep * growth, (2.0 * growth * deep / field.size,)


def _sink_reference(field: np.ndarray, rng: np.random.Generator) -> Proposal:
    growth = _REFERENCE_GROWTH * rng.standard_normal()
    return field + np.expm1(growth) * field.mean(), growth, (growth, growth)


class Depths:
    """Moves the log-GP basis `field` and its `scales`: the variance, and the range if given."""

    def __init__(self, field: str, scales: list[str]) -> None:
        self._field, self._scales = field, scales

    def move(self, state: State, rng: np.random.Generator) -> State:
        involved = sorted(
            {t for n in (self._field, *self._scales) for t in state.terms.involving[n]}
        )
        for propose in (_stretch_depths, _sink_reference) * _ROUNDS:
            field, gain, log_factors = propose(state.values[self._field], rng)
            proposal = state.with_value(self._field, field)
            for name, log_factor in zip(self._scales, log_factors, strict=False):
                scaled = np.asarray(state.values[name] * np.exp(log_factor))
                proposal, gain = proposal.with_value(name, scaled), gain + log_factor
            gain += proposal.log_density(involved) - state.log_density(involved)
            if gain > -rng.standard_exponential():
                state = proposal
        return state


def find_depths(terms: Terms, fields: list[str]) -> list[Depths]:
    """The moves for each of these bases whose variance is a free variable."""
    found = []
    for name in fields:
        scales = terms.model[name].owner.inputs[3:5]
        if scales[0] in terms.model.free_RVs:
            found.append(Depths(name, [rv.name for rv in scales if rv in terms.model.free_RVs]))
    return found
