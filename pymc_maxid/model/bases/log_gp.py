"""Basis functions that are normalised log-Gaussian processes (Bopp, Shaby & Huser 2020)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from pymc_maxid.kernels.basis import contrasts, with_reference
from pymc_maxid.model.bases.kind import BasisKind, Guess, Truth, declare_basis
from pymc_maxid.model.structure.expressions import Context, Expression, Field
from pymc_maxid.model.structure.kriging import NEIGHBORS

if TYPE_CHECKING:
    from pymc_maxid.distributions.gaussian_field import Process
    from pymc_maxid.ops.base import Tensor
    from pymc_maxid.ops.label import Block


def LogGPBasis(
    name: str,
    data: xr.Dataset,
    variance: Any,
    length_scale: Any,
    *,
    covariance: str = "exponential",
    neighbors: int = NEIGHBORS,
    symmetric: bool = False,
) -> Tensor:
    """Basis functions that are normalised log-Gaussian processes.

    Their number comes from the model's ``basis`` dimension.

    Parameters
    ----------
    name, data, variance, length_scale, covariance, neighbors
        As for `SpatialField`.
    symmetric : bool
        By default, as in the paper, the last log-basis function is 0, and the others are the free
        variable ``<name>_log``. If true, all are processes with the same prior. Normalising cancels
        their mean, so the free variable is ``<name>_contrasts``, their Helmert contrasts.

    Returns
    -------
    TensorVariable, shape (station, basis)
        Rows sum to one.

    Examples
    --------
    >>> with pm.Model(coords=mx.coords(data, n_basis=6)):
    ...     K = mx.LogGPBasis("K", data, variance=pm.HalfNormal.dist(10), length_scale=200)

    References
    ----------
    Bopp, Shaby & Huser (2020). A hierarchical max-infinitely divisible spatial model for extreme
    precipitation. Journal of the American Statistical Association.
    doi:10.1080/01621459.2020.1750414
    """
    import pytensor.tensor as pt

    from pymc_maxid.distributions.graphs import as_float
    from pymc_maxid.model.blocks.spatial import basis_count, declare_field, declared, model_of
    from pymc_maxid.ops.label import Block

    model = model_of(data)
    basis_count(model)
    model.add_coord("free_basis", model.coords["basis"][:-1])
    scales = declared(f"{name}_variance", variance), declared(f"{name}_length_scale", length_scale)
    dims, label = ("station", "free_basis"), f"{name}_contrasts" if symmetric else f"{name}_log"
    free = declare_field(label, data, as_float(0.0), scales, covariance, neighbors, dims)
    if symmetric:
        kind, weights = SymmetricLogGP.kind, free @ contrasts(basis_count(model))
    else:
        kind = LogGP.kind
        weights = pt.concatenate([free, pt.zeros((data.sizes["station"], 1))], axis=1)
    return declare_basis(name, weights, Block(kind, {}, {"field": free}))


@dataclass(frozen=True)
class LogGP(BasisKind):
    """The softmax of the columns of `field` and a column of zeros."""

    kind = "log-gp-basis"
    exchangeable = True
    default_count = 15
    symmetric: ClassVar[bool] = False
    field: Field

    @staticmethod
    def log_weights(free: np.ndarray) -> np.ndarray:
        """All log-basis functions (..., basis), from the free fields (..., basis - 1)."""
        return with_reference(free)

    def evaluate(self, at: Context, draws: np.ndarray) -> np.ndarray:
        return self.log_weights(self.field.columns(at, draws))

    @classmethod
    def read(cls, block: Block, read: Callable[[Tensor], Expression]) -> LogGP | None:
        from pymc_maxid.distributions.gaussian_field import is_field

        field = read(block.parts["field"]) if is_field(block.parts["field"]) else None
        return cls(field) if isinstance(field, Field) else None

    @classmethod
    def declare(
        cls, data: xr.Dataset, prior: Callable[..., Tensor], knots: Any, process: dict[str, Any]
    ) -> Tensor:
        scales = prior("K_variance"), prior("K_length_scale")
        return LogGPBasis("K", data, *scales, **process, symmetric=cls.symmetric)

    @classmethod
    def start(cls, block: Block, maxima: np.ndarray, guess: Guess) -> None:
        """Factors start as regions whose stations have their big years together."""
        from pymc_maxid.distributions.gaussian_field import parts_of
        from pymc_maxid.distributions.rough_margins import gumbel_moments, smoothed_start

        field = block.parts["field"]
        mu, sigma = gumbel_moments(maxima)
        anomalies = (maxima - mu) / sigma
        logs, share = cls._first_fields(anomalies, parts_of(field).process, field.type.shape[1])
        counts = np.isfinite(anomalies).sum(axis=0)[:, None]
        guess.set_field(field, smoothed_start(field, logs, counts * (share + 0.02), 0.0, 2.0))

    @staticmethod
    def _first_fields(
        anomalies: np.ndarray, process: Process, free: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The free fields (station, free), and the share of a station's values that each sees."""
        logs = _regions(anomalies, process, free)
        return logs, np.exp(logs) / (1.0 + np.exp(logs).sum(axis=1, keepdims=True))

    @classmethod
    def simulate(cls, truth: Truth, count: int) -> tuple[np.ndarray, dict[str, float]]:
        logs = cls.log_weights(np.sqrt(truth.variance) * truth.fields(count - 1))
        return logs, {"K_variance": truth.variance, "K_length_scale": truth.length_scale}


@dataclass(frozen=True)
class SymmetricLogGP(LogGP):
    """The softmax of functions whose `contrasts` are the columns of `field`."""

    kind = "symmetric-log-gp-basis"
    symmetric = True

    @staticmethod
    def log_weights(free: np.ndarray) -> np.ndarray:
        return free @ contrasts(free.shape[-1] + 1)

    @staticmethod
    def _first_fields(
        anomalies: np.ndarray, process: Process, free: int
    ) -> tuple[np.ndarray, np.ndarray]:
        fields = _regions(anomalies, process, free + 1) @ contrasts(free + 1).T
        return fields, np.full(fields.shape, 1.0 / (free + 1))


def _regions(anomalies: np.ndarray, process: Process, count: int) -> np.ndarray:
    """Log-basis functions (station, count) from Ward clusters of the smoothed yearly fields."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    filled = np.nan_to_num(anomalies - np.nanmean(anomalies)).T
    profiles = process.smooth(filled, 4.0)
    if len(profiles) <= count:
        return np.eye(len(profiles), count)
    labels = cut_tree(linkage(profiles, "ward"), count).ravel()
    centres = np.array([profiles[labels == label].mean(axis=0) for label in range(count)])
    misfit = (profiles**2).sum(1)[:, None] - 2.0 * profiles @ centres.T + (centres**2).sum(1)
    # A region's own function starts above the reference, and a typical other one as far below it.
    return 1.5 - 3.0 * np.sqrt(np.maximum(misfit, 0.0) / max(misfit.mean(), 1e-12))
