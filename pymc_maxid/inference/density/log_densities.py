"""A model's variables on their own scales, and the terms of its log-density there."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors

from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.distributions.graphs import log_weights, stable_log
from pymc_maxid.kernels.station import Terms as Likelihood
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.ops.base import Tensor


class LogDensities(Variables):
    """The compiled parts that the steps of one model share, and their latest `State`."""

    def __init__(self, model: pm.Model | Reading) -> None:
        super().__init__(model)
        self.maxima = self.reading.maxima
        self._functions: dict[str, Callable[..., Arrays]] = {}
        self._latest: tuple[Arrays, State] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LogDensities, (self.model,)

    def parents(self, tensor: Tensor) -> set[str]:
        """The free variables that a variable's own term, or any other tensor, depends on."""
        roots = tensor.owner.inputs if tensor in self.model.basic_RVs else [tensor]
        found = ancestors(roots, blockers=self.model.basic_RVs)
        return {v.name for v in found if v in self.inputs}

    @cached_property
    def involving(self) -> dict[str, list[str]]:
        """For each free variable, the names of the terms that it enters."""
        terms = {v.name: self.parents(v) for v in (*self.model.basic_RVs, *self.model.potentials)}
        return {
            rv.name: [name for name, parents in terms.items() if rv.name in (name, *parents)]
            for rv in self.model.free_RVs
        }

    def evaluate(self, key: str, build: Callable[[], Any], values: Arrays) -> Arrays:
        """The tensors that `build` returns, at `values`; they are built once for each `key`."""
        if key not in self._functions:
            self._functions[key] = self.function(build())
        return self._functions[key](values)

    def logp(self, name: str, values: Arrays) -> np.ndarray:
        """One variable's pointwise log-density, or one potential."""

        def build() -> dict[str, Tensor]:
            variable = self.model[name]
            if variable in self.model.potentials:
                return {name: variable}
            value = self.inputs.get(variable, self.model.rvs_to_values[variable])
            return {name: pm.logp(variable, value, warn_rvs=False)}

        return self.evaluate(f"logp {name}", build, values)[name]

    def parameters(self, values: Arrays) -> Arrays:
        """The likelihood's parameters as the kernels take them: basis and coefficients as logs."""

        def build() -> dict[str, Tensor]:
            logs = {"basis": log_weights, "coefficients": stable_log}
            return {n: logs.get(n, pt.as_tensor)(p) for n, p in self.reading.parameters.items()}

        return self.evaluate("parameters", build, values)

    def field_prior(self, name: str, values: Arrays) -> tuple[np.ndarray, float, float]:
        """The mean, variance and range of a field."""
        parts = parts_of(self.model[name])
        tensors = {"mean": parts.mean, "variance": parts.variance, "range": parts.length_scale}
        prior = self.evaluate(f"prior {name}", lambda: tensors, values)
        return prior["mean"], float(prior["variance"]), float(prior["range"])

    def year_density(self, parameters: Arrays) -> Callable[[np.ndarray], np.ndarray]:
        """See `Noise.year_density`."""
        return self.reading.family.noise.year_density(self.reading.inputs, self.maxima, parameters)

    def state_at(self, point: Arrays) -> "State":
        """The state for a PyMC point, with what is known of it if a step has just left it."""
        if self._latest is not None:
            left, state = self._latest
            if all(np.array_equal(point[name], value) for name, value in left.items()):
                return state
        return State(self, self.from_point(point))

    def leave(self, point: Arrays, before: "State", after: "State", moved: str) -> Arrays:
        """The PyMC point for `after`, which differs from `before` at `point` in one variable."""
        point = dict(point)
        if after is not before:
            # The transforms of the variable's children may depend on it too.
            stale = [rv for rv in self.inputs if rv.name in self.involving[moved]]
            point |= self.evaluate(f"point {moved}", lambda: self.transforms(stale), after.values)
        # Copied, because PyMC's worker processes overwrite a point's arrays in place.
        self._latest = {name: np.array(value) for name, value in point.items()}, after
        return point

    def forget(self) -> None:
        self._latest = None


class State:
    """Values of the free variables, which remembers the terms computed at them."""

    def __init__(self, terms: LogDensities, values: Arrays) -> None:
        self.terms, self.values = terms, values
        self._totals: dict[str, float] = {}
        self._likelihood: Likelihood | None = None

    def with_value(
        self, name: str, value: np.ndarray, likelihood: Likelihood | None = None
    ) -> "State":
        """The state with one variable changed; pass its `likelihood` if that is known."""
        moved, stale = State(self.terms, {**self.values, name: value}), self.terms.involving[name]
        moved._totals = {term: total for term, total in self._totals.items() if term not in stale}
        unchanged = self.terms.reading.likelihood.name not in stale
        moved._likelihood = self._likelihood if unchanged else likelihood
        return moved

    def likelihood(self) -> Likelihood:
        """Each value's own log-density and log rate, given the factors of its year."""
        if self._likelihood is None:
            factors, given = self.terms.reading.family.factors, self.terms.parameters(self.values)
            self._likelihood = factors.terms_given(self.terms.maxima, given)
        return self._likelihood

    def log_conditional(self, name: str) -> float:
        """The sum of the terms that a variable enters."""
        return self.log_density(self.terms.involving[name])

    def log_density(self, terms: list[str]) -> float:
        """The sum of these terms."""
        for term in terms:
            if term not in self._totals:
                reading = self.terms.reading
                fused = term == reading.likelihood.name and reading.family.noise.white
                pointwise = self.likelihood().logp if fused else self.terms.logp(term, self.values)
                self._totals[term] = float(pointwise.sum())
        return sum(self._totals[term] for term in terms)
