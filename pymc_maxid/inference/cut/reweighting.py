"""Year weights for margins of any form, which `sandwich` cannot take. Only gradients are needed.

A draw x is carried to where the weighted posterior has the slope that the plain one has at x. For
normal distributions that shifts a draw along with the mean. The posterior's own width is kept
whole, so differences between stations come out somewhat too wide.
"""

from collections.abc import Callable

import numpy as np

from pymc_maxid.inference import year_weights
from pymc_maxid.inference.conjugate_gradients import conjugate_gradients
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.gradient_chain import GradientChain
from pymc_maxid.inference.hmc.state import ChainState
from pymc_maxid.inference.hmc.transition import Density
from pymc_maxid.inference.laplace.roles import spread_parents
from pymc_maxid.kernels import gev
from pymc_maxid.model.graph.variables import Arrays

_MOST_STEPS, _MOST_HALVINGS = 30, 20
_ARRIVED = 0.5  # the slope that may be left, under a metric in which the posterior is about 1 wide
# The weighted posterior likes the shifted draw better than the old one, give or take a few nats. A
# point that is far worse has only the slope in common with a draw.
_FAR_WORSE = 10.0


def _newton_step(
    density: Density, y: np.ndarray, gradient: np.ndarray, uphill: np.ndarray
) -> np.ndarray:
    def times_curvature(direction: np.ndarray) -> np.ndarray:
        size = 1e-5 / np.linalg.norm(direction)
        return (gradient - density(y + size * direction[:, 0])[1])[:, None] / size

    step = conjugate_gradients(times_curvature, np.copy, uphill[:, None], 0.1)[:, 0]
    return step if step.any() else uphill


def shifted(density: Density, slope: np.ndarray) -> np.ndarray | None:
    """The point near 0 where `density` has this `slope`, by Newton's method; None if that fails."""
    y = np.zeros_like(slope)
    first, gradient = density(y)
    logp = first
    for _ in range(_MOST_STEPS):
        if np.linalg.norm(gradient - slope) < _ARRIVED:
            return y
        try:
            step = _newton_step(density, y, gradient, gradient - slope)
        except np.linalg.LinAlgError:
            return None
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            offer = density(y + share * step)
            if offer[0] - logp > share * slope @ step and offer[0] > first - _FAR_WORSE:
                y, (logp, gradient) = y + share * step, offer
                break
        else:
            return None
    return None


def reweighting(
    chain: GradientChain, target: Target, places: np.ndarray
) -> Callable[[ChainState, np.random.Generator], Arrays | None]:
    """The function from a state of the `chain` to its variables under fresh weights, or None."""
    reading = target.reading
    margins = target.function({name: reading.inputs[name] for name in gev.MARGINS})
    # Variances and ranges stay, or they would take the weights' noise for signal.
    every = np.arange(target.size)
    held = [i for rv in spread_parents(reading) for i in every[target.slices[rv.name]]]

    def reweighted(state: ChainState, rng: np.random.Generator) -> Arrays | None:
        position, metric = state.position, state.coordinates.metric
        residuals = -gev.to_log_t(reading.maxima, *margins(target.values(position)).values())
        weights = year_weights.positive_weights(residuals, places, rng)
        # Moves at right angles to these directions leave the held coordinates as they are.
        pulls = [metric.pull(np.eye(1, target.size, i)[0]) for i in sorted(held)]
        across = np.linalg.qr(np.reshape(pulls, (-1, target.size)).T)[0]
        whole = chain.density(position, metric)

        def along(y: np.ndarray) -> np.ndarray:
            return y - across @ (y @ across)

        def density(y: np.ndarray) -> tuple[float, np.ndarray]:
            logp, gradient = whole(along(y))
            return logp, along(gradient)

        slope = density(np.zeros(target.size))[1]
        with target.weighted_by(weights):
            y = shifted(density, slope)
        return None if y is None else target.values(position + metric.push(along(y)))

    return reweighted
