"""Metropolis moves of a log-GP basis that trajectories make slowly or never."""

from typing import NamedTuple

import numpy as np

from pymc_maxid.distributions.field import process_of
from pymc_maxid.kernels.basis import with_reference
from pymc_maxid.sampling.block.state import State, Terms

_ROUNDS = 2
_SHALLOWEST = (1.5, 5.0)  # the range of the depth, in log K, beyond which stretching starts
_REFERENCE_GROWTH, _SWAP_GROWTH = 0.25, 0.4
# Each degree of freedom that the data fix costs a swap acceptance, so large fields get none.
_MOST_VALUES_TO_SWAP, _SWAPS_A_ROUND = 400, 3
_SIGNALS = (1.5, 3.0, 6.0)  # signal-to-noise ratios that set what a swap counts as smooth


class _Proposal(NamedTuple):
    field: np.ndarray
    log_jacobian: float
    log_factors: tuple[float, float]  # on the prior's variance and range
    order: np.ndarray | None = None  # of the coefficients' columns


class BasisMoves:
    """Moves the basis `field` with its variance and range, and the free `coefficients` if any."""

    def __init__(self, terms: Terms, field: str, coefficients: str | None) -> None:
        rv, self._field, self._coefficients = terms.model[field], field, coefficients
        free = [s.name if s in terms.model.free_RVs else None for s in rv.owner.inputs[3:5]]
        self._scales = free if free[0] != free[1] else [None, None]
        moved = filter(None, (field, *self._scales))
        self._involved = sorted({term for name in moved for term in terms.involving[name]})
        self._stretches = [self._stretch_depths, self._sink_reference] if self._scales[0] else []
        self._swaps, self.can_swap = [], False
        if coefficients and np.prod(rv.type.shape) <= _MOST_VALUES_TO_SWAP:
            process, stations = process_of(rv.owner.inputs), rv.type.shape[0]
            centring = np.eye(stations) - 1.0 / stations
            self._smoothers = [1.0 / stations + process.smooth(centring, s) for s in _SIGNALS]
            self._swaps, self.can_swap = [self._swap_reference] * _SWAPS_A_ROUND, True

    @staticmethod
    def _stretch_depths(field: np.ndarray, rng: np.random.Generator) -> _Proposal:
        """Stretch how far functions lie below a station's largest, and the variance with them.

        The likelihood hardly notices those far below. They are most of the field, so they pin
        the variance, and it pins them.
        """
        logs, start = with_reference(field), rng.uniform(*_SHALLOWEST)
        depths = logs.max(axis=1, keepdims=True) - logs
        # The move keeps this count, so the way back is as likely as the way there.
        deep = int((depths > start).sum())
        growth = rng.standard_normal() / np.sqrt(field.size - deep + 4.0)
        depths += np.expm1(growth) * np.maximum(depths - start, 0.0)
        moved = depths[:, -1:] - depths[:, :-1]
        return _Proposal(moved, deep * growth, (2.0 * growth * deep / field.size, 0.0))

    @staticmethod
    def _sink_reference(field: np.ndarray, rng: np.random.Generator) -> _Proposal:
        """Scale the reference's mean depth, with the variance and the range that it is tied to."""
        growth = _REFERENCE_GROWTH * rng.standard_normal()
        return _Proposal(field + np.expm1(growth) * field.mean(), growth, (growth, growth))

    def _swap_reference(self, field: np.ndarray, rng: np.random.Generator) -> _Proposal:
        """Make another function the reference. The map is its own inverse, and keeps volume.

        The likelihood does not care which is the reference, but the prior does, so each choice is
        a mode. The other functions keep their smooth differences from the two that trade places,
        which the data see, while their fine detail follows the new reference.
        """
        new, order = int(rng.integers(field.shape[1])), np.arange(field.shape[1] + 1)
        moved = field - self._smoothers[rng.integers(len(_SIGNALS))] @ field[:, [new]]
        moved[:, new], order[[new, -1]] = -field[:, new], order[[-1, new]]
        growth = _SWAP_GROWTH * rng.standard_normal()
        return _Proposal(moved, 0.0, (growth, growth), order)

    def move(self, state: State, rng: np.random.Generator, swap: bool) -> tuple[State, np.ndarray]:
        """The next state, and where each of its functions stood before any `swap`."""
        labels = np.arange(state.values[self._field].shape[1] + 1)
        for propose in (self._stretches + (self._swaps if swap else [])) * _ROUNDS:
            field, gain, log_factors, order = propose(state.values[self._field], rng)
            proposal = state.with_value(self._field, field)
            for name, log_factor in zip(self._scales, log_factors, strict=True):
                if name and log_factor:
                    scaled = np.asarray(state.values[name] * np.exp(log_factor))
                    proposal, gain = proposal.with_value(name, scaled), gain + log_factor
            if self._coefficients and order is not None:
                # Their prior is the same in any order.
                ordered = np.ascontiguousarray(state.values[self._coefficients][:, order])
                proposal = proposal.with_value(self._coefficients, ordered)
            gain += proposal.log_density(self._involved) - state.log_density(self._involved)
            if gain > -rng.standard_exponential():
                state, labels = proposal, labels if order is None else labels[order]
        return state, labels
