"""GHCN-Daily with a column for each element: Climate Data Online, and NCEI's files by station.

Neither states its units. NCEI's files hold the archive's whole numbers, mostly tenths. Climate
Data Online gives "standard" units (inches to two decimals, whole degrees F) or metric ones (one
decimal), so the decimals tell the three apart.
"""

import re
from dataclasses import replace

import numpy as np

from pymc_maxid.data.agencies.ghcn import ELEMENTS, MULTIDAY
from pymc_maxid.data.open.file import decimals
from pymc_maxid.data.table import flags
from pymc_maxid.data.table.cells import date_parts
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Quantity, Stated

_ID = re.compile(r"(GHCND:)?[A-Z]{2}[A-Z\d](?=(\D*\d){3})[A-Z\d_-]{8}", re.IGNORECASE)
_MINOR_ELEMENT = re.compile(r"W[TV]\d\d|DA(PR|SF|TX|TN|EV)|DWPR")
_STANDARD = {"mm": "in", "degC": "degF", "m/s": "mph"}


def _system(table: Table, columns: dict[str, str]) -> str:
    """Whether the units are "archive", "tenths", "standard" or "metric"; empty if unknown."""
    found = {name: decimals(table, columns[name]) for name in ELEMENTS if name in columns}
    rain, heat = found.get("PRCP"), [found.get(n) for n in ("TMAX", "TMIN", "TAVG", "TOBS")]
    if rain:
        return {1: "metric", 2: "standard"}.get(rain, "")
    if any(heat):
        return "metric"
    if any(found.values()):
        return "standard" if 0 in heat else ""
    order = list(columns)
    if order[:6] == ["STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"]:
        return "archive"
    ordered = order[:2] == ["STATION", "NAME"]
    if ordered and rain is None and 0 in heat:
        return "standard"
    if rain is None or "PRCP_ATTRIBUTES" not in order:
        return ""
    # The archive writes no decimal point, though a frame of floats adds one.
    pointed = order[0] == "STATION" and any("." in c for c in table.distinct(columns["PRCP"])[1])
    return "metric" if pointed else "" if ordered else "tenths"


def _quantity(element: str, system: str) -> Quantity:
    known = ELEMENTS[element]
    if system == "archive":
        return known
    if system == "tenths":
        return replace(known, evidence="the values are whole, as the archive's tenths are")
    if not system:
        evidence = "GHCN-Daily comes in tenths, metric and US units, and nothing shows which"
        return Quantity(known.long_name, evidence=evidence)
    unit = _STANDARD[known.units] if system == "standard" else known.units
    evidence = f"the decimals are those of Climate Data Online's {system} units"
    return Quantity(known.long_name, unit, evidence=evidence)


def _is_ghcn(table: Table, columns: dict[str, str]) -> bool:
    if not ({"STATION", "DATE"} <= set(columns) and set(columns) & set(ELEMENTS)):
        return False
    # A table of the user's own may have the same ids, in any units.
    original = "STATION" in table.columns or any(n.endswith("_ATTRIBUTES") for n in columns)
    station, date = (table.take(slice(1)).ids(columns[n])[0] for n in ("STATION", "DATE"))
    return bool(original and _ID.fullmatch(station) and date_parts(date))


def _is_element(name: str, columns: dict[str, str]) -> bool:
    known = name in ELEMENTS or name in MULTIDAY or _MINOR_ELEMENT.fullmatch(name)
    return bool(known) or f"{name}_ATTRIBUTES" in columns


def interpret(table: Table) -> Table | None:
    columns = {name.upper(): name for name in table.columns}
    if not _is_ghcn(table, columns):
        return None
    system, frame, quantities = _system(table, columns), table.frame.copy(), {}
    for element in filter(columns.__contains__, ELEMENTS):
        name, attributes = columns[element], columns.get(f"{element}_ATTRIBUTES")
        schemes = {attributes: flags.GHCN_ATTRIBUTES} if attributes else {}
        for total in (columns[m] for m, e in MULTIDAY.items() if e == element and m in columns):
            gathered = ~np.isin(table.ids(total), ("", "-9999"))
            gathered &= np.isin(table.ids(name), ("", "-9999"))
            frame[name] = frame[name].mask(gathered, frame[total])
            frame[f"{element} period"] = np.where(gathered, "multiday", "")
            schemes[f"{element} period"] = flags.MULTIDAY
        quantities[name] = replace(_quantity(element, system), flags=schemes)
    only = next(iter(quantities)) if len(quantities) == 1 else ""
    chosen = (table.options.column("value") or only).upper()
    if chosen:
        # Other elements are not covariates, even where they never change.
        about = {name: re.split("[_ ]", name.upper())[0] for name in frame.columns}
        frame = frame.drop(
            columns=[n for n, e in about.items() if e != chosen and _is_element(e, columns)]
        )
    roles = {"value": columns[chosen]} if chosen in columns else {}
    stated = Stated("GHCN-Daily, a column for each element", roles, quantities, missing=(-9999,))
    return replace(table, frame=frame, stated=stated)
