"""Basis functions that are normalised Gaussian densities at knots (Reich & Shaby 2012)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import distances, even_knots, positions
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels.basis import gaussian_log_weights
from pymc_maxid.model.bases.kind import BasisKind, Guess, Truth, declare_basis
from pymc_maxid.model.structure.expressions import Context, Expression

if TYPE_CHECKING:
    from pymc_maxid.ops.base import Tensor
    from pymc_maxid.ops.label import Block


def GaussianBasis(name: str, data: xr.Dataset, knots: Any = None, *, bandwidth: Any) -> Tensor:
    """Basis functions that are normalised Gaussian densities at knots (Reich & Shaby 2012).

    Parameters
    ----------
    name : str
    data : xarray.Dataset
        Gives the stations' coordinates.
    knots : table of coordinates, GeoDataFrame or path, optional
        By default, as many as the model's ``basis`` dimension, laid evenly over the stations.
    bandwidth : scalar or function
        The densities' standard deviation, in km. A function is given the usual distance between
        neighbouring knots, in km, and returns it.

    Returns
    -------
    TensorVariable, shape (station, basis)
        Rows sum to one.

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data, n_basis=6)):
    ...     K = mx.GaussianBasis("K", data, bandwidth=pm.HalfNormal("bandwidth", 100))

    References
    ----------
    Reich & Shaby (2012). A hierarchical max-stable spatial model for extreme precipitation. Annals
    of Applied Statistics 6, 1430-1451.
    """
    import pytensor.tensor as pt

    from pymc_maxid.model.blocks.spatial import basis_count, declared, model_of
    from pymc_maxid.ops.label import Block

    model = model_of(data)
    centres = _centres(data, knots, lambda: basis_count(model))
    if "basis" not in model.coords:
        model.add_coord("basis", np.arange(len(centres)))
    if len(centres) != basis_count(model):
        raise ValueError(
            f"There are {len(centres)} knots but {basis_count(model)} basis functions. "
            f"Use n_basis={len(centres)}."
        )
    given = bandwidth(_spacing(centres)) if callable(bandwidth) else bandwidth
    bandwidth = declared(f"{name}_bandwidth", given)
    weights = gaussian_log_weights(pt.constant(distances(positions(data), centres) ** 2), bandwidth)
    block = Block(Gaussian.kind, {"knots": centres.tolist()}, {"bandwidth": bandwidth})
    return declare_basis(name, weights, block)


@dataclass(frozen=True)
class Gaussian(BasisKind):
    """Densities at `knots`, which are positions (basis, 3) in km."""

    kind = "gaussian-basis"
    takes_knots = True
    default_count = 25
    knots: np.ndarray
    bandwidth: Expression

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        squares = at.remembered("knots", lambda: distances(at.positions, self.knots) ** 2)
        return gaussian_log_weights(squares, self.bandwidth.evaluate(at, draws))

    @classmethod
    def read(cls, block: Block, read: Callable[[Tensor], Expression]) -> Gaussian | None:
        bandwidth = block.parts["bandwidth"]
        return None if bandwidth.ndim else cls(np.array(block.details["knots"]), read(bandwidth))

    @classmethod
    def declare(
        cls, data: xr.Dataset, prior: Callable[..., Tensor], knots: Any, process: dict[str, Any]
    ) -> Tensor:
        def bandwidth(spacing: float) -> Tensor:
            return prior("K_bandwidth", log_knot_spacing=np.log(spacing))

        return GaussianBasis("K", data, knots, bandwidth=bandwidth)

    @classmethod
    def start(cls, block: Block, maxima: np.ndarray, guess: Guess) -> None:
        """The bandwidth starts at the knots' spacing."""
        guess.set(block.parts["bandwidth"], _spacing(np.array(block.details["knots"])))

    @classmethod
    def simulate(cls, truth: Truth, count: int) -> tuple[np.ndarray, dict[str, float]]:
        centres = _centres(truth.data, truth.knots, lambda: count)
        bandwidth = truth.bandwidth or truth.extent / np.sqrt(2.0 * len(centres))
        squares = distances(positions(truth.data), centres) ** 2
        return gaussian_log_weights(squares, bandwidth), {"K_bandwidth": bandwidth}


def _centres(data: xr.Dataset, knots: Any, count: Callable[[], int]) -> np.ndarray:
    return positions(even_knots(data, count()) if knots is None else as_sites(knots, data))


def _spacing(centres: np.ndarray) -> float:
    """The median distance from a knot to its nearest neighbour, in km."""
    return max(float(np.median(np.sort(distances(centres), axis=1)[:, 1 % len(centres)])), 1e-3)
