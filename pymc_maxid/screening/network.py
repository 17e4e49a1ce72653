"""A network's records, on the scale on which they can be compared, beside their neighbours'."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from pymc_maxid.data.geometry import positions
from pymc_maxid.data.messages import figure
from pymc_maxid.data.table.names import kind_of
from pymc_maxid.data.table.units import size_of
from pymc_maxid.screening.statistics import count, median, quantile, robust_sd

# The median of eight neighbours withstands three that are wrong. Where records have gaps, a year's
# eight are the nearest with a value among three times as many.
NEIGHBOURS, _CANDIDATES = 8, 24
# The interquartile range of a record, over its median. Rain and flows have 0.3 or more, and summer
# heat has under 0.1 in any unit.
_VARIES_IN_PROPORTION = 0.12
_STRAY_NEGATIVES = 0.01  # a share of the values that codes for gaps may have
_AT_ONCE = 200_000  # values in a working array

type Reasons = dict[int, str]


class Network:
    """What the checks share. Arrays are (year, station) or (station,), and NaN where unknown.

    Attributes
    ----------
    values : array (year, station)
        As observed, so minima have their own sign.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self.data, self.units = data, data.attrs["units"]
        self.ids, self.years = data["station"].to_numpy(), data["year"].to_numpy()
        sign = -1.0 if data.attrs["extreme"] == "minima" else 1.0
        self.values = sign * data["maxima"].to_numpy() + 0.0
        self.lengths, self.size, self.positions = count(self.values), len(self.ids), positions(data)

    @cached_property
    def quantity(self) -> str:
        """One of "temperature", "rain", another kind of unit such as "discharge", and ""."""
        unit = size_of(self.units)
        kind = unit.kind if unit else ""
        is_rain = unit is not None and kind in ("length", "rate") and unit.factor != 1.0
        if kind == "temperature":
            return kind
        return kind_of(self.data.attrs["long_name"]) or ("rain" if is_rain else kind)

    @cached_property
    def in_ratios(self) -> bool:
        """Whether the values are amounts, which differ by factors and not by differences."""
        is_negative = np.sum(self.values < 0) > _STRAY_NEGATIVES * self.lengths.sum()
        if self.quantity == "temperature" or is_negative:
            return False
        low, middle, high = quantile(self.values, [0.25, 0.5, 0.75])
        relative = median((high - low) / np.where(middle > 0, middle, np.nan))
        return self.quantity in ("rain", "discharge") or bool(relative > _VARIES_IN_PROPORTION)

    @cached_property
    def scaled(self) -> np.ndarray:
        """The logarithms of amounts, with 0 as half the record's least; others as they are."""
        if not self.in_ratios:
            return self.values
        least = quantile(np.where(self.values > 0, self.values, np.nan), 0.0)
        return np.log(np.maximum(self.values, least / 2))

    @cached_property
    def anomalies(self) -> np.ndarray:
        """`scaled`, less each record's median."""
        return self.scaled - median(self.scaled)

    @cached_property
    def spread(self) -> np.ndarray:
        """The standard deviation of `scaled` from year to year that is usual around a station."""
        own = np.where(self.lengths > 2, robust_sd(self.anomalies), np.nan)
        return median(np.vstack([own, own[self.candidates]]))

    @cached_property
    def candidates(self) -> np.ndarray:
        """(rank, station): the other stations that have values, the nearest first."""
        recorded = np.flatnonzero(self.lengths)
        wanted = np.arange(1, min(_CANDIDATES + 1, len(recorded)) + 1)
        found = recorded[KDTree(self.positions[recorded]).query(self.positions, wanted)[1]]
        # Among stations at one place, a station need not come first in its own list.
        itself_last = np.argsort(found == np.arange(self.size)[:, None], axis=1, kind="stable")
        return np.take_along_axis(found, itself_last, axis=1)[:, :-1].T

    @property
    def neighbours(self) -> np.ndarray:
        return self.candidates[:NEIGHBOURS]

    def among_neighbours(self, values: np.ndarray, shares: list[float]) -> np.ndarray:
        """(share, year, station): quantiles of a year's `values` at the nearest that have one.

        They are NaN where the station itself has a gap.
        """
        found = np.full((len(shares), values.size), np.nan)
        cells, flat = np.flatnonzero(~np.isnan(self.values)), values.astype(np.float32).ravel()
        candidates = np.ascontiguousarray(self.candidates.T)
        if not np.isnan(flat).any():
            candidates = candidates[:, :NEIGHBOURS]
        for part in np.array_split(cells, len(cells) * _CANDIDATES // _AT_ONCE + 1):
            stations = part % self.size
            around = flat[candidates[stations] + (part - stations)[:, None]]
            around[np.cumsum(~np.isnan(around), axis=1, dtype=np.int8) > NEIGHBOURS] = np.nan
            found[:, part] = quantile(around.T, shares)
        return found.reshape(len(shares), *values.shape)

    @cached_property
    def shared(self) -> np.ndarray:
        """The neighbours' median anomaly in each year."""
        return self.among_neighbours(self.anomalies, [0.5])[0]

    @cached_property
    def levels(self) -> np.ndarray:
        """Each record's median of `scaled`, allowing for wet or hot years in its period."""
        return median(self.scaled - np.nan_to_num(self.shared))

    def amount(self, value: float) -> str:
        """A value with its unit, to four digits."""
        return f"{figure(value)} {self.units}".rstrip()

    def in_words(self, difference: float) -> str:
        """A difference in `scaled`, to stand before what it is a difference from."""
        if self.in_ratios:
            return f"{figure(np.exp(difference), 2)} times"
        size = self.amount(float(f"{abs(difference):.2g}"))
        return f"{size} {'above' if difference > 0 else 'below'}"
