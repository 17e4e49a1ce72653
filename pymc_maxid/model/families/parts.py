"""The two parts that a family is made of.

Every family turns a value y into a uniform variable exp(-exp(`log_rate`)), and then says how the
stations' uniforms depend on each other. `Factors` do the first step, and `Noise` the second. The
classes here are the simplest of each: the GEV alone, and independent uniforms.

Class methods serve a model that is being declared, read or started. An instance serves one
posterior at one set of sites and years, and its arrays are (year, site).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.kernels import independent
from pymc_maxid.kernels.copula_rows import Whitener
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.kernels.maxid import matrices
from pymc_maxid.kernels.station import Terms
from pymc_maxid.model.bases.kind import BasisKind, Guess, Truth
from pymc_maxid.model.structure.expressions import Axes
from pymc_maxid.model.structure.posterior import Parameters

if TYPE_CHECKING:
    import pymc as pm

    from pymc_maxid.ops.base import Tensor

type Tensors = dict[str, Tensor]


class Factors:
    """From values to rates and back. Here there are no factors, so the rate is t = -log GEV(y).

    Attributes
    ----------
    axes : dict
        The parameters that this part adds, with their axes.
    """

    axes: ClassVar[dict[str, Axes]] = {}

    def __init__(self, at: Parameters) -> None:
        self.at = at

    @classmethod
    def why_not_gev(cls, given: Tensors, model: pm.Model) -> str:
        """Why the model's margins are not the GEV of its mu, sigma and xi, if they are not."""
        return ""

    @classmethod
    def start(cls, given: Tensors, guess: Guess) -> None:
        """Suggest starting values."""

    @classmethod
    def simulate(
        cls, truth: Truth, basis: type[BasisKind] | None, count: int | None
    ) -> tuple[Callable[[np.ndarray], np.ndarray], dict[str, Any]]:
        """The function from simulated log rates to log t, and the true parameters behind it."""
        return lambda log_rate: log_rate, {}

    @classmethod
    def terms_given(cls, values: np.ndarray, given: dict[str, np.ndarray]) -> Terms:
        """`terms` at these parameters, of which the basis and the coefficients are logarithms."""
        return independent.terms(*matrices(values, *(given[name] for name in MARGINS)))

    def given(self, draw: int) -> dict[str, Any]:
        """This part's own parameters in a draw, as `terms_given` takes them."""
        return {}

    def terms(self, draw: int, values: np.ndarray) -> Terms:
        """Each value's own log-density and its log rate, given the factors of its year."""
        margins = dict(zip(MARGINS, self.at.margins(draw), strict=True))
        return self.terms_given(values, margins | self.given(draw))

    def log_t(self, draw: int, log_rate: np.ndarray) -> np.ndarray:
        """log(-log GEV) of the values at these rates, in years of the data."""
        return log_rate

    def new_log_t(self, draw: int, log_rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same in new years, whose factors are drawn afresh."""
        return log_rate


class Rates(NamedTuple):
    """The distribution of the rates at some sites, given the training data of the same years.

    Attributes
    ----------
    log_ratio
        Takes log rates. Gives each one's log-density over that of a uniform variable.
    joint_log_ratio
        The same, in terms that sum to the rates' joint log-density.
    log_cdf
        Takes the log rates of levels. Gives the log-probability of a value below each.
    sample
        Takes a generator, and draws each log rate from its own distribution.
    """

    log_ratio: Callable[[np.ndarray], np.ndarray]
    joint_log_ratio: Callable[[np.ndarray], np.ndarray]
    log_cdf: Callable[[np.ndarray], np.ndarray]
    sample: Callable[[np.random.Generator], np.ndarray]


def uniform_log_cdf(log_rate: np.ndarray) -> np.ndarray:
    """`Rates.log_cdf` where the training data tell nothing of the rates."""
    with np.errstate(over="ignore"):
        return -np.exp(log_rate)


class Noise:
    """How the stations' uniforms depend on each other. Here they do not.

    Attributes
    ----------
    axes : dict
        The parameters that this part adds, with their axes.
    settings : tuple of str
        The fixed numbers among the distribution's inputs that a fit must remember.
    white : bool
        Whether the uniforms are independent, so that the log-likelihood is a sum over values.
    evaluations : int
        The most simulations that a holdout score averages. Too few bias a log-score downward.
    """

    axes: ClassVar[dict[str, Axes]] = {}
    settings: ClassVar[tuple[str, ...]] = ()
    white: ClassVar[bool] = True
    evaluations: ClassVar[int] = 4000

    def __init__(self, at: Parameters, observed_rates: Callable[[int], np.ndarray]) -> None:
        """`observed_rates` gives the log rates (year, station) of the training data in a draw."""
        self.at, self._observed_rates = at, observed_rates
        self._shape = len(at.years), len(at.positions)

    @classmethod
    def declared_at(cls, given: Tensors, data: xr.Dataset) -> bool:
        """Whether the likelihood was declared with the coordinates of these data."""
        return True

    @classmethod
    def start(cls, given: Tensors, guess: Guess) -> None:
        """Suggest starting values."""

    @classmethod
    def working_bytes(cls, years: int, stations: int, neighbors: int) -> float:
        """The memory that this part adds to a process that samples."""
        return 0.0

    @classmethod
    def year_density(
        cls, given: Tensors, maxima: np.ndarray, values: dict[str, np.ndarray]
    ) -> Callable[[np.ndarray], np.ndarray]:
        """From log rates to each year's log copula density, at these `values` of the `axes`."""
        return lambda log_rate: np.zeros(len(log_rate))

    @classmethod
    def simulate(cls, truth: Truth) -> tuple[np.ndarray, dict[str, Any]]:
        """Log rates for the network, and the true parameters behind them."""
        return np.log(truth.rng.standard_exponential(truth.data["maxima"].shape)), {}

    def new_years(self, draw: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of log rates in `count` years that are not in the data."""
        return np.log(rng.standard_exponential((count, self._shape[1])))

    def observed_years(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of the log rates of new measurements, given the data of their years."""
        return self.new_years(draw, self._shape[0], rng)

    def gaps(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of log rates in the training data's gaps; other entries are of no use."""
        return self.observed_years(draw, rng)

    def forecast(self, draw: int, present: np.ndarray) -> Rates:
        """The distribution of the rates where `present` is true."""
        return Rates(np.zeros_like, np.zeros_like, uniform_log_cdf, lambda r: self.gaps(draw, r))

    def left_out(self, draw: int) -> Rates:
        """The distribution of each training value's rate, given all the others."""
        return self.forecast(draw, np.ones(self._shape, bool))

    def log_likelihood(self, draw: int, logp: np.ndarray) -> np.ndarray:
        """The model's own log-density of the training data, from their `Terms.logp`."""
        return logp

    def joint_density(self, draw: int, present: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From the sites' log rates where `present` to each year's log copula density."""
        return lambda log_rate: np.zeros(len(log_rate))

    def whiteners(self, draw: int, present: np.ndarray) -> list[Whitener] | None:
        """`joint_density` as each year's matrix (see `kernels.copula_rows`); None if `white`."""
        return None
