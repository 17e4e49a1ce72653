"""Whether a fit's return levels agree with its own data.

Under the fitted margins, every value on the Gumbel scale is standard Gumbel. A GEV fitted to all of
them together, by L-moments (Hosking 1990), says where their 100-year level really lies. Resampling
whole years gives that a band which respects the dependence between stations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gamma

from pymc_maxid.kernels import gev
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import gev_quantiles, mean_margins, sign_of

PERIOD = 100
_RESAMPLES = 400
_LEAST_YEARS = 10
# A gap below this on the Gumbel scale changes the return period by under a sixth. Thousands of
# independent stations can prove one, but it does not matter.
_NEGLIGIBLE = 0.15
# The sorted values are pooled in this many groups. That moves the level by about 1e-6 of its scale.
_GROUPS = 4096
_GUMBEL_RANGE = (-5.0, 20.0)  # stands in for values outside the support of the mean margins


@dataclass(frozen=True)
class LevelCheck:
    """The 100-year level of a fit beside its data's. Bands are 95% bootstrap bands over years.

    Attributes
    ----------
    fitted, observed : float
        The level averaged over the stations, as fitted and as the data have it.
    observed_band : pair of float
    passed : float
        The share of the values that pass their fitted level. It should be 0.01.
    passed_band : pair of float
    problem : str
        Empty, "too mild" if the data are more extreme than the levels allow, or "too extreme".
    """

    fitted: float
    observed: float
    observed_band: tuple[float, float]
    passed: float
    passed_band: tuple[float, float]
    problem: str
    units: str

    @property
    def agrees(self) -> bool:
        return not self.problem

    def __str__(self) -> str:
        units = f" {self.units}".rstrip()
        low, high = self.observed_band
        rare, often = self.passed_band
        # Resampling a record in which none pass gives no band.
        passing = f"{self.passed:.1%} of the values pass it ({rare:.1%} to {often:.1%})"
        passing = passing if self.passed else "No value passes it"
        return (
            f"The {PERIOD}-year level averages {self.fitted:.4g}{units} over the stations, and the "
            f"data put it at {self.observed:.4g} ({low:.4g} to {high:.4g}). {passing}, where "
            f"{1 / PERIOD:.0%} should."
        )


def pooled_quantile(counts: np.ndarray, sums: np.ndarray, log_t: float) -> float:
    """The quantile at `log_t` of the GEV whose L-moments are those of ordered groups of values."""
    shares, parts = counts / counts.sum(), sums / counts.sum()
    below = np.cumsum(shares) - shares / 2.0
    b0, b1, b2 = float(parts.sum()), float(below @ parts), float(below**2 @ parts)
    spread = 2.0 * b1 - b0
    if not spread > 0.0:
        return b0
    c = 2.0 / (3.0 + (6.0 * b2 - 6.0 * b1 + b0) / spread) - np.log(2.0) / np.log(3.0)
    k = max(7.8590 * c + 2.9554 * c * c, -0.99) or 1e-9  # Hosking's k is minus xi
    sigma = spread * k / (-np.expm1(-k * np.log(2.0)) * gamma(1.0 + k))
    return float(gev.from_log_t(log_t, b0 - sigma * (1.0 - gamma(1.0 + k)) / k, sigma, -k))


def check_levels(posterior: Posterior) -> LevelCheck | None:
    """None for a record too short to resample, and for margins that are not GEV."""
    data, values = posterior.data, posterior.data["maxima"].to_numpy()
    seen = np.isfinite(values)
    recorded = np.flatnonzero(seen.any(axis=1))
    if len(recorded) < _LEAST_YEARS or posterior.structure.why_not_gev:
        return None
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
    passing = np.bincount(years, gumbel > -log_t, len(values))

    def measure(weights: np.ndarray) -> np.ndarray:
        """The level and the share that pass, (resample, 2), for weights (resample, year)."""
        pooled = zip(weights @ counts, weights @ sums, strict=True)
        levels = [pooled_quantile(*ordered, log_t) for ordered in pooled]
        return np.column_stack([levels, weights @ passing / (weights @ seen.sum(axis=1))])

    def level(quantile: float) -> float:
        latest = (margin[-1] for margin in margins)
        return sign_of(data) * float(gev.from_log_t(-quantile, *latest).mean())

    picks = np.random.default_rng(0).choice(recorded, (_RESAMPLES, len(recorded)))
    resampled = measure(np.array([np.bincount(pick, minlength=len(values)) for pick in picks]))
    (low, rare), (high, often) = np.quantile(resampled, [0.025, 0.975], axis=0).tolist()
    quantile, passed = measure(np.ones((1, len(values))))[0]
    # Too few exceedances prove little: most of them come from the one or two worst years.
    too_often = rare > 1.0 / PERIOD and passed > np.exp(_NEGLIGIBLE) / PERIOD
    is_far = abs(quantile + log_t) > _NEGLIGIBLE and not low <= -log_t <= high
    if is_far and high < -log_t:
        # A record has usually missed its worst years, which no resampling of it can bring back. So
        # the data must also lie below the fit's own interval.
        levels = gev_quantiles(posterior.at(years=data["year"].to_numpy()[-1:]), PERIOD)
        lowest = float((sign_of(data) * levels.mean("site")).quantile(0.025))
        is_far = sign_of(data) * level(quantile) < lowest
    problem = "too mild" if too_often or (is_far and low > -log_t) else ""
    band = sorted((level(low), level(high)))
    return LevelCheck(
        level(-log_t),
        level(quantile),
        (band[0], band[1]),
        float(passed),
        (rare, often),
        problem or ("too extreme" if is_far else ""),
        data.attrs["units"],
    )
