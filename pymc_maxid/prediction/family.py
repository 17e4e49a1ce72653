"""What each kind of likelihood provides for prediction and scoring."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pymc_maxid.prediction.posterior import Parameters


class Forecast(NamedTuple):
    """One draw's distribution at new sites, given the training data of the same years.

    Attributes
    ----------
    logp : (year, site)
        Each value's own log-density; 0 in gaps.
    chained : (year, site)
        Terms that sum to the values' joint log-density.
    log_cdf
        Takes levels (year, site).
    sample
        Takes a generator, and draws each value from its own distribution.
    """

    logp: np.ndarray
    chained: np.ndarray
    log_cdf: Callable[[np.ndarray], np.ndarray]
    sample: Callable[[np.random.Generator], np.ndarray]


class Family(Protocol):
    """Simulated values are on the scale log t = log(-log GEV(y)), as (year, site)."""

    parameters: Parameters

    def new_years(self, draw: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of years that are not in the data."""

    def observed_years(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of new measurements in the parameters' years, given the data."""

    def gaps(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of the training data's gaps; other entries are of no use."""

    def forecast(self, draw: int, values: np.ndarray) -> Forecast:
        """The distribution of `values` (year, site)."""

    def leave_one_out(self, draw: int) -> np.ndarray:
        """Each training value's log-density, given the draw and all other values."""
