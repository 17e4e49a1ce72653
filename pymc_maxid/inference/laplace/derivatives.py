"""A margin's value with the steps that made it, and its derivatives by the chain rule.

Arrays are (draw, duration, year, station), with the length 1 wherever nothing varies. The chain
rule runs in reverse (Griewank & Walther 2008), so that a gradient is summed over the years and the
durations as soon as it reaches a part that they all share.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_maxid.kernels.functions import ELEMENTWISE, SLOPES

DURATION, YEAR = 1, 2


class Margin(NamedTuple):
    """A leaf with its `slopes` by own coordinate, or the function `op` of some `parts`."""

    value: np.ndarray
    slopes: Mapping[int, Any] = {}
    op: str = ""
    parts: Sequence["Margin"] = ()

    def walk(
        self, weight: np.ndarray, axes: tuple[int, ...]
    ) -> Iterator[tuple["Margin", np.ndarray]]:
        """Each step with the gradient in its value, given this one's, summed over shared `axes`."""
        if shared := tuple(i for i in axes if self.value.shape[i] < weight.shape[i]):
            weight = weight.sum(axis=shared, keepdims=True)
        yield self, weight
        factors = SLOPES[self.op](self.value, *(p.value for p in self.parts)) if self.op else ()
        for part, factor in zip(self.parts, factors, strict=True):
            if part.slopes or part.parts:
                yield from part.walk(weight if self.op == "add" else weight * factor, axes)

    def bend(self) -> np.ndarray:
        """The second derivative of a function of one part."""
        x = self.parts[0].value
        step = 1e-5 * (np.abs(x) + 1e-2)
        up, down = (SLOPES[self.op](ELEMENTWISE[self.op](y), y)[0] for y in (x + step, x - step))
        return (up - down) / (2.0 * step)


def applied(op: str, parts: Sequence[Margin]) -> Margin:
    value = ELEMENTWISE[op](*(part.value for part in parts))
    return (
        Margin(value, {}, op, parts) if any(p.slopes or p.parts for p in parts) else Margin(value)
    )


def pulled_back(
    size: int,
    margins: Sequence[Margin],
    gradient: Sequence[np.ndarray],
    axes: tuple[int, ...] = (DURATION, YEAR),
) -> np.ndarray:
    """From gradients in the margins to those (own, ...) in the own coordinates, summed over `axes`.

    The gradients have one shape, which the margins broadcast to. `size` counts the coordinates.
    """
    own = np.zeros((size, *(1 if i in axes else n for i, n in enumerate(gradient[0].shape))))
    for margin, by_value in zip(margins, gradient, strict=True):
        for step, weight in margin.walk(by_value, axes):
            for index, slope in step.slopes.items():
                own[index] += (weight * slope).sum(axis=axes, keepdims=True)
    return own
