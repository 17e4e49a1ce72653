"""The dataset that every model takes: how it is made, checked, split and identified."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.data.geometry import GEOGRAPHIC, LOCAL, axes
from pymc_maxid.data.messages import some
from pymc_maxid.data.table.cells import as_floats
from pymc_maxid.data.table.names import match
from pymc_maxid.data.table.spans import unit_in


def make_dataset(
    values: ArrayLike,
    *,
    years: ArrayLike | None = None,
    stations: ArrayLike | None = None,
    durations: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    lat: ArrayLike | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    units: str = "",
    long_name: str = "",
    extreme: str = "maxima",
) -> xr.Dataset:
    """Make the dataset from arrays.

    Parameters
    ----------
    values : array (year, station) or (year, station, duration)
        The observations, with NaN for gaps.
    years : array (year,) of int, optional
        1, 2, ... by default.
    stations : array (station,), optional
        Ids, kept as strings. S1, S2, ... by default.
    durations : array (duration,), optional
        In minutes, for values with that third axis.
    lon, lat : array (station,)
        Degrees east and north.
    x, y : array (station,)
        In place of `lon` and `lat`: km on a plane that has no place on Earth.
    units, long_name : str
        What the values are, for labels.
    extreme : {"maxima", "minima"}
        Minima are given as observed and stored negated.

    Returns
    -------
    xarray.Dataset
        ``maxima`` on those dimensions, with the years and durations sorted.
    """
    table = as_floats(values)
    lengths = {} if durations is None else {"duration": np.ravel(durations)}
    dims = ("year", "station", *lengths)
    if table.ndim != len(dims) or table.shape[2:] != tuple(map(len, lengths.values())):
        raise ValueError(f"The values must have the shape ({', '.join(dims)}), not {table.shape}.")
    given = {"lon": lon, "lat": lat, "x": x, "y": y}
    place = {name: np.asarray(v, dtype=float) for name, v in given.items() if v is not None}
    if list(place) not in (["lon", "lat"], ["x", "y"]):
        raise ValueError("Give either lon and lat (degrees) or x and y (km on a plane).")
    n_years, n_stations = table.shape[:2]
    if stations is None:
        stations = [f"S{i + 1:0{len(str(n_stations))}d}" for i in range(n_stations)]
    ids = np.array([str(name) for name in np.ravel(stations)], dtype=str)
    labels = np.arange(1, n_years + 1) if years is None else np.asarray(years, dtype=float)
    sizes = {"years": (labels, n_years), "stations": (ids, n_stations)}
    for name, (array, size) in (sizes | {k: (v, n_stations) for k, v in place.items()}).items():
        if array.shape != (size,):
            raise ValueError(
                f"{name} has the shape {array.shape}, but the values have {n_years} rows (years) "
                f"and {n_stations} columns (stations). Transpose them if stations run down."
            )
    if not (np.isfinite(labels) & (labels == np.round(labels))).all():
        raise ValueError(f"Years must be whole numbers, not {some(labels)}.")
    data = xr.Dataset(
        {"maxima": (dims, -table if extreme == "minima" else table)},
        {"year": labels.astype(np.int64), "station": ids}
        | lengths
        | {name: ("station", array) for name, array in place.items()},
        {"units": units, "long_name": long_name, "extreme": extreme},
    )
    return check_dataset(data)


def _in_minutes(durations: xr.DataArray) -> xr.Variable:
    unit, lengths = str(durations.attrs.get("units", "min")), durations.to_numpy()
    if lengths.dtype.kind not in "iuf" or unit_in(unit) != 1 or not (lengths > 0).all():
        raise ValueError(
            f"Durations must be positive numbers of minutes, not {some(lengths)} ({unit}). "
            "Make the data with read_maxima."
        )
    return xr.Variable("duration", lengths.astype(float), {"units": "min"})


def check_dataset(data: Any) -> xr.Dataset:
    """Check that `data` can be modelled.

    Returns
    -------
    xarray.Dataset
        A shallow copy with float64 ``maxima(year, station)``, sorted years, string ids and
        all of the attributes ``crs``, ``units``, ``long_name`` and ``extreme``. Any dimension
        ``duration`` comes last, in ascending minutes.
    """
    cure = "Make the data with read_maxima."
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"The data must be an xarray.Dataset, not {type(data).__name__}. {cure}")
    if "maxima" not in data or set(data["maxima"].dims) - {"duration"} != {"year", "station"}:
        raise ValueError(f"The data need a variable maxima(year, station). {cure}")
    for dim in data["maxima"].dims:
        if dim not in data.indexes or not data.sizes[dim]:
            raise ValueError(f"The data have no {dim} labels. {cure}")
        if (repeated := data.indexes[dim].duplicated()).any():
            raise ValueError(
                f"Each {dim} must occur once, but {some(data.indexes[dim][repeated])} repeat(s)."
            )
    if data["year"].dtype.kind not in "iu":
        raise ValueError(f"Years must be integers, not {data['year'].dtype}. {cure}")
    ids = data["station"].to_numpy().astype(object).astype(str)
    data = data.transpose("year", "station", ...).assign_coords(station=ids)
    if not data.indexes["year"].is_monotonic_increasing:
        data = data.sortby("year")
    if "duration" in data["maxima"].dims:
        data = data.assign_coords(duration=_in_minutes(data["duration"])).sortby("duration")
    names = axes(data)
    for name in names:
        if data[name].dims != ("station",):
            raise ValueError(f"{name} must lie along station, not {data[name].dims}. {cure}")
        if (bad := ~np.isfinite(data[name].to_numpy())).any():
            raise ValueError(f"Station(s) {some(ids[bad])} have no {name}. Fill in or drop them.")
    if names[0] == "lon" and (bad := (abs(data.lat.data) > 90) | (abs(data.lon.data) > 360)).any():
        raise ValueError(
            f"lon and lat of {some(ids[bad])} are not degrees. Read projected "
            "coordinates with read_maxima(..., crs=)."
        )
    data = data.set_coords(names).assign(maxima=data["maxima"].astype(np.float64, order="C"))
    values = data["maxima"].to_numpy()
    if (bad := np.isinf(values).any(axis=(0, *range(2, values.ndim)))).any():
        raise ValueError(f"Station(s) {some(ids[bad])} have infinite values. Use NaN for gaps.")
    if np.isnan(values).all():
        raise ValueError("The data hold no values: every station-year is missing.")
    defaults = {"units": "", "long_name": "", "extreme": "maxima"}
    data.attrs = defaults | data.attrs | {"crs": GEOGRAPHIC if names[0] == "lon" else LOCAL}
    if data.attrs["extreme"] not in ("maxima", "minima"):
        raise ValueError(f"extreme must be 'maxima' or 'minima', not {data.attrs['extreme']!r}.")
    return data


def check_one_duration(data: Any) -> xr.Dataset:
    """`check_dataset`, for what cannot take several durations."""
    if "duration" in (data := check_dataset(data))["maxima"].dims:
        raise ValueError("These data have durations. Pick one: data.sel(duration=60) (--select).")
    return data


def station_column(data: xr.Dataset, name: str, cure: str) -> np.ndarray:
    """The values of the station column that an option names. `cure` ends the error."""
    columns = [str(n) for n, values in data.data_vars.items() if values.dims == ("station",)]
    if (found := match(name, columns)) is None:
        raise ValueError(f"There is no station column {name!r}; the columns are {columns}. {cure}")
    return data[found].to_numpy()


def _marked(data: xr.Dataset, column: str) -> np.ndarray:
    cure = "Give holdout a column of true and false, a list of ids, or a fraction."
    marks = station_column(data, column, cure)
    if marks.dtype.kind not in "biuf" or not np.isin(marks, (0, 1)).all():
        raise ValueError(f"The column {column!r} must be true or false (1 or 0) at every station.")
    return marks.astype(bool)


def _at_random(share: float, size: int, random_seed: Any) -> np.ndarray:
    count = max(1, min(round(share * size), size - 1))
    return np.random.default_rng(random_seed).permutation(size) < count


def _held_stations(data: xr.Dataset, holdout: Any, random_seed: Any) -> np.ndarray:
    ids = data["station"].to_numpy()
    if isinstance(holdout, str):
        held = _marked(data, holdout)
    elif isinstance(holdout, Iterable):
        wanted = [str(name) for name in np.ravel(list(holdout))]
        if unknown := sorted(set(wanted) - set(ids)):
            raise ValueError(
                f"The holdout station(s) {some(unknown)} are not in the data, "
                f"whose ids are {some(ids)}."
            )
        held = np.isin(ids, wanted)
    elif 0 < holdout < 1:
        held = _at_random(holdout, len(ids), random_seed)
    else:
        raise ValueError(f"A holdout fraction must lie between 0 and 1, not {holdout}.")
    if held.all() or not held.any():
        raise ValueError(
            f"The holdout takes {held.sum()} of {len(ids)} stations; both parts need at least one."
        )
    return held


def _held_years(data: xr.Dataset, years: Any, random_seed: Any) -> np.ndarray:
    labels = data["year"].to_numpy()
    recorded = data["maxima"].notnull().to_numpy().reshape(len(labels), -1).any(axis=1)
    wanted = np.asarray(list(years) if np.iterable(years) else years)
    if wanted.dtype.kind == "f" and not wanted.ndim and 0 < wanted < 1:
        held = np.zeros(len(labels), bool)
        held[recorded] = _at_random(float(wanted), int(recorded.sum()), random_seed)
    elif wanted.dtype.kind not in "iuf" or (wanted != np.round(wanted)).any():
        raise ValueError(
            f"years takes whole years, such as [2011, 2012], or a share between 0 and 1, "
            f"not {years!r}."
        )
    elif len(unknown := np.setdiff1d(wanted, labels)):
        raise ValueError(
            f"The year(s) {some(unknown)} are not in the data, which run from {labels[0]} to "
            f"{labels[-1]}."
        )
    else:
        held = np.isin(labels, wanted)
    if held[recorded].all() or not held[recorded].any():
        raise ValueError(
            f"This takes {held[recorded].sum()} of the {recorded.sum()} years that have values; "
            "both parts need at least one."
        )
    return held


def split(
    data: xr.Dataset,
    holdout: str | float | Iterable[str] | None = None,
    *,
    years: float | Iterable[int] | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Set stations or years aside for testing; by default a fifth of the stations.

    Parameters
    ----------
    data : xarray.Dataset
        From `read_maxima`.
    holdout : str, list of str, or float, optional
        The name of a true/false station column, the ids of the test stations, or the
        fraction of stations to draw at random.
    years : int, list of int, or float, optional
        In place of `holdout`: the test years, or the share to draw at random from the years that
        have values. They are for ``Fit.log_score(test, "year")``.
    random_seed : int or numpy.random.Generator, optional
        Makes a random split repeatable.

    Returns
    -------
    train, test : xarray.Dataset
        Both keep all years, or with `years` all stations.
    """
    data = check_dataset(data)
    if years is None:
        held = _held_stations(data, 0.2 if holdout is None else holdout, random_seed)
        return data.isel(station=~held), data.isel(station=held)
    if holdout is not None:
        raise ValueError(
            "Give either holdout= or years=, not both. To set both aside, split by stations, and "
            "then split the training part by years."
        )
    held = _held_years(data, years, random_seed)
    return data.isel(year=~held), data.isel(year=held)


def fingerprint(data: xr.Dataset) -> str:
    """A SHA-256 hash of the values, ids, years, durations and places, stable through saving."""
    data = check_dataset(data)
    labels = [data["station"].to_numpy().tolist(), data["year"].to_numpy().tolist(), axes(data)]
    if "duration" in data["maxima"].dims:
        labels.append(data["duration"].to_numpy().tolist())
    digest = hashlib.sha256(json.dumps(labels).encode())
    for name in ("maxima", *axes(data)):
        values = data[name].to_numpy()
        # NaN and zero each have several bit patterns, which files need not preserve.
        digest.update(np.where(np.isnan(values), np.inf, values + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()
