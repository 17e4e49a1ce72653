"""Converting between the units that stations measure in. Pint knows their sizes."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyproj

from pymc_maxid.data.log import CONVERSIONS
from pymc_maxid.data.messages import option, some
from pymc_maxid.data.table.names import known_unit
from pymc_maxid.data.table.options import Options

# Pint takes many a word for some unit, so only the kinds of these count.
_BASES = {"m": "length", "m/s": "speed", "m**3/s": "discharge", "K": "temperature"}
_FASTEST_RAIN = 1e-2  # m/s, as the size of a unit
# The names of hydrology, which Pint lacks or gives another meaning. Its point is the printer's.
_DEFINITIONS = (
    "million = 1e6",
    "billion = 1e9",
    "cusec = foot ** 3 / second = cfs",
    "cumec = meter ** 3 / second",
    "mgd = 1e6 * gallon / day",
    "point = inch / 100 = pt = pts",
)
# Capitals mean nothing in MM/DAY, but they make the prefix in ML, GL and Mgal. By custom, Mm3 is a
# million cubic metres and not a cubic megametre.
_LARGE = re.compile(r"^(?:(M)|G)(?=(?i:gal|[lg]\b|m3|ft3))")
_FRACTIONS = {"tenth": 0.1, "1/10": 0.1, "hundredth": 0.01, "1/100": 0.01}
_PER_HECTARE = r"l[ _/]?\(?s[ _/.*·x]*ha\)?"
_RATE = re.compile(
    rf"(?<![a-z])(?:(mm|cm|in|inch|inches)[ _/]?(?:per[ _]?)?(h|hr|hour|min|day)|{_PER_HECTARE})$",
    re.IGNORECASE,
)
_SCALED = re.compile(
    r"(?:(tenth|hundredth|1/100?)s?(?: of(?: an?\b)?)?|(\d*\.?\d+(?:e[+-]?\d+)?))? ?"
    r"(?:degrees?|deg|°)? ?(.*)",
    re.IGNORECASE,
)


class Size(NamedTuple):
    """A value in this unit is ``value * factor + offset`` in the SI unit of its kind."""

    kind: str
    factor: float
    offset: float = 0.0


@cache
def _registry() -> Any:
    """A registry of our own, so that the user's stays as it is."""
    import pint  # slow to import

    registry = pint.UnitRegistry(on_redefinition="ignore")
    registry.load_definitions(_DEFINITIONS)
    return registry


@lru_cache(maxsize=256)
def size_of(unit: str) -> Size | None:
    """The size of a unit in any usual spelling, such as "Kilometers" or "0.1 mm"."""
    text = re.sub(r"[\^*()\[\]]", "", unicodedata.normalize("NFKC", unit)).replace("_", " ")
    text = re.sub(rf"^{_PER_HECTARE}$", "l/s/ha", text, flags=re.IGNORECASE)
    if not (parts := _SCALED.fullmatch(text.strip())) or not parts[3]:
        return None
    name = _LARGE.sub(lambda prefix: "million " if prefix[1] else "billion ", parts[3])
    # Files often run the factors together, as in kgm-2s-1.
    name = re.sub(r"(?<=kg)(?=m)|(?<=\w)(?=(day|[dhs])-1)", " ", (known_unit(name) or name).lower())
    name = re.sub(r"[a-z]+", lambda word: known_unit(word[0]) or word[0], name)
    share = _FRACTIONS.get((parts[1] or "").lower()) or float(parts[2] or 1)
    try:
        ends = _registry().Quantity([0, 1e9 * share], re.sub(r"(?<=[a-z])(?=-?\d)", "**", name))
    except Exception:  # its parser fails in many ways on text that is no unit
        return None
    if "[mass]" in ends.dimensionality:  # of water
        ends = ends / _registry().Quantity(1000, "kg/m**3")
    if not (base := next(filter(ends.is_compatible_with, _BASES), None)):
        return None
    zero, far = ends.m_as(base).tolist()
    factor = (far - zero) / 1e9
    return Size("rate" if base == "m/s" and factor < _FASTEST_RAIN else _BASES[base], factor, zero)


