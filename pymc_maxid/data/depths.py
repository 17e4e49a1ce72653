"""Making depths over sliding intervals of intensities, and of depths over calendar days."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.durations import APPLIED, factors
from pymc_maxid.data.log import CONVERSIONS
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table import units
from pymc_maxid.data.table.cells import as_text, id_key
from pymc_maxid.data.table.names import key, kind_of, match
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.spans import DAY
from pymc_maxid.data.tidy.qualifiers import among
from pymc_maxid.data.tidy.records import Records


def check_amounts(records: Records, options: Options) -> None:
    """Refuse what has no depth: only amounts, such as rain, add up over a duration."""
    size = units.size_of(options.units or records.units)
    kind = kind_of(records.variable, records.long_name) or (size.kind if size else "")
    if records.minima or kind in ("temperature", "discharge", "speed"):
        raise ValueError(
            f"{records.name} holds {'minima' if records.minima else kind}, but durations and "
            f"{option('daily_factor')} are for the maxima of amounts such as rain. Read one "
            f"series without them; {option('select')} picks one duration of several."
        )


def as_depths(data: xr.Dataset, records: Records, options: Options) -> xr.Dataset:
    """Multiply intensities by their durations."""
    if not (rate := units.rate_among(options.units, records.units)):
        if "intensit" in key(records.variable + records.long_name) and not options.units:
            raise ValueError(
                f"{records.name} calls its values intensities, but gives no unit of one. State "
                f"it, as in {option('units', 'mm/h')}, or give units='mm' if they are depths."
            )
        return data.assign(maxima=data["maxima"].round(9))
    unit, per_minute = units.depth_of(rate)
    options.log.note(CONVERSIONS, f"intensities in {rate} were converted to depths in {unit}")
    depths = data["maxima"] * data["duration"].to_numpy() * per_minute
    if units.differ(unit, asked := options.units or ""):
        depths, unit = depths.copy(data=units.convert(depths.to_numpy(), unit, asked)), asked
        options.log.note(CONVERSIONS, f"the depths were converted to {unit}")
    name = data.attrs["long_name"]
    name = "depth" if "intensit" in key(name) or "rate" in key(name) else name
    return data.assign(maxima=depths.round(9)).assign_attrs(units=unit, long_name=name)


def _column(data: xr.Dataset, name: str) -> np.ndarray:
    columns = [str(n) for n, values in data.data_vars.items() if values.dims == ("station",)]
    if (found := match(name, columns)) is None:
        raise ValueError(
            f"There is no station column {name!r}; the columns are {columns}. "
            f"Correct {option('daily_factor')}."
        )
    return data[found].to_numpy()


def _stated(data: xr.Dataset, given: Any, options: Options) -> np.ndarray:
    """The factor (station,) for one day, and NaN at stations that have none."""
    ids = [id_key(name) for name in data["station"].to_numpy()]
    cells = np.full(len(ids), np.nan, object)
    if isinstance(given, Mapping | pd.Series):
        for who, factor in given.items():
            column, _, mark = as_text(who).rpartition("=")
            if column:
                chosen = among([as_text(cell) for cell in _column(data, column)], [mark])
            else:
                chosen = np.isin(ids, [id_key(mark)])
            if not chosen.any() and mark not in map(as_text, options.exclude):
                raise ValueError(
                    f"No station that was read is {who!r}. Correct {option('daily_factor')}, "
                    "whose keys are ids or a column's label, as in 'resolution=d'."
                )
            cells[chosen] = factor
    else:
        cells[:] = _column(data, given) if isinstance(given, str) else given
    stated = pd.to_numeric([as_text(cell) for cell in cells], errors="coerce").astype(float)
    # Any 24 hours lie within two calendar days, so no factor exceeds 2.
    if (bad := pd.notna(cells) & ~((stated >= 1) & (stated <= 2))).any():
        example = {f"{given}={as_text(cells[bad][0])}": 1.13} if isinstance(given, str) else 1.13
        raise ValueError(
            f"A daily factor is a number from 1 to 2, not {cells[bad][0]!r}. Give one, as in "
            f"{option('daily_factor', example)}."
        )
    return stated


def with_daily_factor(data: xr.Dataset, records: Records, options: Options) -> xr.Dataset:
    """Apply ``daily_factor``, and record it."""
    if APPLIED in data and (data[APPLIED] > 1).any():
        raise ValueError(
            f"{records.name} has had a daily factor applied. Leave out {option('daily_factor')}."
        )
    stated, ids = _stated(data, options.daily_factor, options), data["station"].to_numpy()
    stated = np.fmax(stated, np.asarray(data.get(APPLIED, np.nan)))
    data = data.assign_coords({APPLIED: ("station", stated)})
    lengths: Any = data.coords.get("duration", DAY)
    finer = data["maxima"].where(lengths < DAY).notnull().any(set(data.dims) - {"station"})
    if len(finer_ids := ids[(finer.to_numpy() | np.isin(ids, records.finer)) & (stated > 1)]):
        warn(
            f"Station(s) {some(finer_ids)} have values for less than a day, so they may not be "
            f"read once a day. If so, give {option('daily_factor')} for the others only."
        )
    for factor, n in zip(*np.unique(stated[stated > 1], return_counts=True), strict=True):
        text = f"station(s) had their depths for one day multiplied by {factor:g}"
        longer = ", and those for more days by less" * bool(np.any(lengths > DAY))
        options.log.count(CONVERSIONS, n, text + longer)
    return data.assign(maxima=(data["maxima"] * factors(data, lengths).fillna(1)).round(9))
