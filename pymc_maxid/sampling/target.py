"""A model's posterior over its transformed variables, laid end to end in one vector."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import conditional_logp
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import Constant, ancestors, clone_replace, graph_replace

from pymc_maxid.blocks.structure import likelihood_of, observed_values
from pymc_maxid.distributions.field import Whitening
from pymc_maxid.ops.base import Tensor
from pymc_maxid.sampling.variables import Arrays, Variables, interpreted


def _without_data(logp: Tensor) -> Tensor:
    """Turn the data's constants into shared variables, so other data reuse the compiled code."""
    hoisted = {
        variable: pytensor.shared(np.array(variable.data), shape=variable.type.shape)
        for variable in ancestors([logp])
        if isinstance(variable, Constant)
        and getattr(variable, "dtype", None) == "float64"
        and np.any(np.nan_to_num(variable.data, nan=0.1, posinf=0.0, neginf=0.0) % 0.25)
    }
    return clone_replace(logp, hoisted) if hoisted else logp


def _natural_units(model: pm.Model) -> dict[str, Tensor]:
    """The likelihood sees log K / alpha, so a log-GP basis is sampled in units of alpha."""
    parameters = likelihood_of(model)[2]
    block = getattr(parameters["basis"].tag, "block", {}) if "basis" in parameters else {}
    if "field" not in block:
        return {}
    later = model.free_RVs[model.free_RVs.index(block["field"]) :]
    if any(variable in later for variable in ancestors([parameters["alpha"]])):
        return {}
    return {block["field"].name: parameters["alpha"]}


class _InUnits(NamedTuple):
    """A zero-mean field's whitening, applied to the field over `unit`."""

    whitening: Whitening
    unit: Tensor

    def _inputs(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        return *inputs[:3], inputs[3] / self.unit**2, *inputs[4:]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whitening.forward(value / self.unit, *self._inputs(inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.unit * self.whitening.backward(value, *self._inputs(inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whitening.log_jac_det(value, *self._inputs(inputs)) + value.size * pt.log(
            self.unit
        )


class Target(Variables):
    """What NUTS needs of a model. The model itself is left as it is.

    Attributes
    ----------
    slices : dict
        Where each free variable, by name, lies in the vector.
    whitenings : dict
        Adaptable transforms of the Gaussian fields, by name.
    """

    def __init__(self, model: pm.Model) -> None:
        if discrete := model.discrete_value_vars:
            raise ValueError(f"NUTS cannot sample the discrete {discrete}. Use sampler='block'.")
        super().__init__(model)
        self.likelihood_power = pytensor.shared(np.array(1.0))
        own = {rv.name: model.rvs_to_transforms[rv] for rv in model.free_RVs}
        self.whitenings = {n: t.live_copy() for n, t in own.items() if isinstance(t, Whitening)}
        self._units = _natural_units(model)
        transforms = own | self.whitenings
        for name in self._units.keys() & self.whitenings.keys():
            transforms[name] = _InUnits(self.whitenings[name], self._units[name])

        self._transformed = [model.rvs_to_values[rv].type() for rv in model.free_RVs]
        self._backward: dict[Tensor, Tensor] = {}
        self._log_jacobians, forward = [], {}
        for rv, value in zip(model.free_RVs, self._transformed, strict=True):
            forward[rv.name], pair = rv, [value, pt.zeros(())]
            if transform := transforms[rv.name]:
                inputs = rv.owner.inputs
                forward[rv.name] = transform.forward(rv, *inputs)
                pair = [transform.backward(value, *inputs), transform.log_jac_det(value, *inputs)]
            natural, log_jacobian = graph_replace(pair, self._backward, strict=False)
            self._backward[rv] = rv.type.filter_variable(natural)
            self._log_jacobians.append(log_jacobian.sum())
        self._to_transformed = self.function(forward)
        self._to_natural = interpreted(self._transformed, list(self._backward.values()))

        self._shapes = [x.shape for x in self._to_transformed(self.complete({})).values()]
        ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes]).tolist()
        self.slices = dict(zip(own, map(slice, [0, *ends[:-1]], ends), strict=True))
        self.size = ends[-1]

    def _split(self, position: Any) -> list[Any]:
        pieces = zip(self.slices.values(), self._shapes, strict=True)
        return [
            position[at].reshape(shape) if shape else position[at.start] for at, shape in pieces
        ]

    def position(self, values: Mapping[str, Any]) -> np.ndarray:
        """The vector for the free variables' `values`, by name."""
        return np.concatenate([x.ravel() for x in self._to_transformed(values).values()])

    def values(self, position: np.ndarray) -> Arrays:
        """The inverse of `position`."""
        return dict(zip(self.slices, self._to_natural(*self._split(position)), strict=True))

    @cached_property
    def logp_and_gradient(self) -> Any:
        """The compiled function from a vector to the log-density and its gradient."""
        observed = {rv: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        terms = [
            term.sum() * (self.likelihood_power if value in observed.values() else 1.0)
            for value, term in conditional_logp(self.inputs | observed).items()
        ]
        natural = {self.inputs[rv]: value for rv, value in self._backward.items()}
        total = pt.add(*(term.sum() for term in (*terms, *self.model.potentials)))
        total = graph_replace(total, self._backward | natural, strict=False)
        logp = _without_data(rewrite_pregrad(pt.add(total, *self._log_jacobians)))
        gradients = pytensor.grad(logp, self._transformed, disconnected_inputs="ignore")
        position = pt.vector("position", shape=(self.size,), dtype="float64")
        pieces = {
            value: value.type.filter_variable(piece.astype(value.dtype))
            for value, piece in zip(self._transformed, self._split(position), strict=True)
        }
        outputs = [logp, pt.concatenate([gradient.ravel() for gradient in gradients])]
        outputs = graph_replace(outputs, pieces, strict=False)
        return compile_graph([position], outputs, mode="NUMBA", trust_input=True)

    @cached_property
    def field_scales(self) -> Any:
        """The function from the free variables to each field's variance, range and unit."""
        return self.function(
            {
                name: pt.stack([*self.model[name].owner.inputs[3:5], self._units.get(name, 1.0)])
                for name in self.whitenings
            }
        )

    @cached_property
    def _random_scores(self) -> Any:
        observed = likelihood_of(self.model)[0]
        logp = pm.logp(observed, self.model.rvs_to_values[observed], warn_rvs=False)
        signs = logp.type()
        total = graph_replace((signs * logp).sum(), self.inputs, strict=False)
        scores = {
            name: pytensor.grad(total, self.inputs[self.model[name]], disconnected_inputs="ignore")
            for name in self.whitenings
        }
        return self.function(scores, signs), observed_values(self.model).shape[: logp.ndim]

    def information(self, values: Mapping[str, Any], rng: np.random.Generator) -> Arrays:
        """A noisy estimate of the likelihood's information on each field's values.

        It is the square of the observations' scores summed with random signs.
        """
        function, shape = self._random_scores
        return {n: s**2 for n, s in function(values, rng.choice([-1.0, 1.0], shape)).items()}
