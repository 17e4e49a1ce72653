"""A model's posterior over its transformed variables, laid end to end in one vector."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import conditional_logp
from pymc.logprob.transforms import LogTransform
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import Constant, ancestors, clone_replace, graph_replace

from pymc_maxid.distributions.gaussian_field import Whitening, parts_of
from pymc_maxid.distributions.graphs import unaliased
from pymc_maxid.distributions.hougaard import GumbelScale
from pymc_maxid.distributions.maxid_gev import MARGIN_TOLERANCE
from pymc_maxid.inference.density.basis_transform import BasisTransform, SymmetricTransform
from pymc_maxid.inference.density.standard_scale import StandardScale
from pymc_maxid.model.bases import SymmetricLogGP
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.model.graph.variables import Arrays, Variables, substituted
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.python_mode import interpreted
from pymc_maxid.ops.quick_to_compile import COMPILED

MARGIN_ERROR = 1e-4  # nats, in the log-density of one value


def _without_data(logp: Tensor) -> Tensor:
    """Turn the data's constants into shared variables, so other data reuse the compiled code.

    Multiples of 0.25 stay. They are the 0, 1, 2 and 1/2 of formulas, which rewrites must see to
    simplify a graph, and data are hardly ever made of those alone. No result depends on it.
    """
    hoisted = {
        variable: pytensor.shared(np.array(variable.data), shape=variable.type.shape)
        for variable in ancestors([logp])
        if isinstance(variable, Constant)
        and getattr(variable, "dtype", None) == "float64"
        and np.any(np.nan_to_num(variable.data, nan=0.1, posinf=0.0, neginf=0.0) % 0.25)
    }
    return clone_replace(logp, hoisted) if hoisted else logp


def _in_order(reading: Reading) -> list[Tensor]:
    """The free variables, each after all that its transform needs."""
    alpha = [reading.inputs["alpha"]] if "alpha" in reading.inputs else []
    first = set(ancestors(alpha))
    return sorted(reading.model.free_RVs, key=lambda rv: rv not in first)


def _alpha_for(rv: Tensor, reading: Reading) -> Tensor:
    """The likelihood's alpha if the transform of `rv` may depend on it, and otherwise 1."""
    free, alpha = _in_order(reading), reading.inputs["alpha"]
    return pt.ones(()) if set(free[free.index(rv) :]) & set(ancestors([alpha])) else alpha


class _LogPower(NamedTuple):
    """The transform to log(x^power)."""

    power: Tensor

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.power * pt.log(value)

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return pt.exp(value / self.power)

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return value / self.power - pt.log(self.power)


def _theta_transforms(reading: Reading) -> dict[str, Any]:
    """The data fix theta^alpha, so that takes the place of a free theta."""
    if (theta := reading.inputs.get("theta")) is not None:
        theta = unaliased(theta)
    if theta is None or not isinstance(reading.model.rvs_to_transforms.get(theta), LogTransform):
        return {}
    return {theta.name: _LogPower(_alpha_for(theta, reading))}


def _coefficient_transforms(reading: Reading, own: Mapping[str, Any]) -> dict[str, Any]:
    """Under white noise the data fix the coefficients, and then `GumbelScale` suits them."""
    hougaard = [name for name, transform in own.items() if isinstance(transform, GumbelScale)]
    return {} if reading.family.noise.white else dict.fromkeys(hougaard, StandardScale())


def _basis_transforms(reading: Reading, whitenings: Mapping[str, Whitening]) -> dict[str, Any]:
    """The transform of the likelihood's log-GP basis, if it has one, by its field's name."""
    if (field := reading.learnt_field) is None or field.name not in whitenings:
        return {}
    unit = _alpha_for(field, reading)
    symmetric = isinstance(reading.structure.basis, SymmetricLogGP)
    transform = SymmetricTransform if symmetric else BasisTransform
    return {field.name: transform(whitenings[field.name], unit, field.type.shape)}


