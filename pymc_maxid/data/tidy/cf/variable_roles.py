"""Which variable plays which role, and what the attributes of the values say."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import cf_xarray  # noqa: F401 (gives Datasets their .cf)
import numpy as np
import xarray as xr

from pymc_maxid.data.log import SOURCE
from pymc_maxid.data.messages import option, some
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.cells import as_text
from pymc_maxid.data.table.names import extreme_of, match, roles_in, usual
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import AbsentError
from pymc_maxid.data.table.stated import Quantity
from pymc_maxid.data.tidy import qualifiers

_MARKING = ("standard_name", "long_name", "units", "axis", "cf_role", "_CoordinateAxisType")
_OF_A_YEAR = re.compile("lowest|coldest|annual|year|season|winter", re.IGNORECASE)
_STANDARD_NAMES = {"lon": "longitude", "lat": "latitude", "date": "time"}
_CF_KEYS = {"lon": "longitude", "lat": "latitude", "date": "T", "x": "X", "y": "Y"}


def attribute(variable: xr.DataArray, name: str) -> str:
    """An attribute as text. xarray moves some of them to the encoding."""
    return as_text(variable.attrs.get(name, variable.encoding.get(name, "")))


def bounds_of(variable: xr.DataArray) -> tuple[str, str]:
    return attribute(variable, "bounds"), attribute(variable, "climatology")


def bounds_names(dataset: xr.Dataset) -> set[str]:
    named = {bounds for name in dataset.variables for bounds in bounds_of(dataset[name])}
    return named | {str(n) for n in dataset.variables if str(n).endswith(("_bnds", "_bounds"))}


@lru_cache(maxsize=8)
def _marks_of(variables: tuple[tuple[str, tuple[str, ...]], ...]) -> dict[str, list[Any]]:
    # cf_xarray gets the attributes alone, since some of its versions read every value. It looks
    # among the coordinates only, and files seldom list them all as such.
    attrs = {
        name: {k: v for k, v in zip(_MARKING, texts, strict=True) if v} for name, texts in variables
    }
    found = xr.Dataset(coords={name: ((), 0, marks) for name, marks in attrs.items()}).cf
    keys, standard = found.axes | found.coordinates, found.standard_names
    return {
        **found.cf_roles,
        **{role: keys.get(key, []) for role, key in _CF_KEYS.items()},
        **{f"standard {role}": standard.get(name, []) for role, name in _STANDARD_NAMES.items()},
    }


def _marks(dataset: xr.Dataset) -> dict[str, list[Any]]:
    """The variables that CF marks for each role, and those that have its standard name."""
    return _marks_of(
        tuple(
            (str(name), tuple(str(variable.attrs.get(mark, "")) for mark in _MARKING))
            for name, variable in dataset.variables.items()
        )
    )


def candidates(dataset: xr.Dataset, role: str, options: Options) -> list[str]:
    """The variable that the user named for `role`, or those that CF or their names mark."""
    names = [str(name) for name in dataset.variables]
    if (wanted := options.column(role)) is not None:
        if (found := match(wanted, names)) is not None:
            return [found]
        # Ids and coordinates may be named for the station table.
        if role in ("lon", "lat"):
            return []
        if role != "station":
            error = AbsentError if role == "value" else ValueError
            raise error(f"There is no variable {wanted!r} among {names}.")
    marks = _marks(dataset)
    if role == "station":
        return [*marks.get("timeseries_id", []), *usual(role, names)]
    first, last = marks.get(f"standard {role}", []), list(marks.get(role, []))
    if role == "date":
        last += [
            n for n in names if " since " in attribute(dataset[n], "units") and n in dataset.dims
        ]
    bounds = bounds_names(dataset)
    return [str(name) for name in (*first, *usual(role, names), *last) if name not in bounds]


def find_variable(dataset: xr.Dataset, role: str, options: Options) -> str | None:
    return next(iter(candidates(dataset, role, options)), None)


def selected(dataset: xr.Dataset, options: Options) -> tuple[xr.Dataset, Options]:
    """Apply what ``select`` says of dimensions, and return the options that remain."""
    rest = {}
    for name, wanted in options.select.items():
        found = match(name, map(str, {*dataset.variables, *dataset.dims}))
        if found is None:
            cure = f"Correct {option('select')}."
            raise ValueError(f"There is no dimension {name!r} among {list(dataset.dims)}. {cure}")
        if dataset[found].ndim != 1:
            rest[name] = wanted
            continue
        labels = [as_text(label) for label in dataset[found].to_numpy()]
        if not (kept := qualifiers.among(labels, wanted)).any():
            raise AbsentError(f"There is no {some(wanted)} in {found!r}, which has {some(labels)}.")
        dataset = dataset.isel({dataset[found].dims[0]: np.flatnonzero(kept)})
        options.log.note(SOURCE, f"only {found} = {some(wanted)} was read")
    return dataset, replace(options, select=rest)


def choose_values(dataset: xr.Dataset, time_dim: Hashable, options: Options) -> str:
    """The variable that holds the measurements."""
    if options.column("value"):
        return candidates(dataset, "value", options)[0]
    numeric = {
        str(name): values
        for name, values in dataset.data_vars.items()
        if time_dim in values.dims and values.dtype.kind in "iuf"
        if " since " not in attribute(values, "units")
    }
    helpers = bounds_names(dataset).union(*(companions(dataset, name) for name in numeric))
    numeric = {name: values for name, values in numeric.items() if name not in helpers}
    rank = max((values.ndim for values in numeric.values()), default=0)
    names = [name for name, values in numeric.items() if values.ndim == rank]
    if len(names) != 1:
        raise ValueError(
            f"The variables along {time_dim!r} are {names}. Choose the one to model, as in "
            f"{options.advice('columns', {'value': names[0] if names else 'NAME'})}."
        )
    return names[0]


def _scheme(attrs: Mapping[str, Any]) -> flags.Scheme:
    """The flags of a variable that lists their meanings, which serve as its codes."""
    meanings = str(attrs.get("flag_meanings", "")).split()
    values, masks = (
        [as_text(code) for code in (re.split(r"[ ,]+", c) if isinstance(c, str) else np.ravel(c))]
        for c in (attrs.get("flag_values", []), attrs.get("flag_masks", []))
    )

    def codes(cell: str) -> list[str]:
        if masks and meanings and cell.isdigit():
            bits = zip(meanings, masks, values or masks, strict=False)
            return [word for word, mask, value in bits if int(cell) & int(mask) == int(value)]
        return [dict(zip(values, meanings, strict=False)).get(cell, cell)] if cell else []

    return replace(flags.from_meanings(meanings), codes=codes)


def _is_flag(values: xr.DataArray) -> bool:
    marked = {"flag_meanings", "flag_values", "flag_masks"} & set(values.attrs)
    return bool(marked) or attribute(values, "standard_name").endswith("flag")


def companions(dataset: xr.Dataset, name: str, unsure: bool = False) -> list[str]:
    """The variables that flag this one, or give the period of its values.

    With `unsure`, also any that it links, and those stored as codes that no other links.
    """
    links = {n: attribute(dataset[n], "ancillary_variables").split() for n in dataset.data_vars}
    own, linked = links.get(name, []), set().union(*links.values())
    dims = set(dataset[name].dims)
    found = qualifiers.named_for(name, [*map(str, dataset.variables)])
    for other in map(str, dataset.variables):
        values = dataset[other]
        stored = np.dtype(values.encoding.get("dtype", values.dtype))
        coded = stored.kind != "f" and "scale_factor" not in values.encoding
        # Flags along time alone hold for every station.
        timed = _is_flag(values) and roles_in(map(str, values.dims)) & {"date", "year"}
        if other in own or (other not in linked and (timed or set(values.dims) == dims)):
            likely = other in own or (coded and other in links)
            found += [other] if _is_flag(values) or (unsure and likely) else []
    return [n for n in dict.fromkeys(found) if n != name and set(dataset[n].dims) <= dims]


def _valid_range(values: xr.DataArray) -> tuple[float, float] | None:
    attrs, packing = values.attrs, values.encoding
    if not {"valid_range", "valid_min", "valid_max"} & set(attrs):
        return None
    given = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    given = re.split(r"[ ,]+", given.strip("[] ")) if isinstance(given, str) else list(given)
    low, high = (
        side * np.inf if end is None else float(str(end))
        for end, side in zip(given, (-1, 1), strict=True)
    )
    if not {"scale_factor", "add_offset"} & set(packing):
        return low, high
    scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    whole = np.dtype(packing.get("dtype", float)).kind in "iu"
    # CF gives the limits of packed data as packed. Floats beside integers cannot be that.
    if not whole or all(np.asarray(end).dtype.kind in "iu" for end in given if end is not None):
        low, high = sorted([low * scale + offset, high * scale + offset])
    slack = abs(scale) / 2 if whole else 0  # for the rounding in unpacking
    return low - slack, high + slack


def quantity(dataset: xr.Dataset, name: str) -> Quantity:
    values = dataset[name]
    listed = [n for n in companions(dataset, name) if _is_flag(dataset[n])]
    return Quantity(
        as_text(values.attrs.get("long_name", "")),
        as_text(values.attrs.get("units", "")),
        flags={n: _scheme(dataset[n].attrs) for n in listed},
        valid=_valid_range(values),
    )


def are_minima(values: xr.DataArray, clock: str, options: Options, daily: bool) -> bool | None:
    """Whether the attributes make the values minima; None if they and the user do not say."""
    methods = re.sub(r"\(.*?\)", "", attribute(values, "cell_methods"))
    times = {"time", "year", clock}
    steps = re.findall(r"((?:\w+: *)+)(\w+)", methods)
    over_time = [method for axes, method in steps if times & set(re.findall(r"\w+", axes))]
    # The last method is the one that made a year's value.
    method = over_time[-1].lower() if over_time else "point"
    said = f"the cell_methods of {values.name!r} end with 'time: {method}'"
    title, lowest = attribute(values, "long_name"), method in ("minimum", "min")
    if method == "point" and extreme_of(title) == "minima" and _OF_A_YEAR.search(title):
        said, lowest = f"{values.name!r} is called {title!r}", True
    if options.minima is not None or method in ("maximum", "max"):
        return False
    if not lowest and (daily or method == "point"):
        return None
    if not lowest:
        cure = f"If these are annual maxima all the same, confirm with {option('minima', False)}."
        options.log.note(SOURCE, f"{said}, not with a maximum", cure)
        return False
    cure = f"Give {option('minima', True)} for minima, or {option('minima', False)} for maxima."
    if daily:  # the highest of the daily minima is a fair thing to ask for: the warmest night
        raise ValueError(f"The values are daily minima: {said}. {cure}")
    options.log.note(SOURCE, f"{said}, so the values were read as minima", cure)
    return True
