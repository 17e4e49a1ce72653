"""Starting values read from the data, inside the support."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import ancestors

from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.distributions.rough_margins import (
    FieldStart,
    margin_start,
    rough_margins,
    source_of,
)
from pymc_maxid.model.graph.read import Reading, read_model
from pymc_maxid.ops.base import Tensor
from pymc_maxid.ops.python_mode import interpreted


def no_probability() -> ValueError:
    return ValueError(
        "The model gives the data no probability at its starting values. Check that the "
        "priors allow xi = 0, or pass initvals inside the support."
    )


class Start:
    """A first guess at a model's free variables. It is the `Guess` of families and bases.

    Attributes
    ----------
    values : dict
        By name. Variables whose role cannot be traced are left out.
    information : dict
        For each field, a guess at the likelihood's information on its values.
    """

    def __init__(self, model: pm.Model | Reading, initvals: Mapping[str, Any]) -> None:
        reading = read_model(model)
        self._model = reading.model
        self.values: dict[str, Any] = {}
        self.information: dict[str, np.ndarray] = {}
        for name, (value, information) in rough_margins(reading.maxima).items():
            self._margin(reading.inputs[name], value, information)
        for part in (reading.family.factors, reading.family.noise):
            part.start(reading.inputs, self)
        if reading.basis:
            kind, block = reading.basis
            kind.start(block, reading.maxima, self)
        initial = self._model.rvs_to_initial_values
        declared = {rv.name for rv, start in initial.items() if start is not None}
        self.values = {n: v for n, v in self.values.items() if n not in declared}
        self.values |= {rv.name: initvals[rv.name] for rv in initial if rv.name in initvals}

    def set(self, tensor: Tensor, value: Any) -> None:
        """Start the free scalar behind `tensor` so that the tensor is about `value`."""
        source = source_of(tensor, self._model)
        if source is None or source.rv.ndim or (source.logged and value <= 0):
            return
        value = np.float64(np.log(value) if source.logged else value)
        # A guess outside the support of the user's prior is no use.
        if not self._depends_on_others(source.rv):
            logp = interpreted([], [pm.logp(source.rv, value, warn_rvs=False)])()[0]
            if not np.isfinite(logp):
                return
        self.values[source.rv.name] = value

    def set_field(self, field: Tensor, start: FieldStart) -> None:
        parts = parts_of(field)
        self.set(parts.variance, start.variance)
        self.set(parts.length_scale, parts.process.typical_range)
        if field in self._model.free_RVs:
            self.values[field.name], self.information[field.name] = start.values, start.information

    def _depends_on_others(self, rv: Tensor) -> bool:
        return any(v in self._model.basic_RVs for v in ancestors(rv.owner.inputs))

    def _margin(self, tensor: Tensor, value: np.ndarray, information: np.ndarray) -> None:
        source = source_of(tensor, self._model)
        if source and (start := margin_start(source, value, information)):
            self.set(parts_of(source.rv).mean, start.level)
            self.set_field(source.rv, start)
        else:
            self.set(tensor, np.median(value))
