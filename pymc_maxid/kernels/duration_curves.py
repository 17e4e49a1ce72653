"""Margins that vary with the duration, and how they are kept physically possible.

A longer window holds a shorter one, and two short ones cover a long one. So a depth cannot fall as
the duration grows, and an intensity cannot rise: the slope of log depth in log duration lies in
[0, 1]. That slope is the location's plus the *growth factor's*, which is depth over location.

Where a draw breaks this at a site, its curves there are replaced by straight lines between nodes,
and the location's slope is clipped on each stretch that needs it. If no slope would do, the
dispersion and the shape are first flattened as far as they must be.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import eval_legendre

from pymc_maxid.kernels import gev

# Every site is screened at the first periods, and those near a limit are mended at the second.
_FEW_PERIODS = (1.01, 1.5, 8.0, 200.0, 10_000.0)
_PERIODS = (1.01, 1.03, 1.1, 1.25, 1.6, 2.5, 5.0, 12.0, 40.0, 200.0, 1500.0, 10_000.0)
NODES = 25
_CLEARANCE = 0.02  # of the slope at the nodes and periods, for what it does between them
_KEPT = (1.0, 0.85, 0.7, 0.5, 0.3)  # of the dispersion's and the shape's variation; then none
_NUDGE = 1e-4  # of a stretch, over which the slope at its end is measured


def legendre(minutes: np.ndarray, degree: Any, shortest: float, longest: float) -> np.ndarray:
    """The polynomial in log `minutes`, with the `shortest` at -1 and the `longest` at 1."""
    return eval_legendre(degree, 2.0 * np.log(minutes / shortest) / np.log(longest / shortest) - 1)


def nodes(shortest: float, longest: float) -> np.ndarray:
    """Durations at which to check, closest together at the ends, where polynomials bend most."""
    return shortest * (longest / shortest) ** np.sin(np.linspace(0.0, np.pi / 2, NODES)) ** 2


def _log_growth(curves: np.ndarray, periods: Sequence[float] = _PERIODS) -> np.ndarray:
    """(period, node, year, site), from log(sigma / mu) and xi stacked as (2, node, year, site)."""
    log_t = gev.period_log_t(periods)[:, None, None, None]
    with np.errstate(all="ignore"):
        return np.log(gev.from_log_t(log_t, 1.0, np.exp(curves[0]), curves[1]))


def _allowed_slopes(curves: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The least and the greatest slope (2, stretch, site) of a location under these two curves."""
    at_nodes, nudge = _log_growth(curves), _NUDGE * np.diff(curves, axis=1)
    first = _log_growth(curves[:, :-1] + nudge) - at_nodes[:, :-1]
    last = at_nodes[:, 1:] - _log_growth(curves[:, 1:] - nudge)
    slopes = np.concatenate([first, last]) / (_NUDGE * steps[:, None, None])
    return np.array([_CLEARANCE - slopes.min((0, 2)), 1.0 - _CLEARANCE - slopes.max((0, 2))])


def _mended(curves: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The last year's curves (3, node, site), changed so that all years' are possible."""
    mended, left = curves[:, :, -1].copy(), np.arange(curves.shape[-1])
    flat = curves[1:, :, -1:].mean(axis=1, keepdims=True)
    variation = curves[1:, :, -1:] - flat
    mended[1:] = flat[:, :, 0]
    allowed = np.tile([[[_CLEARANCE]], [[1.0 - _CLEARANCE]]], (1, len(steps), len(left)))
    for kept in _KEPT:
        # Unlike an index, `take` leaves the sites next to each other in memory.
        offer = curves[1:].take(left, axis=-1) - (1.0 - kept) * variation.take(left, axis=-1)
        slopes = _allowed_slopes(offer, steps)
        works = (slopes[0] <= slopes[1]).all(axis=0)
        mended[1:, :, left[works]], allowed[..., left[works]] = (
            offer[:, :, -1, works],
            slopes[..., works],
        )
        if not (left := left[~works]).size:
            break
    slopes = np.diff(mended[0], axis=0) / steps[:, None]
    change = np.cumsum((slopes.clip(*allowed) - slopes) * steps[:, None], axis=0)
    change = np.vstack([0.0 * change[:1], change])
    # The durations that needed nothing, which are most, stay as they were.
    mended[0] += change - np.median(change, axis=0)
    return mended


@lru_cache(maxsize=64)
def _interpolations(shortest: float, longest: float, minutes: tuple[float, ...]) -> np.ndarray:
    """Weights (2, duration, node) on the nodes: of straight lines, and of one polynomial."""
    known, wanted = nodes(shortest, longest), np.array(minutes)
    lines = [np.interp(np.log(wanted), np.log(known), row) for row in np.eye(NODES)]
    at_known, at_wanted = (
        legendre(x[:, None], np.arange(NODES), shortest, longest) for x in (known, wanted)
    )
    return np.array([np.transpose(lines), at_wanted @ np.linalg.inv(at_known)])


def corrections(
    minutes: np.ndarray, margins: Sequence[np.ndarray], wanted: np.ndarray
) -> np.ndarray | None:
    """What to add to log mu, log(sigma / mu) and xi at the `wanted` minutes; None for nothing.

    `margins` are mu, sigma and xi at the `nodes`, each broadcasting to (draw, node, year, site).
    The result is (3, draw, wanted, 1, site), and serves all of those years.
    """
    full = np.broadcast_arrays(*margins)
    draws, _, years, sites = full[0].shape
    # A site in another draw is treated as another site.
    mu, sigma, xi = (x.transpose(1, 2, 0, 3).reshape(NODES, years, -1) for x in full)
    curves, steps = np.stack([np.log(mu), np.log(sigma / mu), xi]), np.diff(np.log(minutes))
    slopes = (
        np.diff(_log_growth(curves[1:], _FEW_PERIODS) + curves[0], axis=1) / steps[:, None, None]
    )
    # Within a stretch, the slope strays from its mean by about half of its change to the next.
    reach = np.abs(slopes - 0.5) + np.abs(np.gradient(slopes, axis=1)) / 2.0
    failing = ~np.all(reach <= 0.5 - 2.0 * _CLEARANCE, axis=(0, 1, 2))
    if not failing.any():
        return None
    lines, polynomial = _interpolations(minutes[0], minutes[-1], tuple(wanted.ravel().tolist()))
    result, own = np.zeros((3, wanted.size, 1, len(failing))), curves[..., failing]
    result[:, :, 0, failing] = lines @ _mended(own, steps) - polynomial @ own[:, :, -1]
    return np.moveaxis(result.reshape(3, wanted.size, 1, draws, sites), 3, 1)


def typical_depths(minutes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Depths (year, station, duration) as one (year, station), at the middle of the log range.

    It is their geometric mean under the network's usual power of the duration.
    """
    logs, x = np.log(np.ma.masked_less_equal(np.ma.masked_invalid(values), 0.0)), np.log(minutes)
    power = np.ma.median(np.ma.diff(logs) / np.diff(x))
    power = 0.4 if np.ma.is_masked(power) else power
    return np.exp((logs - power * (x - (x[0] + x[-1]) / 2.0)).mean(axis=2)).filled(np.nan)
