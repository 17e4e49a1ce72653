"""A variable along time and stations, read a slab at a time."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.open.file import unpacking
from pymc_maxid.data.open.netcdf import written
from pymc_maxid.data.table import units
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Quantity, Stated
from pymc_maxid.data.tidy.qualifiers import Qualifiers

#: The number of values to read at once.
SLAB = 2**23

type Part = dict[Hashable, slice]


class Slab(NamedTuple):
    """A part of a series: `values` (time, station), at `times` and the `stations` by number."""

    times: np.ndarray
    stations: np.ndarray
    values: np.ndarray
    #: The time of day (time,) as HHMM, if the series has one.
    clock: np.ndarray | None = None
    #: The number of readings (time, station) that each daily value is the extreme of.
    readings: np.ndarray | None = None


@dataclass
class Grid:
    """Values by time and station that stay in their file."""

    array: xr.DataArray
    time_dim: Hashable
    times: np.ndarray
    ids: np.ndarray
    name: str
    options: Options
    quantity: Quantity
    #: Variables of flags and periods.
    companions: dict[str, xr.Variable] = field(default_factory=dict)
    daily: bool = True
    #: The values are stored with their sign changed, as the minima in our own datasets are.
    negated: bool = False
    clock: np.ndarray | None = None
    #: The unit that the slabs are converted to, if not the file's own.
    target: str = ""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self.array.dtype == np.float32 else np.float64)

    def _shape(self) -> dict[Hashable, int]:
        """The sizes of a slab: whole chunks of the file, so that each is unpacked once."""
        sizes = dict(self.array.sizes)
        stored = self.array.encoding.get("preferred_chunks", {})
        stored = {dim: chunks[0] for dim, chunks in self.array.chunksizes.items()} or stored
        shape = {dim: min(stored.get(dim, 1), size) for dim, size in sizes.items()}
        if math.prod(shape.values()) > 4 * SLAB:
            shape = dict.fromkeys(sizes, 1)
        for dim in reversed(sizes):
            shape[dim] = min(sizes[dim], shape[dim] * max(1, SLAB // math.prod(shape.values())))
        return shape

    def parts(self) -> list[Part]:
        cuts = []
        for dim, step in self._shape().items():
            starts = np.arange(0, self.array.sizes[dim], step)
            if dim == self.time_dim and (np.diff(self.times) >= 0).all():
                # The readings of one day stay together.
                starts = np.unique(np.searchsorted(self.times, self.times[starts]))
            edges = [*starts.tolist(), self.array.sizes[dim]]
            cuts.append([(dim, slice(*ends)) for ends in itertools.pairwise(edges)])
        return [dict(part) for part in itertools.product(*cuts)]

    def read(self, part: Part) -> Slab:
        dims = [dim for dim in self.array.dims if dim != self.time_dim]
        piece, value = self.array.variable.isel(part), str(self.array.name)
        sizes = {dim: piece.sizes[dim] for dim in (self.time_dim, *dims)}
        variables = {n: v.isel(part, missing_dims="ignore") for n, v in self.companions.items()}
        with unpacking(self.name):
            columns = {
                label: written(variable).set_dims(sizes).to_numpy().ravel()
                for label, variable in {value: piece, **variables}.items()
            }
        stated = Stated(quantities={value: self.quantity})
        table = Table(pd.DataFrame(columns, copy=False), self.name, self.options, stated=stated)
        numbers, _ = table.values(value, widened=False)
        qualifiers = Qualifiers(table, list(variables), self.daily)
        qualifiers.adopt(value, list(variables))
        qualifiers.screen(value, numbers)
        numbers = units.convert(
            -numbers if self.negated else numbers, self.quantity.units, self.target
        )
        numbered = np.arange(len(self.ids)).reshape([self.array.sizes[dim] for dim in dims])
        stations = numbered[tuple(part[dim] for dim in dims)].ravel()
        rows = part[self.time_dim]
        clock = None if self.clock is None else self.clock[rows]
        return Slab(self.times[rows], stations, numbers.reshape(-1, len(stations)), clock)
