"""The Metropolis moves that HMC makes between its trajectories."""

import numpy as np

from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.adaptation import Adaptation
from pymc_maxid.inference.hmc.schedule import Schedule
from pymc_maxid.inference.hmc.state import ChainState
from pymc_maxid.inference.moves.coefficients import CoefficientJumps
from pymc_maxid.inference.moves.reference_swaps import ReferenceSwaps, can_swap
from pymc_maxid.inference.moves.regional import RegionalMoves


class Jumps:
    """Moves of a log-GP basis and of the coefficients, on the variables' own scales."""

    def __init__(
        self,
        target: Target,
        terms: LogDensities,
        coefficients: CoefficientJumps | None,
        regional: RegionalMoves | None,
        adaptation: Adaptation,
        schedule: Schedule,
    ) -> None:
        self._target, self._terms, self._coefficients = target, terms, coefficients
        self._adaptation, self._schedule = adaptation, schedule
        self._regional, self._swaps = regional, None
        for field, basis in target.bases.items():
            if coefficients and basis.has_reference and can_swap(target.model[field]):
                self._swaps = ReferenceSwaps(terms, field, coefficients.role)

    @property
    def can_swap(self) -> bool:
        """Whether a move may reorder the basis functions, and so change the coordinates."""
        return self._swaps is not None

    def move(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        if self._coefficients is None:
            return state
        target, coordinates = self._target, state.coordinates
        point, order = State(self._terms, target.values(state.position)), np.arange(0)
        with np.errstate(all="ignore"):
            if self._swaps and self._schedule.allows_swaps(state.iteration):
                point, order = self._swaps.move(point, rng)
            if self._regional and self._schedule.allows_regional_moves(state.iteration):
                point = self._regional.move(point, rng)
            point = self._coefficients.move(point, rng)
        # A window's positions must share their coordinates, which are soon fitted again anyway.
        if not self._schedule.in_window(state.iteration) and (np.diff(order) < 0).any():
            coordinates = self._adaptation.relabelled(coordinates, order)
        moved = target.position(point.values, target.slack(rng.standard_normal))
        if np.isfinite(moved).all():
            return state._replace(position=moved, coordinates=coordinates)
        # At a tiny alpha a coefficient can overflow on its own scale, where only HMC can follow.
        self._adaptation.install(state.coordinates.fields)
        return state
