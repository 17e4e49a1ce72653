"""The fields' prior as dense matrices, on compact groups of stations that are taken as independent.

One tile gives the exact process. Many give a composite likelihood (Varin, Reid & Firth 2011), whose
cost grows in proportion to the number of stations.
"""

from collections.abc import Iterator

import numpy as np

from pymc_maxid.data.geometry import distances
from pymc_maxid.geo.groups import compact_groups
from pymc_maxid.inference.laplace.latent import LatentModel, Scales
from pymc_maxid.kernels.correlation import correlation
from pymc_maxid.kernels.lapack import cholesky, inverse, solve_triangle
from pymc_maxid.kernels.vecchia import JITTER


class Tiling:
    """Tiles of at most `largest` stations."""

    def __init__(self, model: LatentModel, largest: int) -> None:
        self.smoothness = [process.smoothness for process in model.processes]
        self.members: list[np.ndarray] = []
        self.distances: list[np.ndarray] = []
        self._last: dict[tuple[int, int], tuple[float, np.ndarray, float]] = {}
        if model.processes:
            positions = model.places
            self.members = compact_groups(positions, -(-len(positions) // largest))
            self.distances = [distances(positions[members]) for members in self.members]

    def correlation(self, tile: int, field: int, length: float) -> tuple[np.ndarray, np.ndarray]:
        """And its slope in log range."""
        value, slope = correlation(self.distances[tile], length, self.smoothness[field])
        np.fill_diagonal(value, 1.0 + JITTER)
        return value, slope

    def unit_precision(self, tile: int, field: int, length: float) -> tuple[np.ndarray, float]:
        """The inverse of the `correlation`, and its log-determinant. A range is often fixed."""
        last = self._last.get((tile, field))
        if last is None or last[0] != length:
            factor = cholesky(self.correlation(tile, field, length)[0])
            last = length, inverse(factor), -2.0 * np.log(factor.diagonal()).sum()
            self._last[tile, field] = last
        return last[1:]

    def prepare(self, wanted: list[Scales]) -> None:
        """Dense priors share no work."""

    def prior(self, scales: Scales) -> "TiledPrior":
        return TiledPrior(self, scales)


class TiledPrior:
    """See `gaussian.FieldPrior`. `log_det` is that of the precision."""

    def __init__(self, tiling: Tiling, scales: Scales) -> None:
        self.tiling, self.scales, self.log_det = tiling, scales, 0.0
        self.precisions: list[list[np.ndarray]] = []
        for tile in range(len(tiling.members)):
            self.precisions.append([])
            for k, (variance, length) in enumerate(
                zip(scales.variances, scales.ranges, strict=True)
            ):
                precision, log_det = tiling.unit_precision(tile, k, length)
                self.precisions[tile].append(precision / variance)
                self.log_det += log_det - len(precision) * np.log(variance)

    def covariances(self, tile: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each field's covariance in a tile, and its slope in log range."""
        for k, variance in enumerate(self.scales.variances):
            value, slope = self.tiling.correlation(tile, k, self.scales.ranges[k])
            yield variance * value, variance * slope

    def energy(self, fields: np.ndarray) -> float:
        """x' Q x, for one draw's fields (station, field)."""
        return sum(
            fields[members, k] @ precision @ fields[members, k]
            for members, precisions in zip(self.tiling.members, self.precisions, strict=True)
            for k, precision in enumerate(precisions)
        )

    def given(self, curvatures: np.ndarray) -> "TiledPosterior":
        return TiledPosterior(self, curvatures)


class TiledPosterior:
    """See `gaussian.FieldPosterior`. `log_det` is that of the precision."""

    def __init__(self, prior: TiledPrior, curvatures: np.ndarray) -> None:
        self._members, self._factors, fields = prior.tiling.members, [], curvatures.shape[1]
        for members, precisions in zip(self._members, prior.precisions, strict=True):
            size, each = len(members), np.arange(len(members))
            whole = np.zeros((fields, size, fields, size))
            for k, precision in enumerate(precisions):
                whole[k, :, k] = precision
            whole[:, each, :, each] += curvatures[members]
            self._factors.append(cholesky(whole.reshape(fields * size, -1)))
        self.log_det = 2.0 * sum(np.log(factor.diagonal()).sum() for factor in self._factors)

    def _substitute(self, x: np.ndarray, transposes: tuple[bool, ...]) -> np.ndarray:
        result = np.empty(x.shape)
        for members, factor in zip(self._members, self._factors if x.size else (), strict=False):
            rows = np.array(x[members].transpose(1, 0, 2), float, order="C").reshape(
                len(factor), -1
            )
            for transposed in transposes:
                solve_triangle(factor, rows, transposed)
            result[members] = rows.reshape(x.shape[1], len(members), -1).transpose(1, 0, 2)
        return result

    def solve(self, x: np.ndarray, precise: bool = False) -> np.ndarray:
        return self._substitute(x, (False, True))

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self._substitute(rng.standard_normal(shape), (True,))

    def covariance(self, tile: int) -> np.ndarray:
        """The inverse of a tile's precision, as (field, station, field, station)."""
        size = len(self._members[tile])
        whole = inverse(self._factors[tile])
        return whole.reshape(len(whole) // size, size, -1, size)
