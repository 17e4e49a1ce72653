"""Variables of a posterior that follow from its others, and so need not be saved.

They are the normalised basis, which is most of a fit, and the deterministics in its margins.
"""

from collections.abc import Iterator, Mapping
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


def _chunks(
    posterior: Posterior, name: str, source: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers of some draws, and the variable's values in them, until all have been given."""
    at = posterior.at()
    named = {e.name: e for e in posterior.structure.expressions() if isinstance(e, Named)}
    for draws in at.chunks(np.arange(posterior.size)):
        if source == "basis":
            values = softmax(at.values("basis", draws), axis=-1)
        else:
            values = named[name].evaluate(at, draws)
        yield draws, np.broadcast_to(values, (len(draws), *values.shape[1:]))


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
        chunks, values = _chunks(posterior, name, source), posterior.flat(name)
        if all(_agree(ours.ravel(), values[draws].ravel()) for draws, ours in chunks):
            found[name] = Derived(source, dims, list(variable.shape))
    return found


def _fill(values: np.ndarray, chunks: Iterator[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    for draws, own in chunks:
        values[np.divmod(draws, values.shape[1])] = own.reshape(len(draws), *values.shape[2:])
    return values


def round_as_restored(posterior: Posterior) -> None:
    """Round these variables as `restored` will, so that a fit and its file agree to the bit."""
    for name, record in find(posterior).items():
        _fill(posterior.draws.variables[name].values, _chunks(posterior, name, record.source))


def restored(posterior: Posterior, left_out: Mapping[str, Derived]) -> xr.Dataset:
    """The draws, with the variables that `find` found."""
    return posterior.draws.assign(
        {
            name: (dims, _fill(np.empty(shape), _chunks(posterior, name, source)))
            for name, (source, dims, shape) in left_out.items()
        }
    )
