"""The change of variables under which a log-GP basis is sampled.

The likelihood sees only the differences between a station's log-basis functions. Where the
reference function is negligible, all the others can rise together at no cost, and whitening each
of them on its own makes that the slowest direction of all. So the reference gets a field of its
own, w_L, and the model's fields are x_l = w_l - w_L. This is parameter expansion (Liu & Wu 1999).

The field too many is held by a *pin*: at each station, fixed shares K, a centre c and a precision
p. The *slack* s = sqrt(p) (sum_l K_l w_l - c) is given a standard normal density. That integrates
to one given x, so the posterior of x stays as it is. The likelihood couples a station's functions
by about p (diag K - K K'), and the slack's own precision p K K' cancels the part off the diagonal.

A symmetric basis has the same slow direction. Its fields x are the contrasts of w.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy.special import softmax

from pymc_maxid.distributions.gaussian_field import FieldParts, Whitening
from pymc_maxid.kernels.basis import contrasts, with_reference
from pymc_maxid.ops.base import Tensor


class BasisTransform:
    """From white noise (station, basis) to the free log-basis functions (station, basis - 1).

    The likelihood sees log K / alpha, so the fields w are in multiples of `unit`, which is alpha
    where the model allows. A pin (station, basis + 2) holds the shares, and the mean and the
    precision of their weighted sum.

    Attributes
    ----------
    rises : (basis, basis - 1)
        The change in the free fields when one log-basis function rises by 1.
    """

    has_reference = True

    def __init__(self, whitening: Whitening, unit: Tensor, shape: tuple[int, int]) -> None:
        self._whitening, self.unit = whitening, unit
        stations, free = shape
        # The reference enters the prior once for every other function.
        self._widths = np.append(np.ones(free), free**-0.5)
        self.rises = np.vstack([np.eye(free), -np.ones(free)])
        self._pin = pytensor.shared(np.ones((stations, free + 3)), shape=(stations, free + 3))
        self.slack = pt.tensor("slack", shape=(stations,))  # the weighted sum, standardised
        whitening.adapt(0.0, np.zeros((stations, free + 1)), 1.0, 1.0)

    def scores(self, free: np.ndarray) -> np.ndarray:
        """A gradient in the free fields as one (station, basis) in the log-basis functions."""
        return np.column_stack([free, -free.sum(axis=1)])

    def _all_logs(self, free: Any) -> Any:
        """Log-basis functions, for an array (..., basis - 1) or a tensor (station, basis - 1)."""
        if isinstance(free, np.ndarray):
            return with_reference(free)
        return pt.concatenate([free, pt.zeros_like(free[:, :1])], axis=1)

    def _free(self, logs: Tensor) -> Tensor:
        return logs[:, :-1] - logs[:, -1:]

    def fitted(
        self, logs: np.ndarray, units: np.ndarray, information: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A pin, and the information on the fields w as `Whitening.adapt` takes it.

        `logs` (draw, station, basis - 1) are draws of x, `units` (draw,) those of the unit, and
        `information` (station, basis) is the likelihood's on each log-basis function over the unit.
        """
        logs = self._all_logs(logs)
        shares = softmax(logs, axis=2).mean(axis=0)
        centre = (shares * (logs / units[:, None, None]).mean(axis=0)).sum(axis=1)
        coupling, total = 1.0 - (shares**2).sum(axis=1), information.sum(axis=1)
        # Where one function rules, the station's own ratio is 0 / 0. So it leans on the network's,
        # which weighs as much as a coupling of 0.1; the other constants only keep that finite.
        typical = max(total.sum() / (coupling.sum() + 0.05), 0.1)
        precision = (total + 0.1 * typical) / (coupling + 0.1)
        own = information + precision[:, None] * shares**2
        return np.column_stack([shares, centre, precision]), own * self._widths**2

    def relabelled(
        self, pin: np.ndarray, information: np.ndarray, order: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What `fitted` gave, for the functions in another `order`."""
        moved = np.column_stack([pin[:, order], pin[:, -2:]])
        unscaled = information / self._widths**2
        return np.ascontiguousarray(moved), unscaled[:, order] * self._widths**2

    def set_pin(self, pin: np.ndarray) -> None:
        self._pin.set_value(pin)

    def _inputs(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        parts = FieldParts(*inputs)
        return parts._replace(variance=parts.variance / self.unit**2)

    def _slack_of(self, fields: Tensor) -> Tensor:
        shares, centre, precision = self._pin[:, :-2], self._pin[:, -2], self._pin[:, -1]
        return ((shares * fields).sum(axis=1) - centre) * pt.sqrt(precision)

    def _fields(self, value: Tensor, inputs: tuple[Tensor, ...]) -> Tensor:
        return self._whitening.backward(value, *self._inputs(inputs)) * self._widths

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """The white noise for x and the symbolic `slack`, which is standard normal given x."""
        fields = self._all_logs(value / self.unit)
        shift = (self.slack - self._slack_of(fields)) / pt.sqrt(self._pin[:, -1])
        fields = (fields + shift[:, None]) / self._widths
        return self._whitening.forward(fields, *self._inputs(inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.unit * self._free(self._fields(value, inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """With the pin's log-density, up to a constant."""
        count = value.shape[0] * (value.shape[1] - 1)
        jacobian = self._whitening.log_jac_det(value, *self._inputs(inputs))
        slack = self._slack_of(self._fields(value, inputs))
        return jacobian + count * pt.log(self.unit) - 0.5 * pt.sum(slack**2)


class SymmetricTransform(BasisTransform):
    """The same for a basis without a reference, whose free fields are contrasts."""

    has_reference = False

    def __init__(self, whitening: Whitening, unit: Tensor, shape: tuple[int, int]) -> None:
        super().__init__(whitening, unit, shape)
        self._widths, self.rises = np.ones(shape[1] + 1), contrasts(shape[1] + 1).T.copy()

    def scores(self, free: np.ndarray) -> np.ndarray:
        return free @ self.rises.T

    def _all_logs(self, free: Any) -> Any:
        return free @ self.rises.T

    def _free(self, logs: Tensor) -> Tensor:
        return logs @ self.rises
