"""The fields' prior as dense matrices, on compact groups of stations that are taken as independent.

One tile gives the exact process. Many give a composite likelihood (Varin, Reid & Firth 2011), whose
cost grows in proportion to the number of stations.
"""

from collections.abc import Callable, Iterator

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
            last = length, inverse(factor).T, -2.0 * np.log(factor.diagonal()).sum()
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


class _Factors:
    """A tile's precision, with its first field eliminated. Arrays are (field, station, column).

    The blocks that link two fields are diagonal. So the first field's Schur complement needs no
    product of matrices, and three fields take less than half the work of one whole factorisation.
    """

    def __init__(self, precisions: list[np.ndarray], curvatures: np.ndarray) -> None:
        first, *others = precisions
        size, each = len(first), np.arange(len(first))
        first = first.copy()
        first[each, each] += curvatures[:, 0, 0]
        self._first = cholesky(first)
        self._inverse = inverse(self._first).T
        self._links = links = curvatures[:, 1:, 0].T[:, :, None].copy()
        rest = (-links * self._inverse)[:, :, None] * links[:, :, 0]
        for k, precision in enumerate(others):
            rest[k, :, k] += precision
        rest[:, each, :, each] += curvatures[:, 1:, 1:]
        self._rest = cholesky(rest.reshape(len(others) * size, len(others) * size))
        self.log_det = 2.0 * sum(np.log(x.diagonal()).sum() for x in (self._first, self._rest))

    def _follow(self, rest: np.ndarray) -> np.ndarray:
        """How far the first field falls when the others rise by `rest`."""
        return self._inverse @ (self._links * rest).sum(axis=0)

    def solve(self, x: np.ndarray) -> None:
        """In place, as `noise` is."""
        x[0] = self._inverse @ x[0]
        x[1:] -= self._links * x[0]
        for transposed in (False, True):
            solve_triangle(self._rest, x[1:].reshape(len(self._rest), x.shape[2]), transposed)
        x[0] -= self._follow(x[1:])

    def noise(self, x: np.ndarray) -> None:
        """From standard normal values to draws."""
        solve_triangle(self._first, x[0], True)
        solve_triangle(self._rest, x[1:].reshape(len(self._rest), x.shape[2]), True)
        x[0] -= self._follow(x[1:])

    def covariance(self) -> np.ndarray:
        size, fields = len(self._first), len(self._links) + 1
        whole = np.empty((fields, size, fields * size))
        whole[1:, :, size:] = inverse(self._rest).T.reshape(fields - 1, size, len(self._rest))
        whole[0, :, size:] = -self._follow(whole[1:, :, size:])
        whole[1:, :, :size] = whole[0, :, size:].T.reshape(fields - 1, size, size)
        whole[0, :, :size] = self._inverse - self._follow(whole[1:, :, :size])
        return whole.reshape(fields, size, fields, size)


class TiledPosterior:
    """See `gaussian.FieldPosterior`. `log_det` is that of the precision."""

    def __init__(self, prior: TiledPrior, curvatures: np.ndarray) -> None:
        self._members = prior.tiling.members
        self._factors = [
            _Factors(precisions, curvatures[members])
            for members, precisions in zip(self._members, prior.precisions, strict=True)
        ]
        self.log_det = sum(factors.log_det for factors in self._factors)

    def _by_tile(self, step: Callable[[_Factors, np.ndarray], None], x: np.ndarray) -> np.ndarray:
        result = np.empty(x.shape)
        for members, factors in zip(self._members, self._factors, strict=True):
            step(factors, own := np.array(x[members].transpose(1, 0, 2), float, order="C"))
            result[members] = own.transpose(1, 0, 2)
        return result

    def solve(self, x: np.ndarray, precise: bool = False) -> np.ndarray:
        return self._by_tile(_Factors.solve, x)

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self._by_tile(_Factors.noise, rng.standard_normal(shape))

    def covariance(self, tile: int) -> np.ndarray:
        """The inverse of a tile's precision, as (field, station, field, station)."""
        return self._factors[tile].covariance()
