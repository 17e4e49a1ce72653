"""How much narrower a joint fit's intervals are than the years that stations share allow.

What every station has in common is known only as well as the record's years can tell it. Its
variance is that of `laplace.sandwich`, for a shift of the network's location, scale and shape.
"""

from typing import NamedTuple

import numpy as np

from pymc_maxid.data.geometry import positions
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.inference.year_weights import cautious_effect, design_effect
from pymc_maxid.kernels import gev

_NOTABLE = 1.25  # a 95% interval that is this much too narrow covers 88%
_STEP = 1e-5


class Narrowness(NamedTuple):
    """The width that shared years allow the 100-year level's interval, over the fit's own."""

    at_station: float
    for_network: float

    @property
    def is_notable(self) -> bool:
        return self.for_network > _NOTABLE

    @property
    def in_brief(self) -> str:
        return f"{self.at_station:.1f} times at a station, {self.for_network:.1f} for the network"

    def __str__(self) -> str:
        widths = (
            f"The years that stations share allow an interval {self.for_network:.1f} times as wide "
            f"for the network's mean 100-year level, and at least {self.at_station:.1f} times as "
            "wide at a typical station."
        )
        if not self.is_notable:
            return f"This is the joint posterior, and its intervals are about right. {widths}"
        return (
            "THE INTERVALS ARE TOO NARROW. This is the joint posterior, which holds only if the "
            f"model of dependence is exactly right. {widths} A fit that is margins first has those."
        )


def _shared_covariance(residuals: Residuals, free: np.ndarray) -> np.ndarray:
    """Of the network's location (in units of its scale), log scale and shape, where `free`."""
    from pymc_maxid.inference.laplace.sandwich import standard_scores  # which loads PyMC

    usable = np.isfinite(residuals.log_t)
    values, gumbel = (np.where(usable, x, np.nan) for x in (residuals.values, -residuals.log_t))
    margins = [x[None] for x in (residuals.mu, np.log(residuals.sigma), residuals.xi)]
    with np.errstate(all="ignore"):
        scores, information = standard_scores(values, margins, np.ones(values.shape[1]))
    whitening = np.linalg.inv(np.linalg.cholesky(information[np.ix_(free, free)]))
    totals = whitening @ np.nansum(scores[free], axis=2)
    sizes, axes = np.linalg.eigh(totals @ totals.T / usable.sum())
    effect = cautious_effect(design_effect(gumbel, positions(residuals.posterior.data)), gumbel)
    root = whitening.T @ axes * np.sqrt(np.maximum(sizes, effect) / usable.sum())
    return root @ root.T


def narrowness(residuals: Residuals, levels: np.ndarray) -> Narrowness | None:
    """For the draws (station, draw) of the last year's `levels`; None if no years are shared."""
    posterior, at = residuals.posterior, residuals.posterior.at()
    draws = [at.margins(draw) for draw in (0, posterior.size // 2, posterior.size - 1)]
    free = np.array([np.ptp(margin, axis=0).any() for margin in zip(*draws, strict=True)])
    is_shared = (np.isfinite(residuals.values).sum(axis=1) > 1).any()
    varies = free.any() and np.ptp(levels, axis=1).all() and np.ptp(levels.mean(axis=0))
    if posterior.structure.why_not_gev or not (is_shared and varies):
        return None
    z, up, down = (
        gev.from_log_t(gev.period_log_t(100), 0.0, 1.0, residuals.xi[-1] + step)
        for step in (0.0, _STEP, -_STEP)
    )
    slopes = (residuals.sigma[-1] * np.array([z**0, z, (up - down) / (2.0 * _STEP)]))[free]
    covariance, mean_slope = _shared_covariance(residuals, free), slopes.mean(axis=1)
    ratio = max(mean_slope @ covariance @ mean_slope / levels.mean(axis=0).var(), 1.0)
    lacking = np.einsum("is,ij,js->s", slopes, covariance, slopes) * (1.0 - 1.0 / ratio)
    at_station = np.median(1.0 + lacking / levels.var(axis=1))
    return Narrowness(float(np.sqrt(at_station)), float(np.sqrt(ratio)))
