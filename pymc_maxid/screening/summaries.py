"""Station columns that describe a station's record, such as its length or mean, and not its place.

They seem to explain the levels, but only because they were computed from the same values.
"""

import re

import numpy as np
from scipy.special import fdtri

from pymc_maxid.screening.network import Network
from pymc_maxid.screening.statistics import mean, median, plotting_positions, quantile

# One of these words marks a name. The others must make up all of it, which "mean_slope" does not.
_RECORD_WORDS = (
    "years yrs nyears nyrs count nobs obs start begin end first last since opened closed record "
    "records coverage completeness missing maxima amax ams peak peaks flood qmed maf return rl "
    "quantile gev gumbel fitted rank"
)
_SUMMARY_WORDS = (
    "n year mean avg average median max maximum min minimum highest largest lowest sd std cv skew "
    "mu sigma xi loc scale shape q p value level flow discharge daily mm in cfs cms"
)
_PERIOD = re.compile(r"\d[ _-]?(y|yr|year)(?![a-z])", re.IGNORECASE)
_ANNUAL_EXTREME = re.compile(r"(annual|yearly|ann)[ _.-]?(max|min)", re.IGNORECASE)
_SAME_ORDER = 0.98  # the rank correlation with the records' lengths or dates
_MOST_STATIONS = 0.8  # the share of them at which a copy of a summary agrees with it
# No property of a place predicts a summary to within this share of its sampling variance.
_TOO_GOOD, _FALSE_ALARMS = 0.1, 0.001


def words_of(name: str) -> set[str]:
    """The words of a column's name, in lower case."""
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def names_a_summary(name: str) -> bool:
    """Whether a column's name says that it describes the records."""
    words = words_of(name)
    if words & set(_RECORD_WORDS.split()) or _PERIOD.search(name) or _ANNUAL_EXTREME.search(name):
        return True
    return bool(words) and words <= set(_SUMMARY_WORDS.split())


def _summaries(values: np.ndarray) -> np.ndarray:
    """(summary, station). The last three are about the 2, 10 and 100-year levels by moments."""
    middle = mean(values)
    sd = np.sqrt(mean((values - middle) ** 2))
    levels = [middle + factor * sd for factor in (-0.3, 1.3, 3.1)]
    return np.vstack(
        [middle, sd, quantile(values, [0.0, 0.5, 0.75, 0.9, 0.95, 0.99, 1.0]), *levels]
    )


class Summaries:
    """Recognises a summary of a network's records by its values."""

    def __init__(self, network: Network) -> None:
        recorded = ~np.isnan(network.values)
        years = np.where(recorded, network.years[:, None], np.nan)
        first, last = quantile(years, [0.0, 1.0])
        self._dates = np.where(network.lengths, network.lengths, np.nan), first, last, last - first
        is_odd = np.cumsum(recorded, axis=0) % 2 == 1
        halves = (np.where(half, network.values, np.nan) for half in (is_odd, ~is_odd))
        found = np.stack([_summaries(values) for values in (network.values, *halves)])
        self._in_ratios, self._nearest = network.in_ratios, network.neighbours[0]
        self._as_observed, (self._whole, odd, even) = found[0], self._scaled(found)
        self._noise = (odd - even) / 2.0

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.where(values > 0, values, np.nan)) if self._in_ratios else values

    def _follows(self, values: np.ndarray, dates: np.ndarray) -> bool:
        pair = np.column_stack([values, dates])
        ranks = plotting_positions(pair[~np.isnan(pair).any(axis=1)])
        varies = len(ranks) > 2 and np.ptp(ranks, axis=0).all()
        return bool(varies and abs(np.corrcoef(ranks.T)[0, 1]) > _SAME_ORDER)

    def _is_rounded_copy(self, values: np.ndarray) -> bool:
        if not (known := ~np.isnan(values + self._as_observed[0])).any():
            return False
        values, summaries = values[known], self._as_observed[:, known]
        step = next((x for x in (1.0, 0.1) if np.allclose(values / x, np.round(values / x))), 0.01)
        is_close = np.abs(values - summaries) <= 0.51 * step
        return bool(np.ptp(values) > 2 * step and is_close.mean(axis=1).max() > _MOST_STATIONS)

    def _is_too_good(self, values: np.ndarray, summary: np.ndarray, noise: np.ndarray) -> bool:
        """Differences from the nearest station are free of the weather that the two share."""
        table = np.column_stack([values, summary, noise])
        table = table - table[self._nearest]
        x, y, noise = table[~np.isnan(table).any(axis=1)].T
        if len(x) < 4 or not x.any():
            return False
        # A median of ratios, and medians of errors, withstand a few records that were edited since.
        errors = y - median(y[x != 0] / x[x != 0]) * x
        # The differences share their stations, and a quantile is less exact than a mean.
        freedom = len(x) / 4
        share = min(_TOO_GOOD, fdtri(freedom, freedom, _FALSE_ALARMS))
        return bool(np.quantile(errors**2, 0.7) < share * np.quantile(noise**2, 0.7))

    def include(self, values: np.ndarray) -> bool:
        """Whether a column (station,) follows the records' dates, or their sampling errors."""
        if self._is_rounded_copy(values):
            return True
        pairs = zip(self._whole, self._noise, strict=True)
        return any(self._follows(values, dates) for dates in self._dates) or any(
            self._is_too_good(x, *pair) for pair in pairs for x in (values, self._scaled(values))
        )
