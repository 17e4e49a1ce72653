"""Keeping draws where the data are possible.

A Gaussian has no edge, but a bounded tail must end above every value, and a heavy one begin below.
On a large network nearly every draw breaks that somewhere, so rejecting them would keep none.
"""

import numpy as np

from pymc_maxid.inference.laplace.gaussian_posterior import GaussianPosterior
from pymc_maxid.inference.laplace.latent import LatentModel, Margin
from pymc_maxid.inference.laplace.likelihood import in_batches, pulled_back

_MOST_ROUNDS = 12
# A value's *slack* is 1 + xi z, which is positive within the support. A station that has none left
# is given this share of what it has at the posterior mean, which is low in the usual range.
_RESTORED = 0.3


def _candidates(model: LatentModel) -> np.ndarray:
    """The values that may have the least slack: each station's extremes, if years are alike."""
    return model.maxima if model.changes_with_year else model.extremes


def _slack(values: np.ndarray, margins: list[Margin]) -> tuple[np.ndarray, np.ndarray]:
    """The slack (draw, year, series), which is infinite in gaps, and the standardised values."""
    mu, log_sigma, xi = (margin.value for margin in margins)
    z = (values - mu) * np.exp(-log_sigma)
    slack = 1.0 + xi * z
    return np.where(np.isnan(values), np.inf, np.where(np.isnan(slack), -1.0, slack)), z


def _least(model: LatentModel, slack: np.ndarray) -> np.ndarray:
    return model.by_station(slack.min(axis=1)).min(axis=-1)


def least_slack(model: LatentModel, x: np.ndarray) -> np.ndarray:
    """Over each station's values, (station, draw)."""
    result = np.empty((model.stations, x.shape[1]))
    for at, margins in in_batches(model, x, with_slopes=False):
        result[:, at] = _least(model, _slack(_candidates(model), margins)[0]).T
    return result


def _slack_slopes(model: LatentModel, x: np.ndarray) -> np.ndarray:
    """The gradient (station, own, draw) of `least_slack`."""
    parts = []
    for _, margins in in_batches(model, x, with_slopes=True):
        slack, z = _slack(_candidates(model), margins)
        least = slack == _least(model, slack).repeat(model.durations, axis=1)[:, None]
        least &= np.isfinite(slack) & (least.cumsum(axis=1) == 1)
        z, xi = np.where(least, np.nan_to_num(z), 0.0), margins[2].value
        parts.append(
            pulled_back(model, margins, (-xi * least * np.exp(-margins[1].value), -xi * z, z))
        )
    return np.concatenate(parts, axis=2)


def restore_support(gaussian: GaussianPosterior, x: np.ndarray) -> np.ndarray:
    """Move the draws x (latent, draw), in place, by Newton steps that are short under `gaussian`.

    Returns which of them (draw,) now allow all of the data.
    """
    model, pending = gaussian.model, np.arange(x.shape[1])
    usual = least_slack(model, gaussian.quadratics.centre).clip(max=1.0)
    for round_ in range(_MOST_ROUNDS + 1):
        slack = least_slack(model, x[:, pending])
        outside = (slack <= 0.0).any(axis=0)
        pending, slack = pending[outside], slack[:, outside]
        if not pending.size or round_ == _MOST_ROUNDS:
            break
        # Stations that are nearly outside move too, or the next round would have to move them.
        need = np.where(slack < _RESTORED * usual / 3.0, _RESTORED * usual - slack, 0.0)
        slopes = _slack_slopes(model, x[:, pending])
        forces = need / usual**2  # the sd of a slack at risk is about in proportion to its size
        steps = gaussian.solve(model.gathered(slopes * forces[:, None]))
        gains = np.einsum("sod,sod->sd", slopes, model.own(steps))
        x[:, pending] += steps * np.nan_to_num(
            np.sum(forces * need, axis=0) / np.sum(forces * gains, axis=0)
        )
    return ~np.isin(np.arange(x.shape[1]), pending)