def kind(unit: str) -> str:
    """One of "length", "rate", "speed", "discharge" and "temperature"; empty for any other unit."""
    return size.kind if (size := size_of(unit)) else ""


def has_arbitrary_zero(unit: str) -> bool:
    """Whether a unit is one of temperature, so that a ratio of two values depends on the unit."""
    return kind(unit) == "temperature"


def split_rate(name: str) -> tuple[str, str]:
    """``intensity_mm_h`` gives ``("intensity", "mm/h")``; other names come with no unit."""
    if not (found := _RATE.search(name)):
        return name, ""
    return name[: found.start()].strip(" _."), f"{found[1]}/{found[2]}" if found[1] else "l/(s ha)"


def rate_among(*names: str | None) -> str:
    """The first of the units that is a depth over a time; empty if none is."""
    return next((n for n in names if n and kind(n) == "rate"), "")


def depth_of(rate: str) -> tuple[str, float]:
    """The unit of depth that goes with a `rate`, and the depth that it gives in a minute."""
    unit = "in" if rate.casefold().startswith("in") else "mm"
    return unit, conversion(rate, unit, minutes=1)[0]


def metres_in(unit: str) -> float | None:
    """The length of a unit of coordinates; None if it is not a length."""
    if not unit.startswith("deg") and (size := size_of(unit)):
        return size.factor if size.kind == "length" else None
    wanted = unit.replace("_", " ").casefold().replace("feet", "foot")
    for name, known in pyproj.database.get_units_map(category="linear").items():
        if wanted in (name.casefold(), known.proj_short_name):
            return known.conv_factor
    return None


def differ(first: str, second: str) -> bool:
    """Whether two units are known to be different sizes of one kind."""
    a, b = size_of(first), size_of(second)
    return bool(a and b and a.kind == b.kind and not np.allclose(a[1:], b[1:], atol=0))


def same(first: str, second: str) -> bool:
    """Whether two names stand for one unit."""
    if not (kind(first) and kind(second)):
        return first.casefold() == second.casefold()
    return kind(first) == kind(second) and not differ(first, second)


def conversion(own: str, wanted: str, minutes: float | None = None) -> tuple[float, float]:
    """The factor, and then the offset, that take a value from its `own` units to the `wanted`.

    A rate and a depth convert into each other over a duration of so many `minutes`.
    """
    if own == wanted:
        return 1.0, 0.0
    if not (old := size_of(own)):
        raise ValueError(
            f"The data's units, {own!r}, are not known, so they cannot be converted. State them "
            "when reading the data, with units= (--units)."
        )
    new = size_of(wanted)
    if minutes and new and {old.kind, new.kind} <= {"length", "rate", "speed"}:
        first, second = (s.factor * (1 if s.kind == "length" else 60 * minutes) for s in (old, new))
        return first / second, 0.0
    if not new or new.kind != old.kind:
        raise ValueError(
            f"Cannot convert {own} to {wanted!r}. Name a unit of the same kind ({old.kind})."
        )
    return old.factor / new.factor, (old.offset - new.offset) / new.factor


def convert(values: np.ndarray, unit: str, target: str) -> np.ndarray:
    """Values in the unit `target`, without the noise that the arithmetic leaves."""
    if not differ(unit, target):
        return values
    factor, offset = conversion(unit, target)
    converted = values * factor + offset
    return converted.round(12) if converted.dtype == np.float64 else converted


def common_unit(counts: Mapping[str, int], name: str, options: Options) -> str:
    """The unit to bring values to, given how many are in each: the user's, or the commonest."""
    commonest = max(counts, key=counts.__getitem__, default="")
    if all(same(unit, commonest) for unit in counts):
        return commonest
    kinds = set(map(kind, counts))
    if len(kinds) > 1 or "" in kinds:
        raise ValueError(
            f"{name} mixes the units {some(map(repr, counts))}, which cannot be converted into "
            "each other. Give one quantity, in one unit."
        )
    target = options.units if options.units and kind(options.units) in kinds else commonest
    cure = f"Confirm with {option('units', target)}, or name another unit to convert to."
    for unit, n in counts.items():
        if differ(unit, target):
            text = f"value(s) were converted from {unit} to {target}"
            options.log.count(CONVERSIONS, n, text, "" if options.units else cure)
    return target
