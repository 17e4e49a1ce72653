"""The fields' Vecchia prior on a large network, whose posterior is solved by iteration.

Each field's incomplete Cholesky factor on the Vecchia graph is the preconditioner (Schäfer, Katzfuss
& Owhadi 2021), so the number of iterations hardly grows with the number of stations.
"""

from typing import NamedTuple

import numpy as np

from pymc_maxid.inference.conjugate_gradients import conjugate_gradients
from pymc_maxid.inference.laplace.latent import LatentModel, Scales
from pymc_maxid.kernels import vecchia, vecchia_precision, whitening
from pymc_maxid.kernels.lanes import WIDTH

# The coefficients' precision is a small difference of large sums, so their columns need more digits.
_ROUGH, _PRECISE = 1e-2, 1e-7
_COLUMNS = 2 * WIDTH  # solved together; more would fall out of the processor's cache
_FACTOR_NEIGHBOURS = 12


class _Precision(NamedTuple):
    """The first arguments of the kernels in `vecchia_precision`."""

    weights: np.ndarray
    precisions: np.ndarray
    graph: np.ndarray


class Sparse:
    """Makes a `SparsePrior` for any scales."""

    def __init__(self, model: LatentModel) -> None:
        self._processes = model.processes

    def prior(self, scales: Scales) -> "SparsePrior":
        return SparsePrior(self._processes, scales)


class SparsePrior:
    """See `gaussian.FieldPrior`."""

    def __init__(self, processes: list, scales: Scales) -> None:
        self.whole: list[_Precision] = []
        self.roots, self.short = [], []
        for process, variance, length in zip(
            processes, scales.variances, scales.ranges, strict=True
        ):
            graphs = process.graph, process.graph[:, : _FACTOR_NEIGHBOURS + 1].copy()
            rows, short = (
                vecchia.regressions(
                    process.positions, graph, np.array([length]), process.smoothness
                )[0]
                for graph in graphs
            )
            # Stations that are listed together are often neighbours, which suits the cache.
            order = np.argsort(graphs[0][:, 0])
            precisions = np.exp(-rows[order, 0]) / variance
            self.whole.append(_Precision(rows[order, 1:].copy(), precisions, graphs[0][order]))
            self.roots.append(vecchia.precision_root(rows, graphs[0]) / np.sqrt(variance))
            self.short.append((short, graphs[1], float(variance)))

    def given(self, curvatures: np.ndarray) -> "SparsePosterior":
        return SparsePosterior(self, curvatures)


class SparsePosterior:
    """See `gaussian.FieldPosterior`. Within, arrays are (field, station, column)."""

    def __init__(self, prior: SparsePrior, curvatures: np.ndarray) -> None:
        self._prior, self._curvatures, self._factors = prior, np.ascontiguousarray(curvatures), []
        for k, (rows, graph, variance) in enumerate(prior.short):
            weights, excess = whitening.factorise(
                rows, graph, variance, curvatures[:, k, [k]].copy()
            )
            precisions = np.exp(-rows[:, 0]) / variance + excess[:, 0]
            self._factors.append(_Precision(weights[:, :, 0].copy(), precisions, graph))

    def _times(self, x: np.ndarray) -> np.ndarray:
        result = np.empty_like(x)
        np.matmul(self._curvatures, x.transpose(1, 0, 2), out=result.transpose(1, 0, 2))
        for k, precision in enumerate(self._prior.whole):
            result[k] += vecchia_precision.times(*precision, x[k])
        return result

    def _precondition(self, x: np.ndarray) -> np.ndarray:
        return np.stack(
            [vecchia_precision.solve(*factor, x[k]) for k, factor in enumerate(self._factors)]
        )

    def solve(self, x: np.ndarray, precise: bool = False) -> np.ndarray:
        result, tolerance = np.empty(x.shape), _PRECISE if precise else _ROUGH
        for first in range(0, x.shape[2], _COLUMNS):
            part = x[:, :, first : first + _COLUMNS].transpose(1, 0, 2)
            count = part.shape[2]
            b = np.zeros((*part.shape[:2], count + -count % WIDTH))
            b[:, :, :count] = part
            solved = conjugate_gradients(self._times, self._precondition, b, tolerance)
            result[:, :, first : first + count] = solved[:, :, :count].transpose(1, 0, 2)
        return result

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """The solution for a right-hand side whose covariance is the precision matrix."""
        sizes, axes = np.linalg.eigh(self._curvatures)
        b = (axes * np.sqrt(sizes.clip(0.0))[:, None]) @ rng.standard_normal(shape)
        for k, root in enumerate(self._prior.roots):
            b[:, k] += root.T @ rng.standard_normal((shape[0], shape[2]))
        return self.solve(b)
