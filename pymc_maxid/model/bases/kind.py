"""What a kind of basis provides.

A saved fit is read without PyMC, so whatever declares, reads or starts a model imports it itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.kernels import vecchia
from pymc_maxid.model.structure.expressions import Basis, Expression

if TYPE_CHECKING:
    from pymc_maxid.distributions.gaussian_field import FieldStart
    from pymc_maxid.ops.base import Tensor
    from pymc_maxid.ops.label import Block

_SIMULATION_NEIGHBOURS = 60


class Guess(Protocol):
    """Collects starting values. A tensor with no free variable behind it is passed over."""

    def set(self, tensor: Tensor, value: float) -> None: ...

    def set_field(self, field: Tensor, start: FieldStart) -> None: ...


@dataclass(frozen=True)
class Truth:
    """The network and the parameters that data are simulated from; see `mx.simulate`."""

    data: xr.Dataset
    rng: np.random.Generator
    extent: float
    alpha: float
    theta: float
    knots: Any
    bandwidth: float | None
    variance: float
    length_scale: float
    smoothness: float
    nugget: float
    stretch: tuple[float, float]
    power: float

    def fields(self, count: int) -> np.ndarray:
        """Independent Gaussian fields (station, count) of unit variance."""
        places = positions(self.data)
        noise = self.rng.standard_normal((len(places), count))
        process = self.length_scale, places, self.smoothness, _SIMULATION_NEIGHBOURS
        return vecchia.correlate(noise, *process)


@dataclass(frozen=True)
class BasisKind(Basis):
    """An instance is the expression that a fit saves. The class knows the rest.

    Attributes
    ----------
    default_count : int
        The number of functions in a preset.
    takes_knots : bool
    """

    default_count: ClassVar[int]
    takes_knots: ClassVar[bool] = False

    @classmethod
    def read(cls, block: Block, read: Callable[[Tensor], Expression]) -> BasisKind | None:
        """The expression for a block of this kind; None if its parts were changed past that."""
        raise NotImplementedError

    @classmethod
    def declare(
        cls, data: xr.Dataset, prior: Callable[..., Tensor], knots: Any, process: dict[str, Any]
    ) -> Tensor:
        """The basis ``K`` of a preset, in the model in context."""
        raise NotImplementedError

    @classmethod
    def start(cls, block: Block, maxima: np.ndarray, guess: Guess) -> None:
        """Suggest starting values for the block's parts."""
        raise NotImplementedError

    @classmethod
    def simulate(cls, truth: Truth, count: int) -> tuple[np.ndarray, dict[str, float]]:
        """log K (station, basis), and its parameters under their names in a fit."""
        raise NotImplementedError


def declare_basis(name: str, log_weights: Tensor, block: Block) -> Tensor:
    """The model's variable `name`: the normalised weights, labelled as the result of `block`."""
    import pymc as pm
    import pytensor.tensor as pt

    from pymc_maxid.ops.label import labelled

    basis = labelled(pt.special.softmax(log_weights, axis=1), block)
    return pm.Deterministic(name, basis, dims=("station", "basis"))
