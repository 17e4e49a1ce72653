"""The records of several files as one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pymc_maxid.data.log import SOURCE
from pymc_maxid.data.messages import some
from pymc_maxid.data.table import units
from pymc_maxid.data.table.names import key, kind_of, split_units
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.times import STANDARD_CALENDAR
from pymc_maxid.data.tidy.records import Records, joined
from pymc_maxid.data.tidy.stations import one_table


def _check_one_quantity(parts: Sequence[Records], name: str, options: Options) -> None:
    quantities: dict[str, list[Records]] = {}
    for part in parts:
        label = key(split_units(part.variable)[0])
        if label not in ("", "value"):
            quantities.setdefault("rain" if kind_of(label) == "rain" else label, []).append(part)
    if len(quantities) < 2:
        return
    shown = some(f"{group[0].variable!r} in {group[0].name}" for group in quantities.values())
    first = next(iter(quantities.values()))[0].variable
    cure = (
        f"Choose one, as in {options.advice('columns', {'value': first})}, or if they are the "
        "same quantity give it one name."
    )
    # Files that name their one column after the station differ in just this way.
    if sum(len(group) > 1 or bool(kind_of(label)) for label, group in quantities.items()) > 1:
        raise ValueError(f"{name} holds several variables: {shown}. {cure}")
    options.log.note(SOURCE, f"values under several names were pooled: {shown}", cure)


def _to_one_unit(parts: Sequence[Records], name: str, options: Options) -> str:
    counts: Counter[str] = Counter()
    for part in parts:
        counts[part.units] += len(part.values) + sum(len(g.ids) * len(g.times) for g in part.grids)
    unstated = counts.pop("", None)
    unit = units.common_unit(counts, name, options)
    if unit and unstated:
        text = f"value(s) in files that state no unit were taken to be in {unit}"
        options.log.count(SOURCE, unstated, text, "Check that, and name it in their headers.")
    for part in parts:
        part.values["value"] = units.convert(part.values["value"].to_numpy(), part.units, unit)
        for grid in part.grids:
            grid.target = unit
    return unit


def _agreed[T](found: dict[T, str], what: str) -> T:
    if len(found) > 1:
        shown = some(f"{value} in {name}" for value, name in found.items())
        raise ValueError(f"The files differ in {what}: {shown}. Read them apart.")
    return next(iter(found))


def merged(parts: Sequence[Records], name: str, options: Options) -> Records:
    _check_one_quantity(parts, name, options)
    unit = _to_one_unit(parts, name, options)
    _agreed({"minima" if part.minima else "maxima": part.name for part in parts}, "kind")
    real = dict.fromkeys(("standard", "gregorian"), STANDARD_CALENDAR)
    places = [part.places for part in parts if part.places is not None]
    # In the file of one station, every column has one value a year.
    by_year = [part.by_year for part in parts if len(part.values["station"].cat.categories) > 1]
    ids = [part.values["station"].cat.categories for part in parts]
    return replace(
        parts[0],
        values=joined([part.values for part in parts]),
        name=name,
        units=unit,
        calendar=_agreed({real.get(p.calendar, p.calendar): p.name for p in parts}, "calendar"),
        places=one_table(places) if places else None,
        by_year=pd.concat(by_year).groupby(level=0).first() if by_year else pd.DataFrame(),
        ordered=all(part.ordered for part in parts) and all(map(ids[0].equals, ids)),
        apart=next(filter(None, (part.apart for part in parts)), None),
        months=parts[0].months if all(part.months for part in parts) else None,
        utc=any(part.utc for part in parts),
        duration=parts[0].duration if len({part.duration for part in parts}) == 1 else None,
        grids=[grid for part in parts for grid in part.grids],
    )
