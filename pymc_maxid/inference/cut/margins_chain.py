"""The first stage of a cut posterior by a Markov chain, where Laplace's method will not do.

The chain moves under the likelihood of independent stations. A copy of each state is widened for
the years that stations share: by the `Sandwich`, or for margins of other forms by `reweighting`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.inference.cut.reweighting import reweighting
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.draws import UNWIDENED, prefixed
from pymc_maxid.inference.hmc.gradient_chain import GradientChain
from pymc_maxid.inference.hmc.state import ChainState
from pymc_maxid.inference.laplace import method as laplace
from pymc_maxid.inference.laplace.roles import NotLatentGaussian
from pymc_maxid.model.graph.variables import Arrays, stacked

_MOST_TRIES = 10  # of fresh year weights for one draw


class MarginsChain(GradientChain):
    """A `GradientChain` on a model with no dependence, whose draws are widened."""

    def __init__(self, model: pm.Model, data: xr.Dataset, **settings: Any) -> None:
        super().__init__(Target(model, weighted=True), one_by_one=True, **settings)
        self._data = data

    @cached_property
    def _widening(self) -> Callable[[ChainState, np.random.Generator], Arrays | None]:
        """From a state to its widened variables; None if that fails."""
        try:
            widen = laplace.widening(self.target, self._data)
        except (NotLatentGaussian, laplace.Failure):
            return reweighting(self, self.target, positions(self._data))
        return lambda state, rng: widen(self.values(state), rng)

    def advance(
        self, state: ChainState, rng: np.random.Generator
    ) -> tuple[ChainState, Arrays, Arrays]:
        state, own, stats = super().advance(state, rng)
        if not own:
            return state, own, stats
        # A failed try is never kept. If all fail, the chain's own draw is, and is marked.
        tries = (self._widening(state, rng) for _ in range(_MOST_TRIES))
        widened = next(filter(None, tries), None)
        draws = own | prefixed(UNWIDENED, own) | stacked([widened or {}])
        return state, draws, stats | {"unweighted": np.array([widened is None])}
