"""The max-id model, in which sites are independent given the year's coefficients."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import softmax

from pymc_maxid.dependence.theory import max_id_log_joint
from pymc_maxid.kernels import maxid
from pymc_maxid.kernels.gev import MARGINS
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.station import Terms
from pymc_maxid.model.bases.kind import BasisKind, Guess, Truth
from pymc_maxid.model.families.family import Family, Lengths, Predictor
from pymc_maxid.model.families.parts import Factors, Noise, Tensors

if TYPE_CHECKING:
    import pymc as pm

# Moderate dependence that fades only at the highest levels. Chains leave it easily either way.
_FIRST_ALPHA, _FIRST_THETA = 0.65, 0.02


class MaxIdFactors(Factors):
    """The rate is u S, with S = sum_l A_l K_l^(1 / alpha); see `kernels.maxid`."""

    axes = {
        "basis": ("station", "basis"),
        "coefficients": ("year", "basis"),
        "alpha": (),
        "theta": (),
    }

    @classmethod
    def why_not_gev(cls, given: Tensors, model: pm.Model) -> str:
        from pytensor.graph import ancestors

        from pymc_maxid.distributions.graphs import matrix_behind, same_scalar
        from pymc_maxid.distributions.hougaard import hougaard_parameters

        coefficients = matrix_behind(given["coefficients"])[0]
        if (prior := hougaard_parameters(coefficients)) is None:
            names = [
                repr(v.name)
                for v in ancestors([coefficients], blockers=model.basic_RVs)
                if v.name in model.named_vars
            ]
            made_from = f", which are made from {', '.join(names)}," if names else ""
            return f"The coefficients{made_from} are not a Hougaard variable as they stand."
        for name, own in zip(("alpha", "theta"), prior, strict=True):
            if not same_scalar(own, given[name]):
                return f"{coefficients.name!r} is Hougaard with another {name} than the likelihood."
        others = {name: tensor for name, tensor in given.items() if name != "coefficients"}
        for name, tensor in (others | {p.name: p for p in model.potentials}).items():
            if coefficients in ancestors([tensor]):
                return f"The coefficients {coefficients.name!r} also enter {name!r}."
        return ""

    @classmethod
    def start(cls, given: Tensors, guess: Guess) -> None:
        guess.set(given["alpha"], _FIRST_ALPHA)
        guess.set(given["theta"], _FIRST_THETA)

    @classmethod
    def simulate(
        cls, truth: Truth, basis: type[BasisKind] | None, count: int | None
    ) -> tuple[Callable[[np.ndarray], np.ndarray], dict[str, Any]]:
        assert basis and count
        log_basis, own = basis.simulate(truth, count)
        shape, scalars = (truth.data.sizes["year"], log_basis.shape[1]), (truth.alpha, truth.theta)
        log_a = draw_logs(truth.rng, *scalars, shape[0] * shape[1]).reshape(shape)
        return lambda log_rate: _log_t(log_rate, log_basis, log_a, *scalars), own | {
            "alpha": truth.alpha,
            "theta": truth.theta,
            "A": (("year", "basis"), np.exp(log_a)),
            "K": (("station", "basis"), softmax(log_basis, axis=1)),
        }

    def scalars(self, draw: int) -> tuple[float, float]:
        """alpha and theta."""
        return self.at.scalar("alpha", draw), self.at.scalar("theta", draw)

    @classmethod
    def terms_given(cls, values: np.ndarray, given: dict[str, np.ndarray]) -> Terms:
        return maxid.conditional(values, *(given[name] for name in (*MARGINS, *cls.axes)))

    def given(self, draw: int) -> dict[str, Any]:
        logs = self.at.value("basis", draw), np.log(self.at.value("coefficients", draw))
        return dict(zip(self.axes, (*logs, *self.scalars(draw)), strict=True))

    def log_t(self, draw: int, log_rate: np.ndarray) -> np.ndarray:
        return _log_t(log_rate, *self.given(draw).values())

    def new_log_t(self, draw: int, log_rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        log_basis, scalars = self.at.value("basis", draw), self.scalars(draw)
        log_a = draw_logs(rng, *scalars, len(log_rate) * log_basis.shape[1])
        return _log_t(log_rate, log_basis, log_a.reshape(len(log_rate), -1), *scalars)


def _log_t(
    log_rate: np.ndarray, log_basis: np.ndarray, log_a: np.ndarray, alpha: float, theta: float
) -> np.ndarray:
    return maxid.log_t_at_rate(*maxid.matrices(log_rate, log_basis, log_a), alpha, theta)


def _log_diagonal(
    predictor: Predictor, draw: int, u: np.ndarray, pairs: np.ndarray, _: Any
) -> np.ndarray:
    at = predictor.parameters
    log_basis, scalars = at.value("basis", draw), MaxIdFactors(at).scalars(draw)
    log_t = np.broadcast_to(np.log(-np.log(u))[:, None], (len(u), len(log_basis)))
    log_u = maxid.solve_margin(log_t, log_basis, *scalars)
    return max_id_log_joint(log_u[:, pairs], log_basis[pairs], *scalars)


FAMILY = Family(
    "max-id",
    "pymc_maxid.distributions.maxid_gev:MaxIdGEV",
    MaxIdFactors,
    Noise,
    Lengths(500, 300),
    _log_diagonal,
    trajectory=(9.0, 9.0),
)
