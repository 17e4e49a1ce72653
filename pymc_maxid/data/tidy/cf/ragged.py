"""CF's ways to store the series of stations, brought to the two that `series` reads."""

import numpy as np
import xarray as xr

from pymc_maxid.data.table.options import Options
from pymc_maxid.data.tidy.cf.places import place_names
from pymc_maxid.data.tidy.cf.variable_roles import find_variable
from pymc_maxid.data.tidy.grid import SLAB


def unpacked(dataset: xr.Dataset, name: str, options: Options) -> xr.Dataset:
    """A ragged array, contiguous or indexed, as one list of observations."""
    for label, variable in dataset.variables.items():
        if samples := variable.attrs.get("sample_dimension"):
            stations, counts = variable.dims[0], np.nan_to_num(variable.to_numpy()).astype(int)
            fits = (counts >= 0).all() and counts.sum() <= dataset.sizes.get(samples, -1)
            owner = np.repeat(np.arange(len(counts)), counts.clip(0))
            rows = np.arange(len(owner))
        elif stations := variable.attrs.get("instance_dimension"):
            samples, rows = variable.dims[0], np.flatnonzero(variable.notnull())
            owner = variable.to_numpy()[rows].astype(int)
            fits = ((owner >= 0) & (owner < dataset.sizes.get(stations, 0))).all()
        else:
            continue
        if not fits:
            raise ValueError(
                f"{name}: {label!r} does not fit the dimensions {samples!r} and {stations!r}. "
                "Write the ragged array again, with stations counted from 0."
            )
        dataset = with_ids(dataset.drop_vars([label]), stations, options).isel({samples: rows})
        return dataset.load().isel({stations: xr.Variable([samples], owner)})
    return dataset


def with_ids(dataset: xr.Dataset, dim: object, options: Options) -> xr.Dataset:
    """Number the stations along `dim`, unless they have ids."""
    if find_variable(dataset, "station", options):
        return dataset
    return dataset.assign_coords(station=(dim, np.arange(dataset.sizes[dim])))


def with_fixed_places(dataset: xr.Dataset, clock: str, name: str, options: Options) -> xr.Dataset:
    """Take time off coordinates and ids that only repeat along it, as joining files leaves them."""
    if dataset[clock].ndim > 1:
        return dataset
    dim = dataset[clock].dims[0]
    station = find_variable(dataset, "station", options)
    labels = {*place_names(dataset, options), station} - {None}
    # In a list of observations, places change along time. Without ids it can hold only one.
    single = not station and all(dataset[label].dims == (dim,) for label in labels)
    if single and all(len(np.unique(dataset[label])) == 1 for label in labels):
        return dataset.assign_coords({label: dataset.variables[label][0] for label in labels})
    for label in labels:
        values = dataset.variables[label]
        if dim not in values.dims or values.ndim == 1:
            continue
        # A large grid's coordinates may not fit in memory, so they are compared at some times.
        sample = values.isel({dim: slice(None, None, 1 + values.size // SLAB)}).compute()
        fixed = sample.isel({dim: sample.notnull().argmax(dim)})
        if ((sample != fixed) & sample.notnull()).any():
            raise ValueError(
                f"{name}: {label!r} changes along {dim!r}. Give each place one value of it."
            )
        dataset = dataset.assign({label: fixed})
    return dataset


def with_station_dim(dataset: xr.Dataset, options: Options, fallback: str) -> xr.Dataset:
    """Give the series of a single station, whose place is scalar, a dimension for it."""
    if any(dataset[name].ndim for name in place_names(dataset, options)):
        return dataset
    scalars = [name for name, values in dataset.coords.items() if not values.ndim]
    if not find_variable(dataset, "station", options):
        labels = (dataset.attrs.get(name) for name in ("station_id", "station", "site_id"))
        dataset = dataset.assign(station=str(next(filter(None, labels), fallback)))
    return dataset.reset_coords(scalars).expand_dims("_place")
