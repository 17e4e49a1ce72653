"""The fields' Vecchia prior on a large network, whose posterior is solved by iteration.

Each field's incomplete Cholesky factor on the Vecchia graph is the preconditioner (Schäfer,
Katzfuss & Owhadi 2021), so the number of iterations hardly grows with the number of stations.
"""

from typing import NamedTuple

import numpy as np

from pymc_maxid.inference.conjugate_gradients import conjugate_gradients
from pymc_maxid.inference.laplace.latent import LatentModel, Scales
from pymc_maxid.kernels import vecchia, vecchia_precision, whitening
from pymc_maxid.kernels.lanes import WIDTH

# The coefficients' precision is a small difference of large sums, so it needs more digits.
_ROUGH, _PRECISE = 1e-2, 1e-7
_COLUMNS = 2 * WIDTH  # solved together; more would fall out of the processor's cache
_FACTOR_NEIGHBOURS = 12


class _Precision(NamedTuple):
    """The first arguments of the kernels in `vecchia_precision`."""

    weights: np.ndarray
    precisions: np.ndarray
    graph: np.ndarray


class _Regressions(NamedTuple):
    """A field's regressions on its `graph`, and the shorter ones of its preconditioner."""

    rows: np.ndarray
    graph: np.ndarray
    short_rows: np.ndarray
    short_graph: np.ndarray


class Sparse:
    """See `gaussian.Fields`."""

    def __init__(self, model: LatentModel) -> None:
        self._model = model
        self._known: dict[tuple[int, float], _Regressions] = {}

    def prepare(self, wanted: list[Scales]) -> None:
        """The kernel takes several ranges in the time of one."""

        def regress(k: int) -> None:
            process = self._model.processes[k]
            ranges = sorted({s.ranges[k] for s in wanted if (k, s.ranges[k]) not in self._known})
            graphs = process.graph, process.graph[:, : _FACTOR_NEIGHBOURS + 1].copy()
            tables = (
                vecchia.regressions(process.positions, graph, np.array(ranges), process.smoothness)
                for graph in graphs
            )
            for length, rows, short in zip(ranges, *tables, strict=False):
                self._known[k, length] = _Regressions(rows, graphs[0], short, graphs[1])

        list(self._model.each(regress, range(len(self._model.processes))))

    def prior(self, scales: Scales) -> "SparsePrior":
        """The scales must have been prepared."""
        return SparsePrior([self._known[key] for key in enumerate(scales.ranges)], scales.variances)


class SparsePrior:
    """See `gaussian.FieldPrior`."""

    def __init__(self, fields: list[_Regressions], variances: np.ndarray) -> None:
        self.whole: list[_Precision] = []
        self.roots, self.short = [], []
        for (rows, graph, short_rows, short_graph), variance in zip(fields, variances, strict=True):
            # Stations that are listed together are often neighbours, which suits the cache.
            order = np.argsort(graph[:, 0])
            precisions = np.exp(-rows[order, 0]) / variance
            self.whole.append(_Precision(rows[order, 1:].copy(), precisions, graph[order]))
            self.roots.append(vecchia.precision_root(rows, graph) / np.sqrt(variance))
            self.short.append((short_rows, short_graph, float(variance)))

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
