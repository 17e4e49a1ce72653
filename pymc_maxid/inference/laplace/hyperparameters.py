"""The posterior of the variances, ranges and local scales, from the marginal likelihood of tiles.

With K the components' prior covariance, a = Q x at the mean, and M = H - H P^-1 H, the slope of the
log marginal likelihood in a log scale is (a' dK a - tr(M dK)) / 2. Its curvature is taken as the
average information (dK a)' M (dK a) / 2 of Gilmour, Thompson & Cullis (1995).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from pymc_maxid.inference.laplace.gaussian_posterior import GaussianPosterior
from pymc_maxid.inference.laplace.local_effects import Cavity, cavity_of

_LEAST_CURVATURE = 0.1  # on a log scale: an sd of 3, which no proper prior here exceeds by much
_PROBE = 2.0  # standard deviations from the mode, at which each side's width is measured


class Expansion(NamedTuple):
    """The gradient of the hyperparameters' log posterior, minus its Hessian, and the `Cavity`."""

    slope: np.ndarray
    curvature: np.ndarray
    cavity: Cavity


def _excess(gaussian: GaussianPosterior, cavity: Cavity, step: float = 0.0) -> np.ndarray:
    """`Cavity.excess` under the Gaussian's prior, with its local log scales moved by `step`."""
    scales = gaussian.prior.fields.scales.local
    ratios = gaussian.prior.local_variances / scales**2
    return cavity.excess(scales * np.exp(step), gaussian.model.nu, ratios)


def log_evidence(gaussian: GaussianPosterior, cavity: Cavity) -> float:
    """The log marginal likelihood of a tiled prior's scales, with Student-t local effects."""
    return gaussian.log_evidence() + float(_excess(gaussian, cavity).sum())


def _in_log_scales(gaussian: GaussianPosterior) -> Expansion:
    """Of the marginal likelihood alone, in the order of `Scales`."""
    model, reduced, prior = gaussian.model, gaussian.reduced, gaussian.prior
    f, e, c = gaussian.at_fields, gaussian.at_local, gaussian.at_coefficients
    fields, effects, a = f.stop, e.stop - e.start, gaussian.data_slopes()
    # M is its value for fixed coefficients, less `shared` times its own transpose.
    shared = (reduced[:, : e.stop, c] - reduced[:, : e.stop, f] @ gaussian.lean) @ gaussian.root
    local = np.einsum("sjj->sj", reduced[:, e, e]) - np.sum(shared[:, e] ** 2, axis=2)
    traces = np.zeros(2 * fields + effects)
    directions = np.zeros((model.size, len(traces)))
    changes = model.split(directions)[0]
    for tile, members in enumerate(prior.fields.tiling.members):
        covariance, own = gaussian.fields.covariance(tile), reduced[members]
        local[members] -= np.einsum("sja,asbs,sjb->sj", own[:, e, f], covariance, own[:, e, f])
        for k, slopes in enumerate(prior.fields.covariances(tile)):
            weights = own[:, k, f].T
            half = np.einsum("as,asbt->sbt", weights, covariance)
            m = np.diag(weights[k]) - np.einsum("sbt,bt->st", half, weights)
            m -= shared[members, k] @ shared[members, k].T
            for index, slope in zip((k, fields + k), slopes, strict=True):
                traces[index] += np.vdot(m, slope)
                changes[members, k, index] = slope @ a[members, k]
    for j, variances in enumerate(prior.local_variances.T):
        traces[2 * fields + j] = 2.0 * variances @ local[:, j]
        changes[:, fields + j, 2 * fields + j] = 2.0 * variances * a[:, fields + j]
    pushed = gaussian.data_times(directions)
    information = (directions - gaussian.solve(pushed)).T @ pushed / 2.0
    slope = (np.tensordot(a[:, : e.stop], changes, 2) - traces) / 2.0
    cavity = cavity_of(a[:, e], local, prior.local_variances)
    up, down = (_excess(gaussian, cavity, step) for step in (1e-4, -1e-4))
    slope[2 * fields :] += (up - down) / 2e-4
    return Expansion(slope, information, cavity)


def expansion_at(gaussian: GaussianPosterior, point: np.ndarray) -> Expansion:
    """`point` holds the unconstrained hyperparameters that the Gaussian's prior was made from."""
    model, (slope, information, cavity) = gaussian.model, _in_log_scales(gaussian)
    if not point.size:
        return Expansion(point, np.empty((0, 0)), cavity)
    values, slopes = model.hyperparameters.values_and_slopes(point[None])
    chain = (model.in_scale_order(slopes) / model.in_scale_order(values))[:, 0]
    # Toward a scale of 0 the likelihood levels off, and its curvature there equals its slope.
    information = (information + information.T) / 2.0
    flat = np.maximum(-slope - information.diagonal(), 0.0)
    prior_slope, prior_curvature = model.hyperparameters.expansion(point, np.full(point.size, 1e-3))
    # So it does toward a prior's bound, which the unconstrained scale puts at infinity.
    offsets = 0.01 * np.eye(point.size)
    around = model.hyperparameters.values(np.vstack([point, point + offsets, point - offsets]))
    heights = np.log(np.abs(model.in_scale_order(around))) @ slope
    bends = (2.0 * heights[0] - heights[1:].reshape(2, -1).sum(axis=0)) / 0.01**2
    prior_curvature = prior_curvature + np.diag(bends.clip(0.0))
    sizes, axes = np.linalg.eigh(chain @ (information + np.diag(flat)) @ chain.T + prior_curvature)
    return Expansion(
        chain @ slope + prior_slope, (axes * sizes.clip(_LEAST_CURVATURE)) @ axes.T, cavity
    )


def resampled(shares: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the `shares`, by systematic resampling."""
    marks = (np.arange(count) + rng.random()) / count
    return np.searchsorted(np.cumsum(shares)[:-1], marks, side="right")


def draw_hyperparameters(
    log_posterior: Callable[[np.ndarray], np.ndarray] | None,
    mode: np.ndarray,
    curvature: np.ndarray,
    candidates: int,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """`count` points (point, size), by importance sampling from a split normal (Geweke 1989).

    The posterior of a log variance is often skewed, so each side of each axis has its own width.
    With no `log_posterior`, the points are from the normal itself.
    """
    if not mode.size:
        return np.empty((count, 0))
    sizes, axes = np.linalg.eigh(curvature)
    axes = (axes / np.sqrt(sizes)).T
    if log_posterior is None:
        return mode + ndtri(qmc.LatinHypercube(mode.size, rng=rng).random(count)) @ axes
    top, *sides = log_posterior(mode + _PROBE * np.concatenate([0.0 * axes[:1], -axes, axes]))
    widths = np.clip(_PROBE / np.sqrt(2.0 * np.maximum(top - sides, 1e-6)), 0.5, 2.0)
    left, right = widths.reshape(2, -1)
    levels, split = qmc.LatinHypercube(mode.size, rng=rng).random(candidates), left / (left + right)
    z = ndtri(
        np.where(levels < split, levels / split, 1.0 + (levels - split) / (1.0 - split)) / 2.0
    )
    points = mode + (z * np.where(z < 0.0, left, right)) @ axes
    shares = softmax(log_posterior(points) + np.sum(z**2, axis=1) / 2.0)
    # Truncation (Ionides 2008) keeps one lucky candidate from taking all the draws.
    shares = np.minimum(shares, 1.0 / np.sqrt(candidates))
    return points[resampled(shares / shares.sum(), count, rng)]
