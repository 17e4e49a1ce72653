"""Making depths over sliding intervals of intensities, and of depths over calendar days."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.dataset import station_column
from pymc_maxid.data.durations import APPLIED, CALENDAR_DAY, STEP, factors
from pymc_maxid.data.log import CONVERSIONS
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table import units
from pymc_maxid.data.table.cells import as_text, id_key
from pymc_maxid.data.table.names import key
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.spans import DAY, minutes
from pymc_maxid.data.tidy.qualifiers import among
from pymc_maxid.data.tidy.records import Records

_SLIDING = ("sliding", "corrected", "0")


def _other_kind(records: Records, options: Options) -> str:
    """What the values are, if they are not amounts, such as rain, that add up over a duration."""
    kind = (
        "minima" if records.minima else records.kind or units.kind(options.units or records.units)
    )
    return kind if kind in ("minima", "temperature", "discharge", "speed") else ""


def check_amounts(records: Records, options: Options) -> None:
    """Refuse to give a duration to what has no depth."""
    stated = options.daily_factor is not None or options.reading_step is not None
    asked = stated or options.durations or "duration" in records.values
    if asked and (kind := _other_kind(records, options)):
        raise ValueError(
            f"{records.name} holds {kind}, but durations, their steps and "
            f"{option('daily_factor')} are for the maxima of amounts such as rain. Read one "
            f"series without them; {option('select')} picks one duration of several."
        )


def own_rate(records: Records) -> str:
    """The source's unit, if that is a depth over a time. Rain in m/s is no speed."""
    unit = units.split_rate(records.variable)[1] or records.units
    return unit if records.kind == "rain" and units.same(unit, "m/s") else units.rate_among(unit)


def _kept_its_label(data: xr.Dataset, rate: str) -> bool:
    """Whether a flux was converted before it came here. No rain comes near 1 mm a second."""
    is_flux = units.same(rate, "mm/s") or units.same(rate, "m/s")
    return is_flux and float(data["maxima"].median()) > 1


def _note_label(own: str, options: Options) -> None:
    if (
        units.size_of(own)
        and units.size_of(asked := options.units or "")
        and not units.same(own, asked)
    ):
        text = f"values in {own} were labelled {asked}, and not converted"
        cure = f"Unless the source is wrong about them, leave out {option('units')}."
        options.log.note(CONVERSIONS, text, cure)


def in_units(data: xr.Dataset, records: Records, options: Options) -> xr.Dataset:
    """Apply ``units`` to one series. Rates and depths convert, and other values are labelled."""
    rate, asked, length = own_rate(records), options.units or "", records.duration
    own = rate or records.units
    from_rate = rate and units.kind(asked) in ("length", "rate") and not _kept_its_label(data, rate)
    if not (from_rate or (length and (units.kind(own), units.kind(asked)) == ("length", "rate"))):
        _note_label(own, options)
        return data
    if not length and not records.finer and units.same(own, f"{units.depth_of(own)[0]}/day"):
        length = DAY
    if not length and units.kind(asked) == "length":
        raise ValueError(
            f"{records.name} holds rates in {own}, and a depth in {asked} needs their duration. "
            f"State it, as in {option('durations', ['1h'])}, or leave out {option('units')}."
        )
    if np.isclose(factor := units.conversion(own, asked, length or 1)[0], 1):
        return data
    options.log.note(
        CONVERSIONS, f"values in {own} were multiplied by {factor:.7g} to give {asked}"
    )
    return data.assign(maxima=(data["maxima"] * factor).round(9 if factor > 1 else 15))


def as_depths(data: xr.Dataset, records: Records, options: Options) -> xr.Dataset:
    """Multiply intensities by their durations."""
    rate, asked = own_rate(records), options.units or ""
    is_unstated = "intensit" in key(records.variable + records.long_name) and not (rate or asked)
    if not rate or (is_unstated := _kept_its_label(data, rate)):
        rate = units.rate_among(asked)
        _note_label(records.units, options)
    if is_unstated and not rate:
        raise ValueError(
            f"{records.name} calls its values intensities, but gives no unit that fits. State it, "
            f"as in {option('units', 'mm/h')}."
            + ("" if asked else f" If they are depths, give {option('units', 'mm')}.")
        )
    if not rate:
        return data.assign(maxima=data["maxima"].round(9))
    unit = (
        asked
        if units.kind(asked) == "length"
        else units.depth_of(units.rate_among(asked) or rate)[0]
    )
    options.log.note(CONVERSIONS, f"intensities in {rate} were converted to depths in {unit}")
    depths = data["maxima"] * data["duration"].to_numpy() * units.conversion(rate, unit, 1)[0]
    name = data.attrs["long_name"]
    name = "depth" if "intensit" in key(name) or "rate" in key(name) else name
    return data.assign(maxima=depths.round(9)).assign_attrs(units=unit, long_name=name)


