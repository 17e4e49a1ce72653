"""nutpie's NUTS transitions under a metric and a step size that the caller holds.

nutpie cannot resume a run or take a metric, but its normalising-flow mode lets Python supply
the change of variables. Used with no tuning, it is a plain Markov kernel, so a chain can be run
in short pieces and saved between them.
"""

import dataclasses
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
from nutpie import _lib
from nutpie.compiled_pyfunc import PyFuncModel, from_pyfunc

from pymc_maxid.sampling.hmc import DIVERGENCE, Density

# ArviZ's name for each of nutpie's statistics that a fit keeps.
_STATS = {
    "lp": "logp",
    "energy": "energy",
    "diverging": "diverging",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}


@dataclasses.dataclass(frozen=True)
class _Flow:
    """The identity, in the protocol of nutpie's flows."""

    density: Density
    transformation_id: int = 0

    def init_from_transformed_position(self, position: np.ndarray) -> tuple[Any, ...]:
        logp, gradient = self.density(position)
        return logp, 0.0, position, gradient, gradient

    def init_from_untransformed_position(self, position: np.ndarray) -> tuple[Any, ...]:
        logp, gradient = self.density(position)
        return logp, 0.0, gradient, position, gradient

    def inv_transform(self, position: np.ndarray, gradient: np.ndarray) -> tuple[Any, ...]:
        return 0.0, position, gradient


class _FlowModel(PyFuncModel):
    def _make_model(self, init_mean: Any) -> Any:
        return _lib.PyModel(
            self._make_logp_func,
            self._make_expand_func,
            self._variables,
            self.n_dim,
            dim_sizes=self._dim_sizes,
            coords={},
            init_point_func=self._make_initial_points,
            transform_adapter=lambda *_, **__: _Flow(self._make_logp_func()),
        )


def run_nuts(
    density: Density, size: int, draws: int, step_size: float, depths: tuple[int, int], seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draws (draw, size) and their statistics, from the origin and with a unit metric.

    `density` gives the log-density and its gradient; where they are not finite, the trajectory
    counts as divergent.
    """
    plain = from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda position: {"position": position},
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=lambda _: np.zeros(size),
    )
    background = nutpie.sample(
        _FlowModel(**vars(plain)),
        draws=draws,
        tune=0,
        chains=1,
        seed=seed,
        adaptation="flow",
        step_size_adapt_method=repr(float(step_size)),
        mindepth=depths[0],
        maxdepth=depths[1],
        max_energy_error=DIVERGENCE,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        trace = background.wait()
    except KeyboardInterrupt:
        background.cancel()
        raise
    positions, stats = (pa.record_batch(batches[0]) for batches in trace.get_arrow_trace())
    return (
        positions["position"].flatten().to_numpy().reshape(draws, size),
        {name: stats[theirs].to_numpy(zero_copy_only=False) for name, theirs in _STATS.items()},
    )
