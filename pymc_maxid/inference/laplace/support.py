"""Keeping draws where the data are possible.

A Gaussian has no edge, but a bounded tail must end above every value, and a heavy one begin below.
On a large network nearly every draw breaks that somewhere, so rejecting them would keep none.
"""

import numpy as np

from pymc_maxid.inference.laplace.blocks import Block
from pymc_maxid.inference.laplace.derivatives import DURATION, YEAR, Margin, pulled_back
from pymc_maxid.inference.laplace.gaussian_posterior import GaussianPosterior
from pymc_maxid.inference.laplace.latent import LatentModel

_MOST_ROUNDS = 12
# A value's *slack* is 1 + xi z, which is positive within the support. A station that has none left
# is given this share of what it has at the posterior mean, which is low in the usual range.
_RESTORED = 0.3


def _candidates(model: LatentModel) -> list[Block]:
    """The values that may have the least slack: each station's extremes, if years are alike."""
    if model.changes_with_year:
        return model.blocks
    blocks = []
    for block in model.blocks:
        ends = np.stack([pick.reduce(block.values, axis=YEAR) for pick in (np.fmin, np.fmax)], YEAR)
        blocks.append(block._replace(years=np.zeros((2, 1), int), values=ends))
    return blocks


def _slack(block: Block, margins: list[Margin]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least slack (draw, station), each value's, which is NaN in gaps, and each value's z."""
    mu, log_sigma, xi = (margin.value for margin in margins)
    z = (block.values - mu) * np.exp(-log_sigma)
    slack = 1.0 + xi * z
    is_undefined = (np.isnan(slack) > np.isnan(block.values)).any(axis=(DURATION, YEAR))
    least = np.fmin.reduce(slack, axis=(DURATION, YEAR), initial=np.inf)
    return np.where(is_undefined, np.minimum(least, -1.0), least), slack, z


def least_slack(model: LatentModel, x: np.ndarray) -> np.ndarray:
    """Over each station's values, (station, draw)."""
    return model.over_blocks(lambda *given: _slack(*given)[:1], x, False, _candidates(model))[0]


def _slack_slopes(model: LatentModel, x: np.ndarray) -> np.ndarray:
    """The gradient (station, own, draw) of `least_slack`."""

    def work(block: Block, margins: list[Margin]) -> list[np.ndarray]:
        lowest, slack, z = _slack(block, margins)
        least = slack == lowest[:, None, None]
        least &= np.isfinite(slack) & (least.cumsum(axis=YEAR) == 1)
        z, xi = np.where(least, z, 0.0), margins[2].value
        gradient = -xi * least * np.exp(-margins[1].value), -xi * z, z
        return [pulled_back(model.own_size, margins, gradient)[:, :, 0, 0]]

    return model.over_blocks(work, x, True, _candidates(model))[0]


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
