"""The linear change of variables under which HMC and NUTS run, and its estimation.

Whitening leaves a few long ridges: alpha moves with every basis function and coefficient, a
variance with its range, a factor's height against its coefficients. Thousands of dimensions are
too many to learn those directions from draws, so they are found from curvature instead.

An *anchor* a_i is a direction that labels a ridge, such as alpha's own axis. The ridge r_i is the
direction that minimises r' H r subject to a_j' r = (1 if i = j, else 0), for the mean Hessian H.
The *shear* is the matrix S = C^(-1/2) R - A, where A and R hold these as rows and C = R H R'. The
map y -> y + S' A y then takes a unit step along an anchor to one of unit curvature along a ridge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_LONGEST_STRETCH = 60.0  # keeps a ridge of no measurable curvature finite
_STEEPEST = 1.0  # the slope of a unit Hessian; anything steeper is a draw beside a wall
_STIFFEST = 3.0  # a ridge's frequency at any draw, against 1 for a whitened coordinate
_MOMENTUM, _RATE = 0.9, 0.015  # for a Hessian with about a unit diagonal


class Metric(NamedTuple):
    """A change y of unit metric moves the position by scale * (y + shear' anchors y[columns]).

    `anchors` (rank, columns) are orthonormal, and `shear` is (rank, size).
    """

    scale: np.ndarray
    columns: np.ndarray
    anchors: np.ndarray
    shear: np.ndarray

    def push(self, y: np.ndarray) -> np.ndarray:
        """The change in position for a change y."""
        return self.scale * (y + (self.anchors @ y[self.columns]) @ self.shear)

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in y for a gradient in position."""
        scaled = self.scale * gradient
        scaled[self.columns] += (self.shear @ scaled) @ self.anchors
        return scaled

    def permuted(self, order: np.ndarray) -> "Metric":
        """The same metric for position[order]."""
        shear = np.ascontiguousarray(self.shear[:, order])
        return Metric(self.scale[order], np.argsort(order)[self.columns], self.anchors, shear)


def diagonal(scale: np.ndarray) -> Metric:
    return Metric(scale, np.arange(0), np.empty((0, 0)), np.empty((0, scale.size)))


def anchor_directions(scalars: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Orthonormal anchors (rank, size): the `scalars`' axes, and the span of the `known` rows."""
    axes = np.zeros((len(scalars), known.shape[1]))
    axes[np.arange(len(scalars)), scalars] = 1.0
    if not len(known):
        return axes
    rest = known - known @ axes.T @ axes
    _, spreads, directions = np.linalg.svd(rest, full_matrices=False)
    return np.concatenate([axes, directions[spreads > 1e-6] * rest.any(axis=0)])


def along_ridges(
    gradient: Callable[[np.ndarray], np.ndarray],
    draws: np.ndarray,
    gradients: np.ndarray,
    scale: np.ndarray,
    anchors: np.ndarray,
    steps: int,
    overstretch: np.ndarray,
    rng: np.random.Generator,
) -> Metric:
    """A metric under which each anchor drags the other coordinates along its ridge.

    A ridge is the direction of least mean curvature that moves one anchor by 1 and the others
    not at all. Nesterov's method finds it in `steps` steps, each with the Hessian
    at one of the `draws`, at a cost of one gradient for each anchor. Ridges count as
    `overstretch` (size,) times as long as their curvature says, by their anchors' coordinates.
    """

    def times_hessian(directions: np.ndarray, i: int) -> np.ndarray:
        sizes = 1e-3 / np.linalg.norm(directions, axis=1, keepdims=True)
        moved = np.array([gradient(draws[i] + scale * change) for change in sizes * directions])
        return np.nan_to_num((gradients[i] - moved) * scale / sizes, posinf=0.0, neginf=0.0)

    # The rate falls, and later steps weigh more in the mean, to average out the draws' differences.
    ridges, mean, velocity = anchors.copy(), anchors.copy(), np.zeros_like(anchors)
    for step in range(steps):
        slope = times_hessian(ridges + _MOMENTUM * velocity, int(rng.integers(len(draws))))
        slope -= (slope @ anchors.T) @ anchors
        # A draw beside a steep wall must not undo the rest.
        slope = np.clip(slope, -_STEEPEST, _STEEPEST)
        velocity = (
            _MOMENTUM * velocity - _RATE * min(1.0, 0.1 + 2.0 * (1.0 - step / steps) ** 2) * slope
        )
        ridges += velocity
        mean += (ridges - mean) * 3.0 / (step + 3.0)

    chosen = np.unique(np.linspace(0, len(draws) - 1, min(steps // 2 + 3, 24)).astype(int))
    curvatures = np.array([times_hessian(mean, i) @ mean.T for i in chosen])
    curvature = curvatures.mean(axis=0)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2.0)
    # Curvature can vanish or turn negative at these few draws; the gradients' spread cannot.
    spread = np.mean(((gradients * scale) @ mean.T @ vectors) ** 2, axis=0)
    worst = np.einsum("ia,dij,ja->da", vectors, curvatures, vectors, optimize=True).max(axis=0)
    factors = 1.0 + (vectors.T @ anchors) ** 2 @ (overstretch - 1.0)
    allowed = np.maximum(np.maximum(values, spread / 2.0) / factors**2, worst / _STIFFEST**2)
    stretch = (allowed + (factors * _LONGEST_STRETCH) ** -2) ** -0.5
    columns = np.flatnonzero(anchors.any(axis=0))
    shear = (vectors * stretch) @ vectors.T @ mean - anchors
    return Metric(scale, columns, np.ascontiguousarray(anchors[:, columns]), shear)
