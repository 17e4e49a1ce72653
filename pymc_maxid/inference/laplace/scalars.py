"""The joint prior of a model's small variables, evaluated at many points in one call."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_maxid.model.graph.variables import Arrays, Variables, substituted
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.python_mode import batched


class Scalars:
    """Some free variables as one unconstrained vector, with their `terms` of the log-density.

    `wanted` are tensors that depend on these variables alone.

    Attributes
    ----------
    start : array (size,)
        The vector for the values in `start`.
    """

    def __init__(
        self,
        variables: Variables,
        free: Sequence[Tensor],
        terms: Sequence[Tensor],
        wanted: Mapping[str, Tensor],
        start: Arrays,
    ) -> None:
        model, self.names = variables.model, [rv.name for rv in free]
        self._forward = variables.function(variables.transforms(free))
        starts = self._forward(start).values()
        self.start = self.point(start)
        self.size = len(self.start)
        point, first = pt.vector(shape=(self.size,), dtype="float64"), 0
        natural, logp = dict(variables.observed), [pt.constant(0.0, dtype="float64")]
        for rv, x in zip(free, starts, strict=True):
            value = point[first : first + x.size].reshape(x.shape) if x.ndim else point[first]
            first += x.size
            if transform := model.rvs_to_transforms[rv]:
                logp.append(transform.log_jac_det(value, *rv.owner.inputs).sum())
                value = transform.backward(value, *rv.owner.inputs)
            natural[rv] = rv.type.filter_variable(substituted([value], natural)[0])
        for term in terms:
            is_given = term in model.potentials
            logp.append((term if is_given else pm.logp(term, natural[term], warn_rvs=False)).sum())
        self._outputs = {rv.name: rv for rv in free} | dict(wanted)
        *values, total = substituted([*self._outputs.values(), pt.add(*logp)], natural)
        self._values, self._logp = batched([point], values), batched([point], [total])

    def point(self, values: Arrays) -> np.ndarray:
        """The vector (size,) for the values of the model's free variables."""
        return np.concatenate([np.empty(0), *(x.ravel() for x in self._forward(values).values())])

    def values(self, points: np.ndarray) -> Arrays:
        """The variables and the wanted tensors, each (point, ...), at `points` (point, size)."""
        return dict(zip(self._outputs, self._values(points), strict=True))

    def logp(self, points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._logp(points)[0], nan=-np.inf, neginf=-np.inf)

    def values_and_slopes(self, points: np.ndarray) -> tuple[Arrays, Arrays]:
        """`values`, and their derivatives (size, point, ...) by central differences."""
        steps = 1e-5 * (np.abs(points) + 1e-2)
        offsets = np.eye(self.size)[:, None] * steps
        every = np.concatenate([points[None], points + offsets, points - offsets])
        values, slopes = {}, {}
        for name, x in self.values(every.reshape(len(every) * len(points), self.size)).items():
            x = x.reshape(len(every), len(points), *x.shape[1:])
            widths = 2.0 * steps.T.reshape(self.size, len(points), *(1,) * (x.ndim - 2))
            values[name], slopes[name] = x[0], (x[1 : 1 + self.size] - x[1 + self.size :]) / widths
        return values, slopes

    def expansion(self, point: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of `logp`, and minus its Hessian with any negative curvature set to 0."""
        offsets = np.diag(steps)
        rows, columns = np.triu_indices(self.size)
        plus, minus = offsets[rows] + offsets[columns], offsets[rows] - offsets[columns]
        corners = self.logp(point + np.concatenate([plus, -plus, minus, -minus]))
        up, down, left, right = corners.reshape(4, -1)
        curvature = np.zeros((self.size, self.size))
        curvature[rows, columns] = curvature[columns, rows] = (left + right - up - down) / 4.0
        # Beside a bound that no transform removes, the line search alone sees the prior.
        slope = np.nan_to_num((up - down)[rows == columns] / 4.0, posinf=0.0, neginf=0.0)
        sizes, axes = np.linalg.eigh(np.nan_to_num(curvature, posinf=0.0, neginf=0.0))
        return slope / steps, (axes * sizes.clip(0.0)) @ axes.T / np.outer(steps, steps)
