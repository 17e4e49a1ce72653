"""PyMC's No-U-Turn sampler (Hoffman & Gelman 2014), under a unit metric and a given step size.

The chain that calls it does the tuning, and so can be saved and continued.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Op

from pymc_maxid.inference.hmc.transition import Density
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.python_mode import PYTHON

# ArviZ's name for each of PyMC's statistics that a fit keeps.
_STATS = {
    "lp": "model_logp",
    "energy": "energy",
    "diverging": "diverging",
    "n_steps": "tree_size",
    "tree_depth": "depth",
    "reached_max_treedepth": "reached_max_treedepth",
    "acceptance_rate": "mean_tree_accept",
}


class _DensityOp(Op):
    """The value and the gradient of whichever `density` it holds."""

    itypes, otypes = [pt.dvector], [pt.dscalar, pt.dvector]
    density: Density

    def perform(self, node: Any, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        storage[0][0], storage[1][0] = map(np.asarray, self.density(inputs[0]))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        return [cotangents[0] * outputs[1]]


class Nuts:
    """Transitions of a vector of this `size`."""

    def __init__(self, size: int) -> None:
        self._target, self._origin, self._step_size = _DensityOp(), {"y": np.zeros(size)}, 0.0
        with pm.Model(model=None):
            pm.Potential("target", self._target(pm.Flat("y", shape=size))[0])
            self._step = pm.NUTS(
                max_treedepth=8,
                early_max_treedepth=6,
                scaling=np.ones(size),
                adapt_step_size=False,
                step_rand=lambda *_, **__: self._step_size,
                initial_point=self._origin,
                compile_kwargs={"mode": PYTHON},
            )

    def transition(
        self, density: Density, step_size: float, is_tuning: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """One draw from the origin, and its statistics for ArviZ."""
        self._target.density, self._step_size = density, step_size
        self._step.reset_tuning()  # another chain may have used it last
        self._step.setup_chain(rng.spawn(1)[0], 0, 0)
        if not is_tuning:
            self._step.stop_tuning()
        with np.errstate(all="ignore"):
            point, (stats,) = self._step.step(self._origin)
        own = {name: stats[theirs] for name, theirs in _STATS.items()}
        return point["y"], own | {"step_size": step_size}
