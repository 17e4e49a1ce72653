"""Values at new points that the user supplies, for what a model knows at its stations only."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import axes as axis_names
from pymc_maxid.data.geometry import positions
from pymc_maxid.geo.interpolation import AT_THE_STATION_KM, station_at
from pymc_maxid.model.structure.expressions import Axes, Constant, Draws, Named
from pymc_maxid.model.structure.saved import Structure

type Values = Mapping[str, Any] | xr.Dataset | xr.DataTree
type Inputs = Values | Callable[[xr.Dataset], Values]

_GROUPS = ("predictions", "posterior_predictive")
_OTHER_POINTS = (
    "The values given to with_inputs are those of other points{}. Call with_inputs again with the "
    "values at these points, in their order, or give it a function of the points."
)


def _are_same(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two lists of positions name the same places in the same order."""
    if first.shape != second.shape:
        return False
    return bool((np.linalg.norm(first - second, axis=1) <= AT_THE_STATION_KM).all())


class FixedInputs:
    """Values that are no function of the points, and so serve only the first that are asked for."""

    def __init__(self, values: Values) -> None:
        self.values = values
        self._first: tuple[np.ndarray, dict[str, np.ndarray]] | None = None

    def claim(self, points: np.ndarray, by_point: dict[str, np.ndarray]) -> None:
        """Refuse values (point, ...) unless each is at the place where it was first used."""
        self._first = places, first = self._first or (points, by_point)
        if _are_same(points, places):
            return
        order = station_at(places, points)  # labelled values follow their points into any order
        if (order < 0).any() or any(
            not np.array_equal(first[name][order], values) for name, values in by_point.items()
        ):
            raise ValueError(_OTHER_POINTS.format(", for which they have already been used"))


def suppliable(structure: Structure) -> dict[str, Axes]:
    """The axes of each variable whose values at new points can be supplied."""
    named = (e for e in structure.expressions() if isinstance(e, Constant | Draws | Named))
    return {
        e.name: e.axes
        for e in named
        if e.name and "station" in e.axes and getattr(e, "declared", True)
    }


def _variables(values: Values) -> Mapping[Any, Any]:
    if isinstance(values, xr.DataTree):
        group = next((name for name in _GROUPS if name in values.children), None)
        values = (values[group] if group else values).to_dataset()
    if isinstance(values, xr.Dataset):
        return values.data_vars
    if not isinstance(values, Mapping):
        raise TypeError(
            "Inputs are a dict of arrays by variable name, or the result of "
            f"pm.sample_posterior_predictive, not a {type(values).__name__}."
        )
    return values


def _in_order(value: Any, sites: xr.Dataset) -> np.ndarray:
    """The array, reordered if its labels show that it holds the points in another order."""
    if isinstance(value, xr.DataArray):
        value = value.transpose(*(d for d in ("chain", "draw") if d in value.dims), ...)
        ids = sites["station"] if "station" in sites.variables else sites["site"]
        wanted = list(map(str, ids.to_numpy()))
        for dim, labels in value.indexes.items():
            given = list(map(str, labels))
            if dim not in ("chain", "draw") and given != wanted and sorted(given) == sorted(wanted):
                value = value.isel({dim: [given.index(label) for label in wanted]})
        if all(name in value.coords and value[name].ndim == 1 for name in axis_names(sites)):
            own = xr.Dataset(coords={name: value[name].variable for name in axis_names(sites)})
            if not _are_same(positions(own.assign_attrs(sites.attrs)), positions(sites)):
                raise ValueError(_OTHER_POINTS.format(", as their coordinates show"))
    return np.asarray(value, float)


def supplied_values(
    inputs: Inputs | FixedInputs, structure: Structure, sites: xr.Dataset, shape: tuple[int, int]
) -> dict[str, np.ndarray]:
    """Each input as (draw or 1, *axes), for a posterior of `shape` chains and draws."""
    known, result, by_point = suppliable(structure), {}, {}
    given = inputs.values if isinstance(inputs, FixedInputs) else inputs
    values = _variables(given(sites) if callable(given) else given)
    # A forward pass may hold more than we need, but a dict says what the user means.
    unknown = [name for name in values if name not in known]
    if unknown and (isinstance(values, dict) or len(unknown) == len(values)):
        raise ValueError(f"The model takes no input {unknown}. It takes {list(known)}.")
    for name in (name for name in values if name in known):
        axes, array = [axis for axis in known[name] if axis], _in_order(values[name], sites)
        has_draws = array.ndim >= len(axes) + 2 and array.shape[:2] == shape
        own = array.shape[2:] if has_draws else array.shape
        sizes = own if len(own) == len(axes) else tuple(size for size in own if size != 1)
        if len(sizes) != len(axes) or sizes[axes.index("station")] != sites.sizes["site"]:
            along = ", ".join(axes).replace("station", f"the {sites.sizes['site']} points")
            raise ValueError(
                f"The input {name!r} has the shape {array.shape}. It must run along ({along}), "
                f"after the fit's own {shape[0]} chains and {shape[1]} draws if it varies by draw."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"The input {name!r} is not finite at every point. Fill it in.")
        result[name] = array.reshape(-1, *sizes)
        by_point[name] = np.moveaxis(result[name], 1 + axes.index("station"), 0)
    if isinstance(inputs, FixedInputs):
        inputs.claim(positions(sites), by_point)
    return result
