"""Whether a fit's return levels agree with its own data.

Under the fitted margins, every value on the Gumbel scale is standard Gumbel. A GEV fitted to all of
them together, by L-moments (Hosking 1990), says where their 100-year level really lies. Resampling
whole years gives that a band which respects the dependence between stations.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import gamma

from pymc_maxid.data.messages import figure
from pymc_maxid.kernels import gev
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import mean_margins, sign_of
from pymc_maxid.screening.statistics import gev_shape

PERIOD = 100
_RESAMPLES, _RESAMPLES_AT_ONCE = 400, 25
_LEAST_YEARS = 10
# A gap below this on the Gumbel scale changes the return period by under a sixth. Thousands of
# independent stations can prove one, but it does not matter.
_NEGLIGIBLE = 0.15
# The sorted values are pooled in this many groups. That moves the level by about 1e-6 of its scale.
_GROUPS = 4096
_GUMBEL_RANGE = (-5.0, 20.0)  # stands in for values outside the support of the mean margins
# The outcomes of the check, from the best to the worst.
HEADLINES = {
    "agree": "The levels agree with the data.",
    "close": "The levels differ from the data, but by too little to matter.",
    "unsettled": "The record is milder than the levels suggest. It may have missed its worst "
    "years, so it cannot settle whether they are right.",
    "too extreme": "The levels are more extreme than the data.",
    "too mild": "The levels are milder than the data.",
}


@dataclass(frozen=True)
class LevelCheck:
    """The 100-year level of a fit beside its data's. Bands are 95% bootstrap bands over years.

    Attributes
    ----------
    fitted, observed : float
        The level averaged over the stations: its posterior median, and as the data have it.
    observed_band : pair of float
    passed : float
        The share of the values that pass their fitted level. It should be 0.01.
    passed_band : pair of float
    problem : str
        Empty, "too mild" if the data are more extreme than the levels allow, or "too extreme".
    is_close : bool
        Whether any gap beyond a band changes the return period by under a sixth.
    """

    fitted: float
    observed: float
    observed_band: tuple[float, float]
    passed: float
    passed_band: tuple[float, float]
    problem: str
    units: str
    is_close: bool

    @property
    def agrees(self) -> bool:
        """Whether the check found no `problem`. The `outcome` says how much that shows."""
        return not self.problem

    @property
    def outcome(self) -> str:
        """The `problem`, or else "agree", "close" or "unsettled".

        It is "agree" only if the fitted level and the share of 0.01 both lie within their bands.
        """
        (low, high), (rare, often) = self.observed_band, self.passed_band
        if self.problem:
            return self.problem
        if low <= self.fitted <= high and rare <= 1 / PERIOD <= often:
            return "agree"
        return "close" if self.is_close else "unsettled"

    @property
    def headline(self) -> str:
        """The `outcome` in words."""
        return HEADLINES[self.outcome]

    def __str__(self) -> str:
        units = f" {self.units}".rstrip()
        low, high = self.observed_band
        rare, often = self.passed_band
        return (
            f"The median {PERIOD}-year level averages {figure(self.fitted)}{units} over the "
            f"stations, and the data put it at {figure(self.observed)} ({figure(low)} to "
            f"{figure(high)}). "
            f"{self.passed:.1%} of the values pass it ({rare:.1%} to {often:.1%}), where "
            f"{1 / PERIOD:.0%} should."
        )


def pooled_quantile(counts: np.ndarray, sums: np.ndarray, log_t: float) -> np.ndarray:
    """The quantile at `log_t` of the GEV whose L-moments are those of ordered groups of values.

    The groups lie along the last axis.
    """
    total = counts.sum(axis=-1)
    below = np.cumsum(counts, axis=-1) - counts / 2.0
    b0 = sums.sum(axis=-1) / total
    b1, b2 = np.vecdot(below, sums) / total**2, np.vecdot(below * below, sums) / total**3
    spread = np.where(2.0 * b1 > b0, 2.0 * b1 - b0, np.nan)
    k = np.maximum(-gev_shape((6.0 * b2 - 6.0 * b1 + b0) / spread), -0.99)  # Hosking's k
    k = np.where(k == 0.0, 1e-9, k)
    sigma = spread * k / (-np.expm1(-k * np.log(2.0)) * gamma(1.0 + k))
    quantile = gev.from_log_t(log_t, b0 - sigma * (1.0 - gamma(1.0 + k)) / k, sigma, -k)
    return np.where(spread > 0.0, quantile, b0)


def check_levels(posterior: Posterior, levels: xr.DataArray) -> LevelCheck | None:
    """None for a record too short to resample, and for margins that are not GEV.

    `levels` (chain, draw, site) are the stations' in the last year.
    """
    data, values = posterior.data, posterior.data["maxima"].to_numpy()
    seen = np.isfinite(values)
    recorded = np.flatnonzero(seen.any(axis=1))
    if len(recorded) < _LEAST_YEARS or posterior.structure.why_not_gev:
        return None
    sign = sign_of(data)
    medians = sign * np.median(levels, axis=(0, 1))
    margins, log_t = mean_margins(posterior.at(), 200), float(gev.period_log_t(PERIOD))
    gumbel = np.clip(-gev.to_log_t(values, *margins)[seen], *_GUMBEL_RANGE)
    order = np.argsort(gumbel)
    gumbel, years = gumbel[order], np.nonzero(seen)[0][order]
    groups = min(_GROUPS, len(gumbel))
    cells = years * groups + np.arange(len(gumbel)) * groups // len(gumbel)
    counts, sums = (
        np.bincount(cells, x, len(values) * groups).reshape(-1, groups)
        for x in (np.ones(len(gumbel)), gumbel)
    )
    # The mean margins carry the last year's medians back along any trend.
    by_year = gev.from_log_t(log_t, *margins)
    passing = np.sum(values > medians + (by_year - by_year[-1]), axis=1)

    def measure(weights: np.ndarray) -> np.ndarray:
        """The level and the share that pass, (resample, 2), for weights (resample, year)."""
        parts = np.array_split(weights, -(-len(weights) // _RESAMPLES_AT_ONCE))
        quantiles = np.concatenate([pooled_quantile(x @ counts, x @ sums, log_t) for x in parts])
        return np.column_stack([quantiles, weights @ passing / (weights @ seen.sum(axis=1))])

    def level(quantile: float) -> float:
        latest = (margin[-1] for margin in margins)
        return float(gev.from_log_t(-quantile, *latest).mean())

    picks = np.random.default_rng(0).choice(recorded, (_RESAMPLES, len(recorded)))
    resampled = measure(np.array([np.bincount(pick, minlength=len(values)) for pick in picks]))
    own, ends = measure(np.ones((1, len(values))))[0], np.quantile(resampled, [0.025, 0.975], 0)
    quantile, passed = own.tolist()
    (low, rare), (high, often) = np.fmin(ends[0], own).tolist(), np.fmax(ends[1], own).tolist()
    # Resampling gives no band where no value passes, so it reaches at least the binomial one's end.
    often = max(often, 1.0 - 0.025 ** (1.0 / len(gumbel)))
    fitted, observed, low, high = float(medians.mean()), level(quantile), level(low), level(high)

    is_near = level(quantile - _NEGLIGIBLE) <= fitted <= level(quantile + _NEGLIGIBLE)
    is_far = not (is_near or low <= fitted <= high)
    too_often = rare > 1.0 / PERIOD and passed > np.exp(_NEGLIGIBLE) / PERIOD
    too_seldom = often < 1.0 / PERIOD and passed < np.exp(-_NEGLIGIBLE) / PERIOD
    # A record has usually missed its worst years, which no resampling of it can bring back. So too
    # few exceedances prove nothing, and a lower level must also lie below the fit's own interval.
    problem = ""
    if too_often or (is_far and fitted < low):
        problem = "too mild"
    elif is_far and observed < (sign * levels.mean("site")).quantile(0.025):
        problem = "too extreme"
    return LevelCheck(
        fitted=sign * fitted,
        observed=sign * observed,
        observed_band=(low, high) if sign > 0 else (-high, -low),
        passed=passed,
        passed_band=(rare, often),
        problem=problem,
        units=data.attrs["units"],
        is_close=not (is_far or too_often or too_seldom),
    )
