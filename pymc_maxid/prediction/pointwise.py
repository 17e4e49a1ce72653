"""The groups that ArviZ's leave-one-out functions read, computed only when they are used.

All run along ``observation``: the (year, station) values without the gaps, which have no likelihood
to leave out.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.system.memory import require
from pymc_maxid.system.threads import one_thread

_DIMS = ("chain", "draw", "observation")


class _OnDemand(BackendArray):
    def __init__(self, posterior: Posterior, each_draw: Callable[[int], np.ndarray]) -> None:
        self._observed, self._each_draw = posterior.data["maxima"].notnull().to_numpy(), each_draw
        self.shape, self.dtype = (*posterior.shape, int(self._observed.sum())), np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)

    def __deepcopy__(self, _: Any) -> "_OnDemand":
        return self

    def _compute(self, key: tuple[Any, ...]) -> np.ndarray:
        numbers = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape[:2])[key[:2]]
        shape = numbers.shape + np.empty(self.shape[2])[key[2]].shape
        require(8.0 * np.prod(shape), "This group of fit.idata", "Select fewer draws first.")
        result = np.empty(shape)
        with one_thread():
            for index, number in np.ndenumerate(numbers):
                result[index] = self._each_draw(int(number))[self._observed][key[2]]
        return result


def _labels(posterior: Posterior) -> dict[str, Any]:
    data = posterior.data
    rows, columns = np.nonzero(data["maxima"].notnull().to_numpy())
    return {
        "observation": np.arange(len(rows)),
        "observed_year": ("observation", data["year"].to_numpy()[rows]),
        "observed_station": ("observation", data["station"].to_numpy()[columns]),
    }


def as_group(posterior: Posterior, values: Any) -> xr.Dataset:
    """Values (chain, draw, observation) under the likelihood's name."""
    labels = {dim: posterior.draws[dim] for dim in _DIMS[:2]} | _labels(posterior)
    return xr.Dataset({posterior.structure.observed: xr.Variable(_DIMS, values)}, labels)


class _Left:
    """Each training value given the draw and all the others. It can be pickled, as `idata` can."""

    def __init__(self, posterior: Posterior, seed: int) -> None:
        self._posterior, self._seed = posterior, seed
        self._predictor = cache(lambda: predictor_for(posterior.at()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Left, (self._posterior, self._seed)

    def logp(self, draw: int) -> np.ndarray:
        return self._predictor().leave_one_out(draw)

    def sample(self, draw: int) -> np.ndarray:
        return self._predictor().left_out_draw(draw, np.random.default_rng([self._seed, draw]))


def pointwise_groups(posterior: Posterior, seed: int = 0) -> dict[str, xr.Dataset]:
    """``observed_data``, ``log_likelihood`` and ``posterior_predictive``."""
    left, values = _Left(posterior, seed), posterior.data["maxima"].to_numpy()
    observed = {posterior.structure.observed: ("observation", values[~np.isnan(values)])}
    groups = {"observed_data": xr.Dataset(observed, _labels(posterior))}
    for name, each_draw in (("log_likelihood", left.logp), ("posterior_predictive", left.sample)):
        lazy = indexing.LazilyIndexedArray(_OnDemand(posterior, each_draw))
        groups[name] = as_group(posterior, indexing.MemoryCachedArray(lazy))
    return groups
