"""The Gaussian posterior of the latent vector, given the quadratics and the components' prior.

Its precision is P = H + Q, from the quadratics and the prior. Local effects are eliminated station
by station, and the coefficients by their Schur complement. That leaves a system in the fields.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from pymc_maxid.inference.laplace.latent import LatentModel, Scales
from pymc_maxid.inference.laplace.likelihood import Quadratics


class FieldPosterior(Protocol):
    """A precision matrix of the fields. Arrays are (station, field, draw)."""

    def solve(self, x: np.ndarray, precise: bool = False) -> np.ndarray:
        """The inverse times x. Unless `precise`, an error of a small share of an sd is allowed."""

    def noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Zero-mean draws."""


class FieldPrior(Protocol):
    def given(self, curvatures: np.ndarray) -> FieldPosterior:
        """The prior's precision plus `curvatures` (station, field, field)."""


class Fields(Protocol):
    def prepare(self, wanted: list[Scales]) -> None:
        """Do at once whatever is cheaper so, for the priors that will be asked for."""

    def prior(self, scales: Scales) -> FieldPrior:
        """The fields' prior under these variances and ranges."""


class LatentPrior(NamedTuple):
    """Of the components: the fields', and the variances (station, effect) of the local effects."""

    fields: Any
    local_variances: np.ndarray

    def energy(self, components: np.ndarray) -> float:
        """x' Q x, for one draw's components (station, component)."""
        fields = components.shape[1] - self.local_variances.shape[1]
        local = np.sum(components[:, fields:] ** 2 / self.local_variances)
        return float(self.fields.energy(components[:, :fields]) + local)


def _rows(x: np.ndarray) -> np.ndarray:
    """An array (station, component, column) as one matrix."""
    return x.reshape(x.shape[0] * x.shape[1], x.shape[2])


