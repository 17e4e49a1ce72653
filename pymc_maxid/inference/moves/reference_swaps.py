"""Metropolis swaps of a log-GP basis's reference function, which trajectories never make."""

import numpy as np

from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.distributions.graphs import unaliased
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.model.graph.read import Coefficients
from pymc_maxid.ops.base import Tensor

_SWAPS = 6  # offered between two trajectories; few are accepted, and each costs one likelihood
_GROWTH = 0.4  # sd of the log factor on the variance and range, which differ between references
# Each degree of freedom that the data fix costs a swap acceptance, so large fields get none.
_MOST_VALUES = 400
_SIGNALS = (1.5, 3.0, 6.0)  # signal-to-noise ratios that set what a swap counts as smooth


def can_swap(field: Tensor) -> bool:
    return bool(np.prod(field.type.shape) <= _MOST_VALUES)


class ReferenceSwaps:
    """Makes another function the reference, and reorders the `coefficients` to match.

    The likelihood does not care which is the reference, but the prior does, so each choice is a
    mode. The other functions keep their smooth differences from the two that trade places, which
    the data see, while their fine detail follows the new reference. The map is its own inverse, and
    keeps volume.
    """

    def __init__(self, terms: LogDensities, field: str, coefficients: Coefficients) -> None:
        rv, self._field, self._coefficients = terms.model[field], field, coefficients
        parts, stations = parts_of(rv), rv.type.shape[0]
        scales = [unaliased(parts.variance), unaliased(parts.length_scale)]
        self._scales = sorted({s.name for s in scales if s in terms.model.free_RVs})
        self._involved = sorted(
            {t for name in (field, *self._scales) for t in terms.involving[name]}
        )
        centring = np.eye(stations) - 1.0 / stations
        self._smoothers = [1.0 / stations + parts.process.smooth(centring, s) for s in _SIGNALS]

    def move(self, state: State, rng: np.random.Generator) -> tuple[State, np.ndarray]:
        """The next state, and where each of its functions stood before."""
        role, name = self._coefficients, self._coefficients.rv.name
        labels = np.arange(state.values[self._field].shape[1] + 1)
        for _ in range(_SWAPS):
            field, order = state.values[self._field], np.arange(len(labels))
            new = int(rng.integers(field.shape[1]))
            moved = field - self._smoothers[rng.integers(len(_SIGNALS))] @ field[:, [new]]
            moved[:, new], order[[new, -1]] = -field[:, new], order[[-1, new]]
            # The coefficients' prior is the same in any order.
            ordered = role.by_year(role.by_year(state.values[name])[:, order])
            proposal = state.with_value(self._field, moved).with_value(name, ordered)
            growth = _GROWTH * rng.standard_normal()
            for scale in self._scales:
                proposal = proposal.with_value(
                    scale, np.asarray(state.values[scale] * np.exp(growth))
                )
            gain = proposal.log_density(self._involved) - state.log_density(self._involved)
            if gain + growth * len(self._scales) > -rng.standard_exponential():
                state, labels = proposal, labels[order]
        return state, labels
