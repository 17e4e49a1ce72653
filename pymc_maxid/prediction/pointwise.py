"""The groups that ArviZ's leave-one-out functions read, computed only when they are used.

All run along ``observation``: the (year, station) values without the gaps, which have no likelihood
to leave out.

ArviZ takes the spread of a value's log-likelihood for that value's pull on the fit, which is true
of a Bayesian posterior alone. Each stage of a margins-first fit is one, before it is widened. So
there a value's log-likelihood is the sum of its stages': that of the margins at their unwidened
draw, and what the dependence adds to it at the mean margins.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pymc_maxid.kernels import gev
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.families.family import Predictor
from pymc_maxid.model.families.parts import Factors
from pymc_maxid.model.structure.expressions import Constant
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import mean_margins
from pymc_maxid.system.memory import require
from pymc_maxid.system.threads import one_thread

_DIMS = ("chain", "draw", "observation")
_ONLY_WIDENED = (
    "This margins-first fit lacks its unwidened draws, which an earlier pymc-maxid did not keep. "
    "Its log_likelihood would mislead az.loo, az.compare and az.psense. Fit it afresh to use "
    "them, or score held-out data with fit.log_score."
)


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

    def __init__(self, posterior: Posterior, is_cut: bool, unwidened: Any, seed: int) -> None:
        self._given = posterior, is_cut, unwidened, seed

    def __reduce__(self) -> tuple[Any, ...]:
        return _Left, self._given

    @cached_property
    def _predictor(self) -> Predictor:
        posterior, is_cut, unwidened, _ = self._given
        if is_cut and unwidened is not None:
            posterior = dataclasses.replace(posterior, draws=unwidened.astype(float))
        return predictor_for(posterior.at())

    @cached_property
    def _at_mean_margins(self) -> tuple[Predictor, np.ndarray] | None:
        """For a second stage: its predictor, and the values' log-density without dependence."""
        (widened, _, unwidened, _), own = self._given, self._predictor.parameters.posterior
        if unwidened is None or not self._predictor.family.has_dependence:
            return None
        # Each draw's support holds the data, but that of their mean need not.
        for margins in (mean_margins(widened.at(), 200), own.at().margins(0)):
            fixed = (Constant(x, ("year", "station")) for x in margins)
            parameters = own.structure.parameters | dict(zip(gev.MARGINS, fixed, strict=True))
            structure = dataclasses.replace(own.structure, parameters=parameters)
            predictor = predictor_for(dataclasses.replace(own, structure=structure).at())
            if np.isfinite(alone := _without_dependence(predictor, 0)).all():
                break
        return predictor, alone

    def logp(self, draw: int) -> np.ndarray:
        _, is_cut, unwidened, _ = self._given
        if is_cut and unwidened is None:
            raise ValueError(_ONLY_WIDENED)
        if self._at_mean_margins is None:
            return self._predictor.leave_one_out(draw)
        second, alone = self._at_mean_margins
        return _without_dependence(self._predictor, draw) + second.leave_one_out(draw) - alone

    def sample(self, draw: int) -> np.ndarray:
        return self._predictor.left_out_draw(draw, np.random.default_rng([self._given[-1], draw]))


def _without_dependence(predictor: Predictor, draw: int) -> np.ndarray:
    at = predictor.parameters
    return Factors(at).terms(draw, at.posterior.data["maxima"].to_numpy()).logp


def pointwise_groups(
    posterior: Posterior, is_cut: bool, unwidened: xr.Dataset | None, seed: int
) -> dict[str, xr.Dataset]:
    """``observed_data``, ``log_likelihood`` and ``posterior_predictive``."""
    left, values = _Left(posterior, is_cut, unwidened, seed), posterior.data["maxima"].to_numpy()
    observed = {posterior.structure.observed: ("observation", values[~np.isnan(values)])}
    groups = {"observed_data": xr.Dataset(observed, _labels(posterior))}
    for name, each_draw in (("log_likelihood", left.logp), ("posterior_predictive", left.sample)):
        lazy = indexing.LazilyIndexedArray(_OnDemand(posterior, each_draw))
        groups[name] = as_group(posterior, indexing.MemoryCachedArray(lazy))
    return groups
