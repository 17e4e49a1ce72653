"""Prediction under the Gaussian copula, by conditioning on each year's normal scores."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import log_ndtr

from pymc_maxid.data.geometry import distances
from pymc_maxid.kernels import gev
from pymc_maxid.kernels.copula import correlation_matrix, gap_distribution
from pymc_maxid.kernels.external import invert_in_place
from pymc_maxid.prediction.family import Forecast
from pymc_maxid.prediction.kriging import Kriging
from pymc_maxid.prediction.posterior import Parameters

_DENSE_UP_TO = 1000  # sites; beyond, new years come from Vecchia's approximation


def _log_jacobian(log_t: np.ndarray, sigma: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """log d score / d y, but for the normal density's constant; -inf outside the support."""
    with np.errstate(all="ignore"):
        value = (
            gev.log_density(log_t, np.exp(log_t), np.log(sigma), xi) + gev.to_normal(log_t) ** 2 / 2
        )
    return np.where(np.isfinite(value), value, -np.inf)


class CopulaFamily:
    """See `family.Family`."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters, posterior = parameters, parameters.posterior
        self._home, self._smoothness = parameters.home, posterior.structure["smoothness"]
        self._lags: dict[str, np.ndarray] = {}

    @cached_property
    def _observed(self) -> np.ndarray:
        return self.parameters.posterior.data["maxima"].sel(year=self.parameters.years).to_numpy()

    @cached_property
    def _kriging(self) -> Kriging:
        return Kriging(self._home.positions, self.parameters.positions, self._smoothness, 30)

    def _scales(self, draw: int) -> tuple[float, float]:
        return self.parameters.scalar("length_scale", draw), self.parameters.scalar("nugget", draw)

    def _correlation(self, draw: int, which: str, nugget: float | None = None) -> np.ndarray:
        """Among the "stations", the "sites", or "both" in that order."""
        if which not in self._lags:
            places = {"stations": [self._home.positions], "sites": [self.parameters.positions]}
            both = places["stations"] + places["sites"]
            self._lags[which] = distances(np.concatenate(places.get(which, both)))
        length_scale, own = self._scales(draw)
        share = own if nugget is None else nugget
        return correlation_matrix(self._lags[which], length_scale, share, self._smoothness)[0]

    def _precision(self, draw: int, which: str) -> np.ndarray:
        matrix = self._correlation(draw, which)
        invert_in_place(matrix)
        return matrix

    def _scores(self, draw: int) -> np.ndarray:
        return gev.to_normal(gev.to_log_t(self._observed, *self._home.margins(draw)))

    @staticmethod
    def _each_year(precision: np.ndarray, scores: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Each year's gaps, with their mean and covariance given its other scores."""
        for row, pulled in zip(scores, np.nan_to_num(scores) @ precision, strict=True):
            gaps = np.flatnonzero(np.isnan(row))
            yield gaps, *gap_distribution(precision, pulled, gaps)[:2]

    def _filled(self, draw: int, precision: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        scores = self._scores(draw)
        years = list(self._each_year(precision, scores))
        for row, (gaps, mean, covariance) in zip(scores, years, strict=True):
            row[gaps] = mean + np.linalg.cholesky(covariance) @ rng.standard_normal(gaps.size)
        return scores

    def gaps(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        return gev.from_normal(self._filled(draw, self._precision(draw, "stations"), rng))

    def _smooth_part(
        self, draw: int, which: str, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        root = cholesky(self._correlation(draw, which, 0.0), check_finite=False)
        return np.sqrt(1.0 - self._scales(draw)[1]) * rng.standard_normal((count, len(root))) @ root

    def _measured(self, draw: int, smooth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = np.sqrt(self._scales(draw)[1]) * rng.standard_normal(smooth.shape)
        return gev.from_normal(smooth + noise)

    def _carried_to_sites(
        self, draw: int, smooth: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        if self.parameters.sites is None:
            return smooth
        length_scale, nugget = self._scales(draw)
        return self._kriging.draw(smooth.T, 1.0 - nugget, length_scale, rng).T

    def new_years(self, draw: int, count: int, rng: np.random.Generator) -> np.ndarray:
        if len(self.parameters.positions) <= _DENSE_UP_TO:
            return self._measured(draw, self._smooth_part(draw, "sites", count, rng), rng)
        smooth = self._smooth_part(draw, "stations", count, rng)
        return self._measured(draw, self._carried_to_sites(draw, smooth, rng), rng)

    def observed_years(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        precision, nugget = self._precision(draw, "stations"), self._scales(draw)[1]
        smooth = scores = self._filled(draw, precision, rng)
        if nugget > 0.0:
            # Matheron's rule: correct a draw from the prior by kriging its misfit.
            noise = np.sqrt(nugget) * rng.standard_normal(scores.shape)
            misfit = scores - self._smooth_part(draw, "stations", len(scores), rng) - noise
            smooth = scores - noise - nugget * misfit @ precision
        return self._measured(draw, self._carried_to_sites(draw, smooth, rng), rng)

    def forecast(self, draw: int, values: np.ndarray) -> Forecast:
        margins, sites = self.parameters.margins(draw), values.shape[1]
        log_t = gev.to_log_t(values, *margins)
        scores, jacobian = (
            np.nan_to_num(gev.to_normal(log_t), posinf=0, neginf=0),
            _log_jacobian(log_t, *margins[1:]),
        )
        mean, spread, chained = (
            np.empty(values.shape),
            np.empty(values.shape),
            np.zeros(values.shape),
        )
        # The sites are further gaps, after the stations' own.
        known = np.column_stack([self._scores(draw), np.full(values.shape, np.nan)])
        for i, (_, centre, covariance) in enumerate(
            self._each_year(self._precision(draw, "both"), known)
        ):
            mean[i], covariance = centre[-sites:], covariance[-sites:, -sites:]
            spread[i], seen = np.sqrt(np.diag(covariance)), ~np.isnan(values[i])
            if seen.any():
                root = np.linalg.cholesky(covariance[seen][:, seen])
                white = solve_triangular(
                    root, (scores[i] - mean[i])[seen], lower=True, check_finite=False
                )
                chained[i, seen] = jacobian[i, seen] - white**2 / 2 - np.log(np.diag(root))
        logp = jacobian - ((scores - mean) / spread) ** 2 / 2 - np.log(spread)

        def log_cdf(levels: np.ndarray) -> np.ndarray:
            return log_ndtr((gev.to_normal(gev.to_log_t(levels, *margins)) - mean) / spread)

        def sample(rng: np.random.Generator) -> np.ndarray:
            return gev.from_log_t(gev.from_normal(rng.normal(mean, spread)), *margins)

        return Forecast(np.where(np.isnan(values), 0.0, logp), chained, log_cdf, sample)

    def leave_one_out(self, draw: int) -> np.ndarray:
        margins, precision = self._home.margins(draw), self._precision(draw, "stations")
        scores, sharpness = self._scores(draw), np.empty(self._observed.shape)
        for i, (gaps, mean, covariance) in enumerate(list(self._each_year(precision, scores))):
            scores[i, gaps] = mean
            sharpness[i] = np.diag(precision) - (
                (covariance @ precision[gaps]) * precision[gaps]
            ).sum(0)
        sharpness[np.isnan(self._observed)] = 1.0
        jacobian = _log_jacobian(gev.to_log_t(self._observed, *margins), *margins[1:])
        logp = jacobian + (np.log(sharpness) - (scores @ precision) ** 2 / sharpness) / 2
        return np.where(np.isnan(self._observed), 0.0, logp)
