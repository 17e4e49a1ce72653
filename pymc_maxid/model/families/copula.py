"""The Gaussian copula. Prediction conditions on the normal scores of the year's training data."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from pymc_maxid.data.geometry import distances
from pymc_maxid.dependence.theory import gaussian_pair_diagonal
from pymc_maxid.geo.copula_frame import copula_places
from pymc_maxid.kernels import copula, gev
from pymc_maxid.kernels.copula import Conditioning, log_ratio
from pymc_maxid.kernels.copula_rows import Whitener, whiteners
from pymc_maxid.kernels.correlation import SHAPE, pair_correlations
from pymc_maxid.kernels.neighbour_sets import padded_lags
from pymc_maxid.kernels.scores import normal_scores
from pymc_maxid.kernels.vecchia_copula import Regressions
from pymc_maxid.model.bases.kind import Guess, Truth
from pymc_maxid.model.families.family import Family, Lengths, Predictor
from pymc_maxid.model.families.parts import Factors, Noise, Rates, Tensors
from pymc_maxid.model.structure.kriging import refuse_too_many

# Predictions are given this many neighbours, and so are exact on smaller networks.
_NEIGHBOURS = 40
_NEIGHBOURS_ON_A_GRID, _GRID = 25, 2000  # memory grows with the square of the neighbours


def _normal_rates(mean: np.ndarray, variance: np.ndarray) -> Rates:
    """Rates whose normal scores are independent, with these moments."""

    def ratio(log_rate: np.ndarray) -> np.ndarray:
        return log_ratio(normal_scores(log_rate)[0], mean, variance)

    return Rates(
        ratio,
        ratio,
        lambda log_rate: log_ndtr((gev.to_normal(log_rate) - mean) / np.sqrt(variance)),
        lambda rng: gev.from_normal(rng.normal(mean, np.sqrt(variance))),
    )


class CopulaNoise(Noise):
    """The uniforms' normal scores are a Gaussian process with a nugget."""

    axes = dict.fromkeys(SHAPE, ())
    settings = ("smoothness", "neighbors")
    white = False
    evaluations = 1000  # the year's other stations leave much less to chance

    @classmethod
    def declared_at(cls, given: Tensors, data: xr.Dataset) -> bool:
        own, expected = given["places"].data, copula_places(data, data)
        return own.shape == expected.shape and np.allclose(own, expected, rtol=0, atol=1e-6)

    @classmethod
    def start(cls, given: Tensors, guess: Guess) -> None:
        guess.set(given["length_scale"], distances(given["places"].data[:1000]).mean() / 4)
        guess.set(given["nugget"], 0.3)
        guess.set(given["power"], 1.0)

    @classmethod
    def working_bytes(cls, years: int, stations: int, neighbors: int) -> float:
        if copula.is_dense(stations, neighbors):
            return 130.0 * stations**2
        return 30.0 * years * stations * neighbors**2  # while the sets' pairs are numbered

    @classmethod
    def year_density(
        cls, given: Tensors, maxima: np.ndarray, values: dict[str, np.ndarray]
    ) -> Callable[[np.ndarray], np.ndarray]:
        places, smoothness, neighbors = (given[name].data for name in ("places", *cls.settings))
        likelihood = copula.likelihood_for(places, ~np.isnan(maxima), neighbors)
        return likelihood.given(np.array([values[name] for name in SHAPE]), float(smoothness))

    @classmethod
    def simulate(cls, truth: Truth) -> tuple[np.ndarray, dict[str, Any]]:
        shape, rng = truth.data["maxima"].shape, truth.rng
        own = truth.length_scale, truth.nugget, *truth.stretch, truth.power
        if own[2:] == (0.0, 0.0, 1.0):  # neither stretched nor powered
            smooth = np.sqrt(1.0 - truth.nugget) * truth.fields(shape[0]).T
            scores = smooth + np.sqrt(truth.nugget) * rng.standard_normal(shape)
        else:
            places = copula_places(truth.data, truth.data)
            sites = Conditioning(places, np.ones(shape, bool), _NEIGHBOURS)
            fitted = sites.regressions(np.array(own), truth.smoothness)
            scores = sites.simulate(rng.standard_normal(shape), fitted)
        return gev.from_normal(scores), {f"copula_{n}": v for n, v in zip(SHAPE, own, strict=True)}

    @cached_property
    def _stations(self) -> np.ndarray:
        return copula_places(self.at.posterior.data, self.at.posterior.data)

    @cached_property
    def _sites(self) -> np.ndarray:
        if self.at.sites is None:
            return self._stations
        refuse_too_many(len(self.at.positions))
        return copula_places(self.at.sites, self.at.posterior.data)

    @cached_property
    def _seen(self) -> np.ndarray:
        return self.at.posterior.data["maxima"].sel(year=self.at.years).notnull().to_numpy()

    @property
    def _neighbours(self) -> int:
        return _NEIGHBOURS if len(self._sites) <= _GRID else _NEIGHBOURS_ON_A_GRID

    def _correlation(self, draw: int) -> tuple[np.ndarray, float]:
        """The correlation's shape and smoothness."""
        shape = [self.at.scalar(name, draw) for name in SHAPE]
        return np.array(shape), self.at.posterior.structure.settings["smoothness"]

    def _given_stations(
        self, draw: int, wanted: np.ndarray, jointly: bool
    ) -> tuple[Conditioning, Regressions, np.ndarray]:
        """The sites' conditioning where `wanted`, its regressions, and the stations' scores."""

        def build() -> Conditioning:
            places, present = np.r_[self._stations, self._sites], np.c_[self._seen, wanted]
            return Conditioning(places, present, self._neighbours, len(self._stations), jointly)

        sites = self.at.remembered(("copula", jointly, wanted.tobytes()), build)
        scores = normal_scores(self._observed_rates(draw))[0]
        return sites, sites.regressions(*self._correlation(draw)), scores

    def _draw_given_stations(
        self, draw: int, wanted: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        sites, fitted, known = self._given_stations(draw, wanted, True)
        scores = sites.simulate(np.c_[known, rng.standard_normal(self._shape)], fitted)
        return gev.from_normal(scores[:, len(self._stations) :])

    @cached_property
    def _simulator(self) -> Callable[[int], copula.Simulator]:
        """By draw. The latest is kept, since a draw's years are asked for in chunks."""
        one_year = np.ones((1, len(self._sites)), bool)
        sites = self.at.remembered(
            "new years", lambda: Conditioning(self._sites, one_year, self._neighbours)
        )
        return lru_cache(1)(lambda draw: sites.simulator(*self._correlation(draw)))

    def new_years(self, draw: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._simulator(draw)(count, rng)

    def observed_years(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        return self._draw_given_stations(draw, np.ones(self._shape, bool), rng)

    def gaps(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        return self._draw_given_stations(draw, ~self._seen, rng)

    def forecast(self, draw: int, present: np.ndarray) -> Rates:
        def moments(scores: np.ndarray, jointly: bool) -> list[np.ndarray]:
            sites, fitted, known = self._given_stations(draw, present, jointly)
            both = sites.moments(np.c_[known, scores], fitted)
            return [moment[:, len(self._stations) :] for moment in both]

        def joint_log_ratio(log_rate: np.ndarray) -> np.ndarray:
            scores = normal_scores(log_rate)[0]
            return log_ratio(scores, *moments(scores, True))

        rates = _normal_rates(*moments(np.zeros(self._shape), False))
        return rates._replace(joint_log_ratio=joint_log_ratio)

    def left_out(self, draw: int) -> Rates:
        small = copula.is_dense(len(self._stations), copula.NEIGHBORS)
        neighbours = _NEIGHBOURS if small else copula.NEIGHBORS
        stations = self.at.remembered(
            "left out", lambda: Conditioning(self._stations, self._seen, neighbours)
        )
        scores = normal_scores(self._observed_rates(draw))[0]
        fitted = stations.regressions(*self._correlation(draw))
        return _normal_rates(*stations.left_out(scores, fitted))

    def log_likelihood(self, draw: int, logp: np.ndarray) -> np.ndarray:
        density = self._likelihood(self._stations, self._seen).given(*self._correlation(draw))
        return logp.sum(axis=1) + density(self._observed_rates(draw))

    def _likelihood(self, places: np.ndarray, present: np.ndarray) -> copula.Likelihood:
        neighbors = self.at.posterior.structure.settings["neighbors"]
        return copula.likelihood_for(places, present, int(neighbors))

    def joint_density(self, draw: int, present: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return self._likelihood(self._sites, present).given(*self._correlation(draw))

    def whiteners(self, draw: int, present: np.ndarray) -> list[Whitener]:
        likelihood = self._likelihood(self._sites, present)
        return list(whiteners(likelihood, present, *self._correlation(draw)))

    def pair_correlations(self, draw: int, pairs: np.ndarray) -> np.ndarray:
        """The correlations of the scores at pairs (pair, 2) of sites."""
        shape, smoothness = self._correlation(draw)
        lags = padded_lags(self._sites, pairs[:, 0], pairs[:, 1])
        return pair_correlations(shape, lags, smoothness)[0][: len(pairs)]


def _log_diagonal(
    predictor: Predictor, draw: int, u: np.ndarray, pairs: np.ndarray, _: Any
) -> np.ndarray:
    assert isinstance(predictor.noise, CopulaNoise)
    return gaussian_pair_diagonal(u[:, None], predictor.noise.pair_correlations(draw, pairs))


FAMILY = Family(
    "gaussian-copula",
    "pymc_maxid.distributions.gaussian_copula_gev:GaussianCopulaGEV",
    Factors,
    CopulaNoise,
    Lengths(500, 200),
    _log_diagonal,
)
