"""Starting values read from the data, inside the support."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import ancestors
from scipy.cluster.hierarchy import cut_tree, linkage

from pymc_maxid.blocks.structure import likelihood_of, observed_values
from pymc_maxid.data.geometry import distances
from pymc_maxid.distributions.field import FieldRV, Process, process_of
from pymc_maxid.distributions.margins import gumbel_moments, rough_margins, source_of
from pymc_maxid.ops.base import Tensor
from pymc_maxid.sampling.variables import interpreted

_ALPHA, _THETA = 0.65, 0.02


def no_probability() -> ValueError:
    return ValueError(
        "The model gives the data no probability at its starting values. Check that the "
        "priors allow xi = 0, or pass initvals inside the support."
    )


class Start:
    """A first guess at a model's free variables.

    Attributes
    ----------
    values : dict
        By name. Variables whose role cannot be traced are left out.
    information : dict
        For each field, a guess at the likelihood's information on its values.
    """

    def __init__(self, model: pm.Model, initvals: Mapping[str, Any]) -> None:
        self._model = model
        self.values: dict[str, Any] = {}
        self.information: dict[str, np.ndarray] = {}
        observed, family, parameters = likelihood_of(model)
        self._maxima = observed_values(model)
        for name, (value, information) in rough_margins(self._maxima).items():
            self._margin(parameters[name], value, information)
        if family == "max-id":
            self._set(parameters["alpha"], _ALPHA)
            self._set(parameters["theta"], _THETA)
            self._factors(parameters["basis"])
        else:
            self._set(
                parameters["length_scale"], distances(observed.owner.inputs[-2].data).mean() / 4
            )
            self._set(parameters["nugget"], 0.3)
        declared = {
            rv.name for rv, start in model.rvs_to_initial_values.items() if start is not None
        }
        self.values = {n: v for n, v in self.values.items() if n not in declared} | dict(initvals)

    def _set(self, tensor: Tensor, value: Any) -> None:
        source = source_of(tensor, self._model)
        if source is None or source.rv.ndim:
            return
        value = np.float64(np.log(value) if source.logged else value)
        # A guess outside the support of the user's prior is no use.
        if not self._depends_on_others(source.rv):
            logp = interpreted([], [pm.logp(source.rv, value, warn_rvs=False)])()[0]
            if not np.isfinite(logp):
                return
        self.values[source.rv.name] = value

    def _depends_on_others(self, rv: Tensor) -> bool:
        return any(v in self._model.free_RVs for v in ancestors(rv.owner.inputs))

    def _margin(self, tensor: Tensor, value: np.ndarray, information: np.ndarray) -> None:
        source = source_of(tensor, self._model)
        if source is None or (source.logged and (value <= 0).any()):
            return
        if not isinstance(source.rv.owner.op, FieldRV):
            self._set(tensor, np.median(value))
            return
        if source.logged:
            value, information = np.log(value), information * value**2
        variance = 0.5 * value.var() + 0.5 / information.mean()
        self._set(source.rv.owner.inputs[2], value.mean())
        self._field(source.rv, value, information, variance, value.mean())

    def _field(
        self, rv: Tensor, noisy: np.ndarray, information: np.ndarray, variance: float, mean: float
    ) -> None:
        process = process_of(rv.owner.inputs)
        length_scale = process.typical_range
        self._set(rv.owner.inputs[3], variance)
        self._set(rv.owner.inputs[4], length_scale)
        smooth = process.smooth(noisy - mean, information.mean() * variance)
        self.values[rv.name], self.information[rv.name] = mean + smooth, information

    def _factors(self, basis: Tensor) -> None:
        """Factors that are regions whose stations have their big years together."""
        block = getattr(basis.tag, "block", {})
        if block.get("kind") == "gaussian-basis":
            spacing = np.median(np.sort(distances(np.array(block["knots"])), axis=1)[:, 1])
            self._set(block["bandwidth"], spacing)
        if block.get("kind") != "log-gp-basis":
            return
        field = block["field"]
        mu, sigma = gumbel_moments(self._maxima)
        anomalies = (self._maxima - mu) / sigma
        logs = _regions(anomalies, process_of(field.owner.inputs), field.type.shape[1])
        counts = np.isfinite(anomalies).sum(axis=0)[:, None]
        share = np.exp(logs) / (1.0 + np.exp(logs).sum(axis=1, keepdims=True))
        self._field(field, logs, counts * (share + 0.02), 2.0, 0.0)


def _regions(anomalies: np.ndarray, process: Process, count: int) -> np.ndarray:
    """Log-basis functions (station, count) from Ward clusters of the smoothed yearly fields."""
    filled = np.nan_to_num(anomalies - np.nanmean(anomalies)).T
    profiles = process.smooth(filled, 4.0)
    if len(profiles) <= count:
        return np.eye(len(profiles), count)
    labels = cut_tree(linkage(profiles, "ward"), count).ravel()
    centres = np.array([profiles[labels == label].mean(axis=0) for label in range(count)])
    misfit = (profiles**2).sum(1)[:, None] - 2.0 * profiles @ centres.T + (centres**2).sum(1)
    return 1.5 - 3.0 * np.sqrt(np.maximum(misfit, 0.0) / max(misfit.mean(), 1e-12))
