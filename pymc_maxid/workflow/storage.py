"""The file of a fit: NetCDF-4, with no pickle.

It has the groups ``posterior``, ``sample_stats`` and ``data``, and where the fit has them,
``log_prior`` and ``unwidened``. The root attributes are ``pymc_maxid_format``, and as JSON the
``structure``, ``settings``, ``verdicts`` and ``layout``. The layout lists the posterior's
variables, and those of them that are left out (see `derived`). Users' column names and text are not
all valid in NetCDF, so the data's variables are stored as ``column_<n>`` with their ``name`` as an
attribute, and text as JSON strings.
"""

import dataclasses
import json
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.writing import atomic_path
from pymc_maxid.diagnostics.convergence import Convergence
from pymc_maxid.inference.settings import Settings
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.model.structure.saved import Structure
from pymc_maxid.system import netcdf_files
from pymc_maxid.system.memory import require
from pymc_maxid.workflow import derived, upgrading
from pymc_maxid.workflow.record import Record

FORMAT = 5
_FORMAT_KEY = "pymc_maxid_format"
_NOTES = ("structure", "settings", "verdicts", "layout")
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


def write(path: str | os.PathLike[str], record: Record) -> None:
    """Write a fit atomically."""
    posterior, left_out, log_prior = record.posterior, derived.find(record.posterior), None
    with suppress(Exception):  # the draws must be saved even if what follows from them fails
        log_prior, _ = record.log_prior, record.convergence
    notes = {
        "structure": posterior.structure.to_json(),
        "settings": record.settings.to_json(),
        "verdicts": [[minutes, x.to_json()] for minutes, x in record.verdicts.items()],
        "layout": {"variables": list(posterior.draws.data_vars), "left_out": left_out},
    }
    root = xr.Dataset(attrs={_FORMAT_KEY: FORMAT} | {k: json.dumps(v) for k, v in notes.items()})
    optional = {"/log_prior": log_prior, "/unwidened": record.unwidened}
    groups = {
        "/posterior": posterior.draws.drop_vars(left_out),
        "/sample_stats": record.stats,
        "/data": _packed(posterior.data),
    } | {name: group for name, group in optional.items() if group is not None}
    encoding = {
        group: {n: _ENCODING for n, v in held.items() if v.dtype.kind in "biuf" and v.ndim}
        for group, held in groups.items()
    }
    with atomic_path(path) as temporary:
        netcdf_files.write(xr.DataTree.from_dict({"/": root, **groups}), temporary, encoding)


def _contents(tree: xr.DataTree) -> Record:
    notes = {name: json.loads(text) for name, text in tree.attrs.items() if name in _NOTES}
    notes = upgrading.fit_notes(tree.attrs[_FORMAT_KEY], notes, tree)
    left_out = {name: derived.Derived(*x) for name, x in notes["layout"]["left_out"].items()}
    size = tree.nbytes + 8.0 * sum(math.prod(x.shape) for x in left_out.values())
    require(size, "This fit", "Open it on a machine, or in a job, with more memory.")
    groups = {name: x.to_dataset().load().drop_encoding() for name, x in tree.children.items()}
    draws, structure = groups["posterior"], Structure.from_json(notes["structure"])
    saved = Posterior(_unpacked(groups["data"]), structure, draws)
    whole = derived.restored(saved, left_out)[[*notes["layout"]["variables"], *draws.coords]]
    return Record(
        dataclasses.replace(saved, draws=whole),
        groups["sample_stats"],
        Settings.from_json(notes["settings"]),
        unwidened=groups.get("unwidened"),
        saved_log_prior=groups.get("log_prior"),
        verdicts={minutes: Convergence.from_json(x) for minutes, x in notes["verdicts"]},
    )


def read(path: str | os.PathLike[str]) -> Record:
    """The fit in a file, wholly in memory."""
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
