"""The file of a fit: NetCDF-4, with no pickle.

It has the groups ``posterior``, ``sample_stats`` and ``data``, and the root attributes
``pymc_maxid_format``, ``structure`` (see `structure.structure`), ``settings`` and ``layout``, the
last three as JSON. The layout lists the posterior's variables, and those of them that are left out
(see `derived`). Users' column names and text are not all valid in NetCDF, so the data's variables
are stored as ``column_<n>`` with their ``name`` as an attribute, and text as JSON strings.

Format 1 had no layout and no compression, and an older structure. Format 2 lacks local effects and
Laplace's verdict, and format 3 durations, which a release that stops there would misread.
"""

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.writing import atomic_path
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.model.structure.saved import Structure
from pymc_maxid.system import netcdf_files
from pymc_maxid.system.memory import require
from pymc_maxid.workflow import derived

FORMAT = 4
_FORMAT_KEY = "pymc_maxid_format"
# Shuffling gathers the numbers' leading bytes, the only ones that compress, so a higher level gains
# little. Checksums turn a damaged disk into an error, not into wrong draws.
_ENCODING = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}


def _packed(data: xr.Dataset) -> xr.Dataset:
    packed = xr.Dataset(coords={dim: data[dim].to_numpy() for dim in data.indexes})
    packed.attrs["attrs"] = json.dumps(data.attrs, default=str)
    for number, (name, variable) in enumerate(data.variables.items()):
        if name in data.indexes:
            continue
        values = variable.to_numpy()
        text = values.dtype.kind not in "biufM"
        if text:
            cells = [
                json.dumps(None if pd.isna(c) else c, default=str) for c in values.ravel().tolist()
            ]
            values = np.array(cells, object).reshape(values.shape)
        notes = {"name": str(name), "is_coord": int(name in data.coords), "is_json": int(text)}
        notes["attrs"] = json.dumps(variable.attrs, default=str)
        packed[f"column_{number}"] = variable.dims, values, notes
    return packed


def _unpacked(packed: xr.Dataset) -> xr.Dataset:
    data = xr.Dataset(coords={dim: packed[dim].to_numpy() for dim in packed.indexes})
    data.attrs = json.loads(packed.attrs["attrs"])
    # A file that was written in memory lists its variables by the alphabet.
    for number in sorted(int(str(name).removeprefix("column_")) for name in packed.data_vars):
        variable = packed[f"column_{number}"]
        values, notes = variable.to_numpy(), variable.attrs
        if notes["is_json"]:
            values = np.array([json.loads(c) for c in values.ravel()], object).reshape(values.shape)
        target: Any = data.coords if notes["is_coord"] else data
        target[notes["name"]] = variable.dims, values, json.loads(notes["attrs"])
    return data


def write(
    path: str | os.PathLike[str], posterior: Posterior, stats: xr.Dataset, settings: dict[str, Any]
) -> None:
    """Write a fit atomically."""
    left_out = derived.find(posterior)
    layout = {"variables": list(posterior.draws.data_vars), "left_out": left_out}
    notes = {"structure": posterior.structure.to_json(), "settings": settings, "layout": layout}
    root = xr.Dataset(attrs={_FORMAT_KEY: FORMAT} | {k: json.dumps(v) for k, v in notes.items()})
    groups = {
        "/posterior": posterior.draws.drop_vars(left_out),
        "/sample_stats": stats,
        "/data": _packed(posterior.data),
    }
    encoding = {
        group: {n: _ENCODING for n, v in held.items() if v.dtype.kind in "biuf" and v.ndim}
        for group, held in groups.items()
    }
    with atomic_path(path) as temporary:
        netcdf_files.write(xr.DataTree.from_dict({"/": root, **groups}), temporary, encoding)


def _contents(tree: xr.DataTree) -> tuple[Posterior, xr.Dataset, dict[str, Any]]:
    structure, settings = (json.loads(tree.attrs[k]) for k in ("structure", "settings"))
    names, left_out = list(tree["posterior"].data_vars), {}
    if tree.attrs[_FORMAT_KEY] > 1:
        layout = json.loads(tree.attrs["layout"])
        names = layout["variables"]
        left_out = {name: derived.Derived(*record) for name, record in layout["left_out"].items()}
    size = tree.nbytes + 8.0 * sum(math.prod(record.shape) for record in left_out.values())
    require(size, "This fit", "Open it on a machine, or in a job, with more memory.")
    draws, stats, data = (
        tree[group].to_dataset().load().drop_encoding()
        for group in ("posterior", "sample_stats", "data")
    )
    saved = Posterior(_unpacked(data), Structure.from_json(structure, names), draws)
    whole = derived.restored(saved, left_out)[[*names, *draws.coords]]
    return dataclasses.replace(saved, draws=whole), stats, settings


def read(path: str | os.PathLike[str]) -> tuple[Posterior, xr.Dataset, dict[str, Any]]:
    """The posterior, sampler statistics and settings in a file, wholly in memory."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}. A run's fit is in its fit.nc.")
    try:
        with xr.open_datatree(netcdf_files.source(Path(path)), engine="netcdf4") as tree:
            version = tree.attrs.get(_FORMAT_KEY)
            if version in range(1, FORMAT + 1):
                return _contents(tree)
    except (OSError, RuntimeError, KeyError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged or is not a saved fit ({error}). Restore it from a copy, or "
            "repeat the fit: with its checkpoint that takes moments."
        ) from error
    if version is None:
        raise ValueError(f"{path} is a NetCDF file, but not one that Fit.save wrote.")
    raise ValueError(
        f"{path} has format {version}, from a later pymc-maxid. Upgrade the package to open it."
    )
