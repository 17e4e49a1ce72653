"""The pointwise log-likelihood for ArviZ, computed only when it is read."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pymc_maxid.prediction.draws import family_of
from pymc_maxid.prediction.posterior import Posterior


class _OnDemand(BackendArray):
    def __init__(self, posterior: Posterior, observed: np.ndarray) -> None:
        self._posterior, self._observed = posterior, observed
        self.shape, self.dtype = (*posterior.shape, int(observed.sum())), np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)

    def __deepcopy__(self, _: Any) -> "_OnDemand":
        return self

    def _compute(self, key: tuple[Any, ...]) -> np.ndarray:
        numbers = np.arange(self._posterior.size).reshape(self._posterior.shape)[key[:2]]
        family = family_of(self._posterior.at())
        result = np.empty(numbers.shape + np.empty(self.shape[2])[key[2]].shape)
        for index, number in np.ndenumerate(numbers):
            result[index] = family.leave_one_out(int(number))[self._observed][key[2]]
        return result


def lazy_log_likelihood(posterior: Posterior) -> xr.Dataset:
    """(chain, draw, observation), without the gaps, which have no likelihood to leave out."""
    observed = posterior.data["maxima"].notnull().to_numpy()
    array = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_OnDemand(posterior, observed)))
    years, stations = np.nonzero(observed)
    labels = {
        "chain": posterior.draws["chain"],
        "draw": posterior.draws["draw"],
        "observation": np.arange(len(years)),
        "observed_year": ("observation", posterior.data["year"].to_numpy()[years]),
        "observed_station": ("observation", posterior.data["station"].to_numpy()[stations]),
    }
    variable = xr.Variable(("chain", "draw", "observation"), array)
    return xr.Dataset({posterior.structure["observed"]: variable}, labels)
