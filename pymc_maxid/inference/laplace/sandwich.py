"""The uncertainty that shared years leave, in every direction of the latent vector.

Under independence the posterior's covariance is P^-1 (H + Q) P^-1. If stations share their years,
the variance J of the years' scores belongs in the place of H (Huber 1967; White 1982). Draws of the
former are turned into draws with

    P^-1 (k H + v J + E + Q) P^-1.

v = 1 - 1 / D^2 is the evidence for dependence, from the design effect D, and k = 1 - 3 v / 4. So
independent stations keep their posterior, and dependent ones keep a quarter of H, since a record
has fewer years than the network has directions.

A record has usually missed the years that matter most, and then J is too small just when the levels
are too low. So E makes up whatever the network's mean location, scale and shape lack of D times H.
"""

import numpy as np

from pymc_maxid.inference import year_weights
from pymc_maxid.inference.laplace.derivatives import DURATION, pulled_back
from pymc_maxid.inference.laplace.gaussian_posterior import GaussianPosterior
from pymc_maxid.inference.laplace.likelihood import at_least
from pymc_maxid.kernels import gev
from pymc_maxid.kernels.gev_scores import GUMBEL_INFORMATION, Scores

_REPLACED = 0.75  # the share of H that J may replace
# A sample's log scale is too low by about this many over its effective size. The posterior allows
# for that at the size N, and the rest is added here. It was chosen by simulation.
_SCALE_BIAS = 2.0
_LEAST_GAIN = 1e-3  # posterior sd; a move may be 0, and must still be divided by


def standard_scores(
    values: np.ndarray, margins: list[np.ndarray], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scores (margin, year, series) about each series' mean, and their mean information (3, 3).

    The location is in units of the scale, so that all stations are alike.
    """
    terms, seen = Scores(values, margins, weights), ~np.isnan(values)
    units = np.exp(margins[1]), 1.0, 1.0
    scores = np.concatenate([x * unit for x, unit in zip(terms.gradient(), units, strict=True)])
    counts = seen.sum(axis=0)
    # A lone value has no mean of its own to lose.
    means = np.where(counts > 1, scores.sum(axis=1) / counts, 0.0)[:, None]
    scores = (scores - means * seen) * np.sqrt(counts / np.maximum(counts - 1, 1))
    information = [
        [np.sum(x * units[i] * units[j]) for j, x in enumerate(row)]
        for i, row in enumerate(terms.information())
    ]
    mean = np.array([information]) / (counts @ weights)
    return scores, at_least(mean, 0.1 * GUMBEL_INFORMATION[None])[0]


class Sandwich:
    """For draws of a posterior that is near the `gaussian`, and has the `mean` (latent, 1)."""

    def __init__(self, gaussian: GaussianPosterior, mean: np.ndarray) -> None:
        model, quadratics, self._mean = gaussian.model, gaussian.quadratics, mean
        margins = model.margins(quadratics.centre)
        mu, log_sigma, xi = values = [model.as_series(margin.value) for margin in margins]
        residuals = -gev.to_log_t(model.maxima, mu[0], np.exp(log_sigma[0]), xi[0])
        residuals = np.ma.masked_array(x := model.by_station(residuals), np.isnan(x))
        residuals = residuals.mean(axis=2).filled(np.nan)
        effect = max(year_weights.design_effect(residuals, model.places), 1.0)
        cautious, seen = year_weights.cautious_effect(effect, residuals), ~np.isnan(model.maxima)
        worth = np.ones(seen.shape[1]) if model.weights is None else model.weights
        count = (seen * worth).sum()
        # Durations share their years even if stations do not.
        weight = 1.0 - (effect * seen.sum() / count) ** -2.0
        self._kept = kept = 1.0 - _REPLACED * weight

        scores, information = standard_scores(model.maxima, values, worth)
        root = np.linalg.cholesky(information)
        totals = np.linalg.solve(root, scores.sum(axis=2))
        sizes, axes = np.linalg.eigh(weight * totals @ totals.T / count)
        # Each column is a score that every value shares. The last one removes the scale's bias.
        shared = root @ axes * np.sqrt(np.maximum(cautious - kept - sizes, 0.0) / count)
        shared = np.column_stack(
            [shared, information[:, 1] * _SCALE_BIAS * (cautious - 1.0) / count]
        )
        units = np.stack(np.broadcast_arrays(np.exp(-log_sigma[0]), 1.0, seen * 1.0)) * seen
        yearly = [model.from_series(x[None]) for x in np.sqrt(weight) * scores * units]
        by_year = pulled_back(model.own_size, margins, yearly, (DURATION,))[:, 0, 0]
        columns = map(model.from_series, shared[:, :, None, None] * (units * worth)[:, None])
        common = pulled_back(model.own_size, margins, list(columns))[:, :, 0, 0]
        forces = np.hstack([model.gathered(x.transpose(2, 0, 1)) for x in (by_year, common)])
        moves = gaussian.solve(forces)
        self._moves, bias = moves[:, :-1], moves[:, -1:]

        # Weaker data leave more to the coefficients' prior, which holds a short record's xi.
        of_coefficients = model.split(self._moves)[1]
        precision = (
            np.eye(len(self._moves.T))
            + of_coefficients.T @ quadratics.prior_curvature @ of_coefficients
        )
        beyond = model.split(mean + bias - quadratics.centre)[1][:, 0]
        prior_slope = quadratics.prior_slope - quadratics.prior_curvature @ beyond
        pull = np.linalg.solve(precision, of_coefficients.T @ prior_slope)
        self._shift = bias + self._moves @ pull[:, None]
        # Turned, so that the moves are at right angles under P. Their lengths there are the gains.
        turn = np.linalg.inv(np.linalg.cholesky(precision)).T
        squares, axes = np.linalg.eigh(turn.T @ (self._moves.T @ forces[:, :-1]) @ turn)
        self._moves, self._forces = self._moves @ (turn @ axes), forces[:, :-1] @ (turn @ axes)
        self._gains = np.sqrt(squares.clip(_LEAST_GAIN**2))[:, None]

        tempered = quadratics._replace(
            curvatures=quadratics.curvatures * (1.0 + np.sqrt(kept)) / 2.0
        )
        self._gaussian, self._tempered = (
            gaussian,
            GaussianPosterior(model, tempered, gaussian.prior),
        )

    def widen(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The draws x (latent, draw), widened.

        In a direction where the data give the share h of the precision, a draw must shrink by the
        factor sqrt(1 - (1 - k) h). One solve gives that to within 1%, as in the square-root filter
        of Whitaker & Hamill (2002).

        x keeps its distribution, but is changed in place to lie as many of its own sd along each
        move as its widened draw does. Weights that are found for one then suit the other.
        """
        shrinking = self._tempered.solve(self._gaussian.data_times(x - self._mean))
        noise = rng.standard_normal((self._moves.shape[1], x.shape[1]))
        widened = x + self._shift + self._moves @ noise - (1.0 - self._kept) / 2.0 * shrinking
        gains, factor = self._gains, np.sqrt(self._kept)
        along = self._forces.T @ (x - self._mean) / gains
        together = (factor * along + gains * noise) / np.hypot(factor, gains)
        x += self._moves @ ((together - along) / gains)
        return widened
