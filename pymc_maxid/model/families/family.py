"""All that the package knows of a likelihood, and prediction under it."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pymc_maxid.kernels import gev
from pymc_maxid.kernels.station import Terms
from pymc_maxid.model.families.parts import Factors, Noise, uniform_log_cdf
from pymc_maxid.model.structure.expressions import Axes
from pymc_maxid.model.structure.posterior import Parameters

if TYPE_CHECKING:
    from pymc_maxid.distributions.rough_margins import MaximaRV

_SIMULATED_YEARS = 4000  # in each draw, for chi; the error at u = 0.98 is then about 0.05 a pair


class Lengths(NamedTuple):
    """The defaults that suit one sampler on one kind of model."""

    draws: int
    tune: int
    thin: int = 1
    target_accept: float = 0.85


def simulated_diagonal(
    predictor: Predictor, draw: int, u: np.ndarray, pairs: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """log Pr(both of a pair are below their u-quantile), shape (level, pair), by simulation."""
    log_t = predictor.new_years(draw, _SIMULATED_YEARS, rng)
    by_site = np.ascontiguousarray(log_t.T)
    # The sample's own levels cancel most noise. Sorting first, and counting bits, are for speed.
    levels = np.quantile(np.sort(by_site), 1.0 - u, axis=1)
    below = np.packbits(by_site > levels[:, :, None], axis=2)
    both = np.bitwise_count(below[:, pairs[:, 0]] & below[:, pairs[:, 1]]).sum(axis=2)
    return np.log(both / _SIMULATED_YEARS)


@dataclass(frozen=True)
class Family:
    """A likelihood with GEV margins.

    Attributes
    ----------
    name : str
        Saved fits use it.
    declared_by : str
        The PyMC `distribution`, as ``module:class``, since a saved fit is read without PyMC. It
        takes the parameters of both parts as keywords.
    factors, noise
        See `parts`.
    lengths : Lengths
        Of HMC and NUTS, unless the basis asks for its own.
    log_diagonal
        As `simulated_diagonal`, which a closed form may replace.
    yields_to_others : bool
        Whether such a variable is mere extra data in a model that has another likelihood.
    trajectory : pair of float
        The range of the lengths of HMC's, in posterior standard deviations of a whitened
        coordinate. The default spans one whole period, or such a coordinate would come back to
        where it began. Slow ridges need longer ones.
    """

    name: str
    declared_by: str
    factors: type[Factors]
    noise: type[Noise]
    lengths: Lengths
    log_diagonal: Callable[..., np.ndarray] = simulated_diagonal
    yields_to_others: bool = False
    trajectory: tuple[float, float] = (2.5, 8.5)

    @property
    def distribution(self) -> type:
        return pkgutil.resolve_name(self.declared_by)

    @property
    def rv_type(self) -> type[MaximaRV]:
        return self.distribution.rv_type  # type: ignore[attr-defined]

    @property
    def has_dependence(self) -> bool:
        return bool(self.factors.axes or self.noise.axes)

    @property
    def axes(self) -> dict[str, Axes]:
        """Each parameter's axes."""
        margins: dict[str, Axes] = dict.fromkeys(gev.MARGINS, ("year", "station"))
        return margins | self.factors.axes | self.noise.axes


class Forecast(NamedTuple):
    """A draw's distribution at new sites, given the training data of the same years.

    For several draws, each result has a leading axis along them.

    Attributes
    ----------
    logp : (year, site)
        Each value's own log-density; 0 in gaps.
    chained
        Gives terms (year, site) that sum to the values' joint log-density.
    log_cdf
        Takes levels (year, site).
    sample
        Takes a generator, and draws each value from its own distribution.
    """

    logp: np.ndarray
    chained: Callable[[], np.ndarray]
    log_cdf: Callable[[np.ndarray], np.ndarray]
    sample: Callable[[np.random.Generator], np.ndarray]


def _of_margins_alone(margins: list[np.ndarray], values: np.ndarray) -> Forecast:
    logp = gev.log_density(gev.to_log_t(values, *margins), *margins[1:])
    return Forecast(
        logp,
        lambda: logp,
        lambda levels: uniform_log_cdf(gev.to_log_t(levels, *margins)),
        lambda rng: gev.from_log_t(np.log(rng.standard_exponential(logp.shape)), *margins),
    )


class Predictor:
    """Prediction at one set of sites and years. Simulations are log(-log GEV(y)), (year, site)."""

    def __init__(self, family: Family, parameters: Parameters) -> None:
        self.family, self.parameters = family, parameters
        self.factors, self._home = family.factors(parameters), family.factors(parameters.home)
        self.noise = family.noise(parameters, lambda draw: self._training_terms(draw).log_rate)

    @cached_property
    def _observed(self) -> np.ndarray:
        return self.parameters.posterior.data["maxima"].sel(year=self.parameters.years).to_numpy()

    def _training_terms(self, draw: int) -> Terms:
        return self._home.terms(draw, self._observed)

    def new_years(self, draw: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of years that are not in the data."""
        self.parameters.posterior.require_gev("new years")
        return self.factors.new_log_t(draw, self.noise.new_years(draw, count, rng), rng)

    def observed_years(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of new measurements in the parameters' years, given the data."""
        return self.factors.log_t(draw, self.noise.observed_years(draw, rng))

    def gaps(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """A joint draw of the training data's gaps; other entries are of no use."""
        return self.factors.log_t(draw, self.noise.gaps(draw, rng))

    def forecast_chunks(self, draws: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        """The `draws`, in parts of which `forecast` takes one at a time."""
        if self.family.has_dependence:
            return list(draws[:, None])
        return self.parameters.chunks(draws, values.size)

    def forecast(self, chunk: np.ndarray, values: np.ndarray) -> Forecast:
        """The distribution of `values` (year, site)."""
        if not self.family.has_dependence:
            return _of_margins_alone(self.parameters.margins(chunk), values)
        draw = chunk.item()
        rates, terms_of = self.noise.forecast(draw, ~np.isnan(values)), self.factors.terms
        logp, log_rate = terms_of(draw, values)
        return Forecast(
            logp + rates.log_ratio(log_rate),
            lambda: logp + rates.joint_log_ratio(log_rate),
            lambda levels: rates.log_cdf(terms_of(draw, levels).log_rate),
            lambda rng: self._values(draw, rates.sample(rng)),
        )

    def leave_one_out(self, draw: int) -> np.ndarray:
        """Each training value's log-density, given the draw and all other values."""
        logp, log_rate = self._training_terms(draw)
        return logp + self.noise.left_out(draw).log_ratio(log_rate)

    def left_out_draw(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """A value from each of the distributions of `leave_one_out`."""
        return self._values(draw, self.noise.left_out(draw).sample(rng))

    def _values(self, draw: int, log_rate: np.ndarray) -> np.ndarray:
        return gev.from_log_t(self.factors.log_t(draw, log_rate), *self.parameters.margins(draw))

    def log_likelihood(self, draw: int) -> np.ndarray:
        """The training data's log-density, shaped as the model's own is."""
        return self.noise.log_likelihood(draw, self._training_terms(draw).logp)