def _by_station(data: xr.Dataset, name: str, options: Options) -> np.ndarray:
    """The cells (station,) that the option `name` gives, and NaN at stations that have none."""
    given, cure = getattr(options, name), f"Correct {option(name)}."
    ids = [id_key(name) for name in data["station"].to_numpy()]
    cells = np.full(len(ids), np.nan, object)
    if isinstance(given, Mapping | pd.Series):
        for who, factor in given.items():
            column, _, mark = as_text(who).rpartition("=")
            labels = list(map(as_text, station_column(data, column, cure))) if column else []
            chosen = among(labels, [mark]) if column else np.isin(ids, [id_key(mark)])
            if not chosen.any() and mark not in map(as_text, options.exclude):
                raise ValueError(
                    f"No station that was read is {who!r}. {cure} Its keys are ids or a column's "
                    "label, as in 'resolution=d'."
                )
            cells[chosen] = factor
    elif isinstance(given, str) and not (given in _SLIDING or given[:1].isdigit()):
        cells[:] = station_column(data, given, cure)
    else:
        cells[:] = given
    return cells


def with_steps(
    data: xr.Dataset, steps: np.ndarray, records: Records, options: Options
) -> xr.Dataset:
    """Record the one duration, and the `steps` (station, duration) or those of the user."""
    if "duration" not in data.dims and records.duration and not _other_kind(records, options):
        length = xr.Variable((), records.duration, {"units": "min"})
        data = data.drop_vars("duration", errors="ignore").assign_coords(duration=length)
    if options.reading_step is not None:
        for i, cell in enumerate(_by_station(data, "reading_step", options)):
            if text := as_text(cell):
                steps[i] = 0 if text.casefold() in _SLIDING else minutes(cell)
        lengths = np.asarray(data.coords.get("duration", np.where(steps == DAY, DAY, 0)))
        present = np.atleast_3d(data["maxima"].notnull()).any(axis=0)
        if (bad := (present & (steps > lengths)).any(axis=1)).any():
            raise ValueError(
                f"At station(s) {some(data['station'].to_numpy()[bad])}, the duration is not known "
                f"or is shorter than the step. State it with {option('durations')}, or correct "
                f"{option('reading_step')}."
            )
    if np.isnan(steps).all():
        return data
    if (steps[~np.isnan(steps)] == DAY).all() and not np.isnan(steps).all(axis=1).any():
        data = data.assign_attrs(interval=CALENDAR_DAY)
    if (np.fmin.reduce(steps, axis=1) < (longest := np.fmax.reduce(steps, axis=1))).any():
        return data.assign_coords({STEP: (("station", "duration"), steps)})
    return data.assign_coords({STEP: ("station", longest)})


def _daily_factors(data: xr.Dataset, options: Options) -> np.ndarray:
    """The factor (station,) for one day, and NaN at stations that have none."""
    cells, given = _by_station(data, "daily_factor", options), options.daily_factor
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
    stated, ids = _daily_factors(data, options), data["station"].to_numpy()
    steps = np.reshape(np.asarray(data.get(STEP, np.nan * stated)), (len(ids), -1))[:, -1]
    if (APPLIED in data and (data[APPLIED] > 1).any()) or (steps[stated > 1] == 0).any():
        raise ValueError(
            f"{records.name} has had a daily factor applied, or holds sliding maxima. Leave out "
            f"{option('daily_factor')}, or give it for the other stations only."
        )
    stated = np.fmax(stated, np.asarray(data.get(APPLIED, np.nan)))
    data = data.assign_coords({APPLIED: ("station", stated)})
    lengths: Any = data.coords.get("duration", DAY)
    finer = data["maxima"].where(lengths < DAY).notnull().any(set(data.dims) - {"station"})
    if len(finer_ids := ids[(finer.to_numpy() | (steps < DAY) | records.finer) & (stated > 1)]):
        warn(
            f"Station(s) {some(finer_ids)} have values for less than a day, so they may not be "
            f"read once a day. If so, give {option('daily_factor')} for the others only."
        )
    for factor, n in zip(*np.unique(stated[stated > 1], return_counts=True), strict=True):
        text = f"station(s) had their depths for one day multiplied by {factor:g}"
        longer = ", and those for more days by less" * bool(np.any(lengths > DAY))
        options.log.count(CONVERSIONS, n, text + longer)
    return data.assign(maxima=(data["maxima"] * factors(data, lengths).fillna(1)).round(9))
