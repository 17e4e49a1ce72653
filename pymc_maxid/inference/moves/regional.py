"""Metropolis moves that raise or lower one log-basis function over a part of the network.

The warm-up shortens a function's steps wherever it has just mattered. Under trajectories alone, one
that rises is then held and one that sinks is not, and the basis's variance comes out too low. These
moves do not depend on what the warm-up has learnt, so they let such a function go again.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from pymc_maxid.distributions.gaussian_field import Process, parts_of
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.movable import is_basis
from pymc_maxid.inference.density.target import Target

_CELLS = (1, 2, 3, 6, 12, 24)  # of the divisions that one move goes through
_CHOICES = 16  # divisions with each number of cells
_STEPS = 0.15, 2.0  # the least and greatest, in the prior's sd given the rest of the function

# Since bumps move a function where it is unused, trajectories need not, and then meet fewer walls.
# This is added to the information on every value, and about doubles their step.
EXTRA_INFORMATION = 0.2


class _Division(NamedTuple):
    """Each station's cell, and one bump (station, cell) in each."""

    labels: np.ndarray
    bumps: np.ndarray


class _Offers(NamedTuple):
    """The bumps of one division, in as many turns as there are functions.

    Attributes
    ----------
    steps : (turn, cell, basis - 1)
        The heights of the bumps in the free fields.
    lifts : (turn, cell, basis)
        The same in the log-basis functions, of which one moves in each cell.
    couplings : (turn, cell, cell)
        The prior's precision between the steps of a turn.
    allowances : (turn, cell)
        How much a step may lose in the likelihood and along the prior's slope, and still be taken.
    """

    steps: np.ndarray
    lifts: np.ndarray
    couplings: np.ndarray
    allowances: np.ndarray


def _divisions(process: Process, count: int) -> list[_Division]:
    """Cells about random stations. A bump is the prior's answer to an even push on its cell."""
    rng, places = np.random.default_rng(count), np.unique(process.positions, axis=0)
    root, count = process.precision_root(process.typical_range), min(count, len(places))
    precision, divisions = (root.T @ root).tocoo(), []
    for _ in range(_CHOICES if count > 1 else 1):
        labels = vq(process.positions, rng.choice(places, count, replace=False))[0]
        inside = labels[precision.row] == labels[precision.col]
        within = csr_array((precision.data * inside, precision.coords), shape=precision.shape)
        heights = spsolve(within, np.ones(len(labels)))
        divisions.append(_Division(labels, heights[:, None] * np.eye(count)[labels]))
    return divisions


def _accepted_in_turn(margins: np.ndarray, couplings: np.ndarray) -> np.ndarray:
    """Which steps keep a positive margin, as each one taken lowers the others' by its couplings."""
    accepted = np.zeros(len(margins), bool)
    for cell in range(len(margins)):
        if margins[cell] > 0.0:
            accepted[cell], margins = True, margins - couplings[cell]
    return accepted


class RegionalMoves:
    """Moves the `field` of a log-GP basis, which must suit `movable.is_basis`.

    `rises` are those of its `BasisTransform`.
    """

    def __init__(self, terms: LogDensities, field: str, rises: np.ndarray) -> None:
        self._terms, self._field, self._rises = terms, field, rises
        self._parts = parts_of(terms.model[field])
        self._divisions = [_divisions(self._parts.process, count) for count in _CELLS]

    def _offers(self, gram: np.ndarray, rng: np.random.Generator) -> _Offers:
        """`gram` (cell, cell) is the prior's precision between a division's bumps."""
        count, cells = len(self._rises), len(gram)
        sizes = rng.standard_normal((count, cells)) / np.sqrt(np.diag(gram) + 1e-300)
        sizes *= np.exp(rng.uniform(*np.log(_STEPS), size=sizes.shape))
        functions = rng.permuted(np.tile(np.arange(count)[:, None], cells), axis=0)
        units = (sizes / np.linalg.norm(self._rises, axis=1)[functions])[..., None]
        steps = units * self._rises[functions]
        couplings = gram * (steps @ steps.mT)
        allowances = rng.standard_exponential(sizes.shape) - 0.5 * couplings.diagonal(0, 1, 2)
        return _Offers(steps, units * np.eye(count)[functions], couplings, allowances)

    def move(self, state: State, rng: np.random.Generator) -> State:
        """Offer every function a bump in every cell of several divisions."""
        terms, field = self._terms, state.values[self._field]
        mean, variance, length_scale = terms.field_prior(self._field, state.values)
        root = self._parts.process.precision_root(length_scale) / np.sqrt(variance)
        given, factors = terms.parameters(state.values), terms.reading.family.factors
        logs, current = given["basis"], state.likelihood().logp.sum(axis=0)
        for choices in self._divisions:
            labels, bumps = choices[rng.integers(len(choices))]
            white = root @ bumps
            gram, slopes = white.T @ white, white.T @ (root @ (field - mean))
            taken = np.zeros_like(slopes)
            for steps, lifts, couplings, allowances in zip(*self._offers(gram, rng), strict=True):
                # A cell's likelihood involves its own stations only, so one pass serves them all.
                offer = logs + bumps @ lifts
                offered = factors.terms_given(terms.maxima, given | {"basis": offer}).logp.sum(0)
                gains = np.bincount(labels, offered - current, len(gram))
                gains -= np.vecdot(slopes + gram @ taken, steps)
                keep = _accepted_in_turn(gains + allowances, couplings)
                taken += keep[:, None] * steps
                moved = keep[labels]
                logs = np.where(moved[:, None], offer, logs)
                current = np.where(moved, offered, current)
            field = field + bumps @ taken
        return state.with_value(self._field, field)


def find_regional_moves(target: Target, terms: LogDensities) -> RegionalMoves | None:
    """The moves of a learnt basis, if it can take them and its likelihood is cheap."""
    for field, basis in target.bases.items():
        if not target.reading.is_large and is_basis(target.model[field], terms):
            return RegionalMoves(terms, field, basis.rises)
    return None