def _times(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """x @ matrix, as one product instead of one for each station."""
    return (_rows(x) @ matrix).reshape(*x.shape[:2], matrix.shape[1])


class GaussianPosterior:
    """The posterior under one `prior`.

    Attributes
    ----------
    reduced : (station, own, own)
        The quadratics' curvatures, with the local effects integrated out.
    lean : (station, field, coefficient)
        How far the fields fall when a coefficient rises by 1.
    mean : (latent, 1)
    root : (coefficient, coefficient)
        R, where R R' is the coefficients' covariance.
    """

    def __init__(self, model: LatentModel, quadratics: Quadratics, prior: LatentPrior) -> None:
        self.model, self.quadratics, self.prior = model, quadratics, prior
        fields, whole = len(model.processes), quadratics.curvatures
        self.at_fields, self.at_local = f, e = slice(fields), slice(fields, model.components)
        self.at_coefficients = c = slice(model.components, None)
        local = whole[:, e, e] + np.eye(model.components - fields) / prior.local_variances[:, None]
        self._local_covariance = np.linalg.inv(local)
        self._gain = self._local_covariance @ whole[:, e]
        self.reduced = reduced = whole - whole[:, :, e] @ self._gain
        self.fields = prior.fields.given(reduced[:, f, f])
        # The components' prior mean, beside the centre's coefficients, which may be far from 0.
        origin = quadratics.centre.copy()
        origin[: model.first_coefficient] = 0.0
        slope = model.gathered(quadratics.slopes) + self.data_times(quadratics.centre - origin)
        slope[model.first_coefficient :, 0] += quadratics.prior_slope
        # One more column costs a solver far less than one more call.
        both = np.concatenate([reduced[:, f, c], self._on_fields(slope)], axis=2)
        solved = self.fields.solve(both, precise=True)
        self.lean = solved[:, :, :-1].copy()
        explained = _rows(reduced[:, f, c]).T @ _rows(self.lean)
        schur = reduced[:, c, c].sum(axis=0) - (explained + explained.T) / 2.0
        self.root = np.linalg.inv(np.linalg.cholesky(schur + quadratics.prior_curvature)).T
        self.mean = origin + self._solution(slope, both[:, :, -1:], solved[:, :, -1:])

    def _completed(
        self, fields: np.ndarray, local: np.ndarray, coefficients: np.ndarray
    ) -> np.ndarray:
        """Back substitution, from each part's value when the later parts are 0."""
        x = np.empty((self.model.size, coefficients.shape[1]))
        components, last = self.model.split(x)
        last[:] = coefficients
        components[:, self.at_fields] = fields = fields - _times(self.lean, coefficients)
        components[:, self.at_local] = (
            local
            - self._gain[:, :, self.at_fields] @ fields
            - _times(self._gain[:, :, self.at_coefficients], coefficients)
        )
        return x

    def _on_fields(self, x: np.ndarray) -> np.ndarray:
        """The fields' part of a right-hand side x, once the local effects are eliminated."""
        components = self.model.split(x)[0]
        passed = self._gain[:, :, self.at_fields].mT @ components[:, self.at_local]
        return components[:, self.at_fields] - passed

    def _solution(self, x: np.ndarray, fields: np.ndarray, solved: np.ndarray) -> np.ndarray:
        """For a right-hand side x, from its part on the `fields` and that part `solved`."""
        components, coefficients = self.model.split(x)
        local = components[:, self.at_local]
        coefficients = coefficients - _rows(self._gain[:, :, self.at_coefficients]).T @ _rows(local)
        coefficients = self.root.T @ (coefficients - _rows(self.lean).T @ _rows(fields))
        return self._completed(solved, self._local_covariance @ local, self.root @ coefficients)

    def solve(self, x: np.ndarray, precise: bool = False) -> np.ndarray:
        """The inverse of P times x (latent, draw)."""
        fields = self._on_fields(x)
        return self._solution(x, fields, self.fields.solve(fields, precise))

    def noise(self, white: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Zero-mean draws (latent, draw). `white` (coefficient, draw) gives their coefficients."""
        (stations, effects), draws = self.prior.local_variances.shape, white.shape[1]
        return self._completed(
            self.fields.noise((stations, self.at_fields.stop, draws), rng),
            np.linalg.cholesky(self._local_covariance)
            @ rng.standard_normal((stations, effects, draws)),
            self.root @ white,
        )

    def data_times(self, x: np.ndarray) -> np.ndarray:
        """H x."""
        whole, c = self.quadratics.curvatures, self.at_coefficients
        (components, coefficients), result = self.model.split(x), np.empty(x.shape)
        first, last = self.model.split(result)
        np.matmul(whole[:, : c.start, : c.start], components, out=first)
        first += _times(whole[:, : c.start, c], coefficients)
        last[:] = _rows(whole[:, : c.start, c]).T @ _rows(components)
        last += whole[:, c, c].sum(axis=0) @ coefficients
        return result

    def data_slopes(self) -> np.ndarray:
        """Each quadratic's gradient (station, own) at the mean."""
        step = self.model.own(self.mean - self.quadratics.centre)
        return (self.quadratics.slopes - self.quadratics.curvatures @ step)[:, :, 0]

    def log_evidence(self) -> float:
        """The log marginal likelihood under a tiled prior, up to a constant of the quadratics."""
        quadratics, step = self.quadratics, self.mean - self.quadratics.centre
        moved = self.model.split(step)[1][:, 0]
        height = np.sum(
            (quadratics.slopes[:, :, 0] + self.data_slopes()) * self.model.own(step)[:, :, 0]
        )
        height += moved @ (2.0 * quadratics.prior_slope - quadratics.prior_curvature @ moved)
        height -= self.prior.energy(self.model.split(self.mean)[0][:, :, 0])
        log_det = (
            self.prior.fields.log_det
            - self.fields.log_det
            + 2.0 * np.log(self.root.diagonal()).sum()
        )
        log_det += (
            np.linalg.slogdet(self._local_covariance)[1].sum()
            - np.log(self.prior.local_variances).sum()
        )
        return float(height + log_det) / 2.0