class Target(Variables):
    """What a gradient sampler needs of a model. The model itself is left as it is.

    If it is `weighted`, the years of its likelihood can be given weights.

    Attributes
    ----------
    slices : dict
        Where each free variable, by name, lies in the vector.
    coefficients : dict
        The same for the Hougaard variables alone.
    whitenings : dict
        Adaptable transforms of the Gaussian fields, by name.
    bases : dict
        The `BasisTransform` around the whitening of a log-GP basis, by name.
    """

    def __init__(self, model: pm.Model | Reading, weighted: bool = False) -> None:
        super().__init__(model)
        model, reading = self.model, self.reading
        self._weights = pytensor.shared(np.ones(len(reading.maxima))) if weighted else None
        if discrete := model.discrete_value_vars:
            raise ValueError(f"The discrete {discrete} have no gradient. Use sampler='block'.")
        own = {rv.name: model.rvs_to_transforms[rv] for rv in model.free_RVs}
        self.whitenings = {n: t.live_copy() for n, t in own.items() if isinstance(t, Whitening)}
        self.bases = _basis_transforms(reading, self.whitenings)
        transforms = own | self.whitenings | self.bases | _theta_transforms(reading)
        transforms |= _coefficient_transforms(reading, own)

        self._transformed = [
            pt.tensor(shape=np.add(rv.type.shape, (0, 1)).tolist())
            if rv.name in self.bases
            else model.rvs_to_values[rv].type()
            for rv in model.free_RVs
        ]
        self._backward: dict[Tensor, Tensor] = {}
        self._log_jacobians, forward = [], dict.fromkeys(own)
        for rv in _in_order(reading):
            value = self._transformed[model.free_RVs.index(rv)]
            forward[rv.name], pair = rv, [value, pt.zeros(())]
            if transform := transforms[rv.name]:
                inputs = rv.owner.inputs
                forward[rv.name] = transform.forward(rv, *inputs)
                pair = [transform.backward(value, *inputs), transform.log_jac_det(value, *inputs)]
            natural, log_jacobian = substituted(pair, self._backward | self.observed)
            self._backward[rv] = rv.type.filter_variable(natural)
            self._log_jacobians.append(log_jacobian.sum())
        self._to_transformed = self.function(forward, *(b.slack for b in self.bases.values()))
        self._to_natural = interpreted(
            self._transformed, [self._backward[rv] for rv in model.free_RVs]
        )

        pieces = self._to_transformed(self.complete({}), *self.slack())
        self._shapes = [x.shape for x in pieces.values()]
        ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes]).tolist()
        self.slices = dict(zip(own, map(slice, [0, *ends[:-1]], ends), strict=True))
        self.coefficients = {
            n: self.slices[n] for n, t in own.items() if isinstance(t, GumbelScale)
        }
        self.size = ends[-1]

    def _split(self, position: Any) -> list[Any]:
        pieces = zip(self.slices.values(), self._shapes, strict=True)
        return [
            position[at].reshape(shape) if shape else position[at.start] for at, shape in pieces
        ]

    def slack(self, draw: Callable[[tuple[int, ...]], np.ndarray] = np.zeros) -> list[np.ndarray]:
        """What a vector holds beyond the free variables. It is standard normal given those."""
        return [draw(basis.slack.type.shape) for basis in self.bases.values()]

    def position(
        self, values: Mapping[str, Any], slack: list[np.ndarray] | None = None
    ) -> np.ndarray:
        """The vector for the free variables' `values`, by name."""
        pieces = self._to_transformed(values, *(slack or self.slack()))
        return np.concatenate([x.ravel() for x in pieces.values()])

    def values(self, position: np.ndarray) -> Arrays:
        """The inverse of `position`."""
        return dict(zip(self.slices, self._to_natural(*self._split(position)), strict=True))

    @contextmanager
    def weighted_by(self, weights: np.ndarray) -> Iterator[None]:
        """Within this block, each year's log-likelihood counts this many times."""
        assert self._weights is not None
        self._weights.set_value(weights)
        try:
            yield
        finally:
            self._weights.set_value(np.ones_like(weights))

    @cached_property
    def logp_and_gradient(self) -> Any:
        """The compiled function from a vector to the log-density and its gradient."""
        observed = {rv: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        maxima = observed[self.reading.likelihood]
        terms = conditional_logp(self.inputs | observed)
        if self._weights is not None:
            terms[maxima] = terms[maxima].sum(axis=1) * self._weights
        natural = {self.inputs[rv]: value for rv, value in self._backward.items()}
        total = pt.add(*(term.sum() for term in (*terms.values(), *self.model.potentials)))
        quick = {MARGIN_TOLERANCE: pt.constant(np.float64(MARGIN_ERROR))}
        total = substituted([total], self._backward | natural | self.observed | quick)[0]
        logp = _without_data(rewrite_pregrad(pt.add(total, *self._log_jacobians)))
        gradients = pytensor.grad(logp, self._transformed, disconnected_inputs="ignore")
        position = pt.vector("position", shape=(self.size,), dtype="float64")
        pieces = {
            value: value.type.filter_variable(piece.astype(value.dtype))
            for value, piece in zip(self._transformed, self._split(position), strict=True)
        }
        outputs = [logp, pt.concatenate([gradient.ravel() for gradient in gradients])]
        outputs = graph_replace(outputs, pieces, strict=False)
        return compile_graph([position], outputs, mode=COMPILED, trust_input=True)

    @cached_property
    def field_scales(self) -> Any:
        """The function from the free variables to each field's variance, range and unit."""
        units = {name: basis.unit for name, basis in self.bases.items()}
        parts = {name: parts_of(self.model[name]) for name in self.whitenings}
        return self.function(
            {n: pt.stack([p.variance, p.length_scale, units.get(n, 1.0)]) for n, p in parts.items()}
        )

    @cached_property
    def _random_scores(self) -> Any:
        observed = self.reading.likelihood
        logp = pm.logp(observed, self.model.rvs_to_values[observed], warn_rvs=False)
        signs = logp.type()
        total = substituted([(signs * logp).sum()], self.inputs | self.observed)[0]
        scores = {
            name: pytensor.grad(total, self.inputs[self.model[name]], disconnected_inputs="ignore")
            for name in self.whitenings
        }
        return self.function(scores, signs), self.reading.maxima.shape[: logp.ndim]

    def information(self, values: Mapping[str, Any], rng: np.random.Generator) -> Arrays:
        """A noisy estimate of the likelihood's information on each field's values.

        It is the square of the observations' scores summed with random signs. A basis has a
        column for each of its functions.
        """
        function, shape = self._random_scores
        scores = function(values, rng.choice([-1.0, 1.0], shape))
        for name, basis in self.bases.items():
            scores[name] = basis.scores(scores[name])
        return {name: score**2 for name, score in scores.items()}
