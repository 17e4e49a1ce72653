"""The three kinds of random walk.

Each moves one variable while the others keep their values on their own scales, whatever
transforms the model's points are stored under.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator

from pymc_maxid.data.geometry import distances, station_clusters
from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.movable import is_coefficients, is_local_field, is_scalar
from pymc_maxid.inference.moves.coefficients import accepted_jumps, copula_of
from pymc_maxid.kernels import vecchia
from pymc_maxid.kernels.block_moves import update_clusters
from pymc_maxid.kernels.correlation import correlation
from pymc_maxid.kernels.station import Terms as Likelihood
from pymc_maxid.model.graph.variables import Arrays

_BATCH = 20  # sweeps between changes of the proposal scale


@dataclass_state
class WalkState(StepMethodState):
    log_scale: np.ndarray
    accepted: np.ndarray
    tuned_sweeps: int
    tune: bool


class Walk(BlockedStep):
    """A Metropolis step whose scales adapt during tuning, as in Shaby & Wells (2010)."""

    _state_class = WalkState
    stats_dtypes_shapes: dict[str, Any] = {"accept": (np.float64, [])}
    target_rate = 0.44
    first_scale = 0.05
    needs: str

    def __init__(
        self,
        vars: Any,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        terms: LogDensities | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        given = list(vars) if isinstance(vars, list | tuple) else [vars]
        self.terms, self.rv = (
            terms or LogDensities(model),
            model.values_to_rvs.get(given[0], given[0]),
        )
        if len(given) != 1 or self.rv not in model.free_RVs or not self.suits(self.rv, self.terms):
            raise ValueError(f"{type(self).__name__} takes {self.needs}, not {given}.")
        self.vars, self.rng = [model.rvs_to_values[self.rv]], get_random_generator(rng)
        self._stat = f"accept_{self.rv.name}"
        self.stats_dtypes = [{self._stat: np.float64}]
        self.stats_dtypes_shapes = {self._stat: (np.float64, [])}
        self.tune = True
        self.reset_tuning()

    @staticmethod
    def suits(rv: Any, terms: LogDensities) -> bool:
        raise NotImplementedError

    def move(self, state: State) -> tuple[State, np.ndarray]:
        """The next state, and which of the proposals were accepted."""
        raise NotImplementedError

    def reset_tuning(self) -> None:
        # Scales take the shape of the acceptances at their first change.
        self.log_scale, self.accepted = np.array(np.log(self.first_scale)), np.array(0.0)
        self.tuned_sweeps = 0

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tune = tune > 0
        self.reset_tuning()
        self.terms.forget()

    def sweep(self, state: State) -> tuple[State, dict[str, float]]:
        with np.errstate(all="ignore"):
            state, accepted = self.move(state)
        if self.tune:
            self.accepted, self.tuned_sweeps = (
                np.asarray(self.accepted + accepted),
                self.tuned_sweeps + 1,
            )
            if self.tuned_sweeps % _BATCH == 0:
                gain = 5.0 / (self.tuned_sweeps // _BATCH + 3) ** 0.8
                change = gain * (self.accepted / _BATCH - self.target_rate)
                self.log_scale, self.accepted = np.asarray(self.log_scale + change), np.array(0.0)
        return state, {self._stat: float(np.mean(accepted))}

    def step(self, point: Arrays) -> tuple[Arrays, list[dict[str, float]]]:
        before = self.terms.state_at(point)
        after, stats = self.sweep(before)
        return self.terms.leave(point, before, after, self.rv.name), [stats]

    def _log_uniform(self, shape: Any) -> np.ndarray:
        return -self.rng.standard_exponential(shape)


class ScalarWalk(Walk):
    """A normal random walk for one scalar, on its unconstrained scale.

    Parameters
    ----------
    vars : list of one variable
    model : pymc.Model, optional
    """

    name = "scalar_walk"
    needs = "one continuous scalar"
    suits = staticmethod(is_scalar)

    @cached_property
    def _propose(self) -> Any:
        jump, transform = pt.dscalar(), self.terms.model.rvs_to_transforms[self.rv]
        if transform is None:
            return self.terms.function({"value": self.rv + jump, "jacobian": 0.0 * jump}, jump)
        inputs = self.rv.owner.inputs
        here = transform.forward(self.rv, *inputs)
        jacobian = transform.log_jac_det(here + jump, *inputs) - transform.log_jac_det(
            here, *inputs
        )
        value = transform.backward(here + jump, *inputs)
        return self.terms.function({"value": value, "jacobian": jacobian}, jump)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_propose"}

    def move(self, state: State) -> tuple[State, np.ndarray]:
        name, jump = self.rv.name, np.exp(self.log_scale) * self.rng.standard_normal()
        here, proposal = state.log_conditional(name), self._propose(state.values, jump)
        moved = state.with_value(name, proposal["value"])
        accepted = moved.log_conditional(name) - here + proposal["jacobian"] > self._log_uniform(())
        return moved if accepted else state, accepted


class CoefficientWalk(Walk):
    """Random walks in the log of each basis coefficient, for all years at once.

    Parameters
    ----------
    vars : list of one variable
        The (year, basis) coefficients of the model's `MaxIdGEV`.
    model : pymc.Model, optional
    """

    name = "coefficient_walk"
    needs = "the coefficients of a MaxIdGEV, with an elementwise prior"
    suits = staticmethod(is_coefficients)
    first_scale = 1.0

    @staticmethod
    def log_jacobian(jumps: np.ndarray) -> np.ndarray:
        return jumps

    def move(self, state: State) -> tuple[State, np.ndarray]:
        name, values = self.rv.name, state.values
        jumps = np.exp(self.log_scale) * self.rng.standard_normal(values[name].shape)
        proposal = values[name] * np.exp(jumps)
        prior = self.terms.logp(name, {**values, name: proposal}) - self.terms.logp(name, values)
        thresholds = self._log_uniform(jumps.shape) - prior - self.log_jacobian(jumps)
        role, given = self.terms.reading.coefficients, self.terms.parameters(values)
        assert role
        offers = role.by_year(jumps), role.by_year(thresholds)
        log_rate = state.likelihood().log_rate
        copula = copula_of(self.terms, given)
        accepted = role.by_year(accepted_jumps(copula, given, log_rate, *offers)[0])
        return state.with_value(name, np.where(accepted, proposal, values[name])), accepted


class ClusterWalk(Walk):
    """Block random walks of a field over k-means clusters of stations.

    Each jump is shaped by the Cholesky factor of the cluster's prior covariance. For a
    `LogGPBasis`, all basis functions of a cluster jump together.

    Parameters
    ----------
    vars : list of one variable
        A `SpatialField`, or the ``<name>_log`` of a `LogGPBasis`.
    clusters : int
    model : pymc.Model, optional
    """

    name = "cluster_walk"
    needs = "one field that enters a MaxIdGEV or a GEV station by station"
    suits = staticmethod(is_local_field)
    target_rate = 0.234
    first_scale = 0.02

    def __init__(self, vars: Any, *, clusters: int = 20, **kwargs: Any) -> None:
        super().__init__(vars, **kwargs)
        if clusters < 1:
            raise ValueError(f"clusters must be at least 1, not {clusters}.")
        places = parts_of(self.rv).process.positions
        count = min(clusters, len(np.unique(places, axis=0)))
        self._labels = np.asarray(station_clusters(places, count), np.int64)
        self._members = [np.flatnonzero(self._labels == label) for label in range(count)]
        self._distances = [distances(places[members]) for members in self._members]

    def move(self, state: State) -> tuple[State, np.ndarray]:
        name, process = self.rv.name, parts_of(self.rv).process
        field = state.values[name]
        mean, variance, length_scale = self.terms.field_prior(name, state.values)

        jumps = self.rng.standard_normal(field.shape).reshape(len(field), -1)
        scales = np.broadcast_to(np.exp(self.log_scale) * np.sqrt(variance), len(self._members))
        for members, lags, scale in zip(self._members, self._distances, scales, strict=True):
            matrix = correlation(lags, length_scale, process.smoothness)[0]
            np.fill_diagonal(matrix, 1.0 + vecchia.JITTER)
            jumps[members] = scale * np.linalg.cholesky(matrix) @ jumps[members]
        # A cluster's likelihood involves its own stations only, so one pass serves them all.
        proposal = field + jumps.reshape(field.shape)
        old, new = state.likelihood(), state.with_value(name, proposal).likelihood()
        gains = np.bincount(self._labels, (new.logp - old.logp).sum(axis=0))

        table, graph, first_log_range = process.arrays
        accepted = update_clusters(
            (field - mean).reshape(jumps.shape),
            jumps,
            self._labels,
            self._log_uniform(gains.shape) - gains,
            vecchia.at_range(table, first_log_range, length_scale),
            graph,
            variance,
        )
        moved = accepted[self._labels]
        likelihood = Likelihood(*(np.where(moved, b, a) for a, b in zip(old, new, strict=True)))
        value = np.ascontiguousarray(np.where(moved, proposal.T, field.T).T)
        return state.with_value(name, value, likelihood), accepted
