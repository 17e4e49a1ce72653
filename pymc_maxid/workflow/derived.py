"""Variables of a posterior that follow from its others, and so need not be saved.

They are the normalised basis, which is most of a fit, and the deterministics in its margins.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from pymc_maxid.model.structure.expressions import Named
from pymc_maxid.model.structure.posterior import Posterior

_ROUNDING = 1e-12  # a weight as small as exp(-700) carries 700 times the error of its exponent


class Derived(NamedTuple):
    """A variable that was left out. Its `source` is "basis" or "expression"."""

    source: str
    dims: list[str]
    shape: list[int]


def _formula(posterior: Posterior, name: str, source: str) -> Callable[[int], np.ndarray]:
    at = posterior.at()
    if source == "basis":
        return lambda draw: softmax(at.value("basis", draw), axis=1)
    named = (e for e in posterior.structure.expressions() if isinstance(e, Named))
    expression = next(e for e in named if e.name == name)
    return lambda draw: expression.evaluate(at, draw)


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return ours.size == theirs.size and np.allclose(ours, theirs, rtol=_ROUNDING, atol=1e-300)


def find(posterior: Posterior) -> dict[str, Derived]:
    """The variables that `restored` gives back, but for rounding, in every draw."""
    named = {e.name for e in posterior.structure.expressions() if isinstance(e, Named)}
    needed, found = posterior.structure.variables, {}
    for key, variable in posterior.draws.data_vars.items():
        name, dims = str(key), [str(dim) for dim in variable.dims]
        is_basis = posterior.structure.basis and dims[2:] == ["station", "basis"]
        if name in needed or variable.dtype != float or not (is_basis or name in named):
            continue
        source = "expression" if name in named else "basis"
        formula, values = _formula(posterior, name, source), posterior.flat(name)
        if all(_agree(formula(draw).ravel(), x.ravel()) for draw, x in enumerate(values)):
            found[name] = Derived(source, dims, list(variable.shape))
    return found


def _fill(values: np.ndarray, formula: Callable[[int], np.ndarray]) -> np.ndarray:
    for draw, at in enumerate(np.ndindex(values.shape[:2])):
        values[at] = formula(draw).reshape(values.shape[2:])
    return values


def round_as_restored(posterior: Posterior) -> None:
    """Round these variables as `restored` will, so that a fit and its file agree to the bit."""
    for name, record in find(posterior).items():
        _fill(posterior.draws.variables[name].values, _formula(posterior, name, record.source))


def restored(posterior: Posterior, left_out: Mapping[str, Derived]) -> xr.Dataset:
    """The draws, with the variables that `find` found."""
    return posterior.draws.assign(
        {
            name: (dims, _fill(np.empty(shape), _formula(posterior, name, source)))
            for name, (source, dims, shape) in left_out.items()
        }
    )
