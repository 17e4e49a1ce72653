"""The sizes of the units that stations measure in, for converting between them."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyproj

from pymc_maxid.data.log import CONVERSIONS, Cure
from pymc_maxid.data.messages import option, some
from pymc_maxid.data.table.options import Options


class Size(NamedTuple):
    """A value in this unit is ``value * factor + offset`` in the base unit of its kind."""

    kind: str
    factor: float
    offset: float = 0.0


_SPELLINGS = {
    "mm millimeter millimetre kgm-2 kg/m2": Size("length", 1e-3),
    "cm centimeter centimetre": Size("length", 1e-2),
    "m meter metre": Size("length", 1),
    "km kilometer kilometre": Size("length", 1e3),
    "in inch inches": Size("length", 0.0254),
    "ft foot feet": Size("length", 0.3048),
    "mm/day mm/d mmday-1 mmd-1": Size("rate", 1),
    "in/day inches/day": Size("rate", 25.4),
    "mm/h mm/hr mmh-1": Size("rate", 24),
    "kgm-2s-1 kg/m2/s mm/s mms-1": Size("rate", 86400),
    "m3/s m3s-1 m3s cms cumec": Size("discharge", 1),
    "cfs ft3/s ft3s-1 cusec": Size("discharge", 0.3048**3),
    "l/s ls-1": Size("discharge", 1e-3),
    "m/s ms-1": Size("speed", 1),
    "km/h kmh-1 kmh kph": Size("speed", 1 / 3.6),
    "mph": Size("speed", 0.44704),
    "kt kn knot": Size("speed", 1852 / 3600),
    "c celsius": Size("temperature", 1),
    "f fahrenheit": Size("temperature", 5 / 9, -160 / 9),
    "k kelvin": Size("temperature", 1, -273.15),
}
_SIZES = {word: size for words, size in _SPELLINGS.items() for word in words.split()}
_FRACTIONS = {"tenth": 0.1, "1/10": 0.1, "hundredth": 0.01, "1/100": 0.01}
_UNIT = re.compile(
    r"(?:(tenth|hundredth)s?(?:of(?:an?)?)?|(1/100?)|(\d*\.?\d+(?:e[+-]?\d+)?))?"
    r"(?:degrees?|deg|°)?(.+)"
)


def size_of(unit: str) -> Size | None:
    """The size of a unit in any usual spelling, such as "Kilometers" or "0.1 mm"."""
    text = re.sub(r"[\s_^*()\[\]]", "", unicodedata.normalize("NFKC", unit).casefold())
    if not (parts := _UNIT.fullmatch(text)):
        return None
    if not (size := _SIZES.get(parts[4]) or _SIZES.get(parts[4].removesuffix("s"))):
        return None
    share = _FRACTIONS.get(parts[1] or parts[2]) or float(parts[3] or 1)
    return size._replace(factor=size.factor * share)


def metres_in(unit: str) -> float | None:
    """The length of a unit of coordinates; None if it is not a length."""
    if size := size_of(unit):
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


def convert(values: np.ndarray, unit: str, target: str) -> np.ndarray:
    """Values in the unit `target`, without the noise that the arithmetic leaves."""
    old, new = size_of(unit), size_of(target)
    if not (old and new and differ(unit, target)):
        return values
    converted = (values * old.factor + (old.offset - new.offset)) / new.factor
    return converted.round(12) if converted.dtype == np.float64 else converted


def common_unit(counts: Mapping[str, int], name: str, options: Options) -> str:
    """The unit to bring values to, given how many are in each: the user's, or the commonest."""
    commonest = max(counts, key=counts.__getitem__, default="")
    if len({size_of(unit) or unit.casefold() for unit in counts}) <= 1:
        return commonest
    kinds = {size and size.kind for size in map(size_of, counts)}
    if len(kinds) > 1 or None in kinds:
        raise ValueError(
            f"{name} mixes the units {some(map(repr, counts))}, which cannot be converted into "
            "each other. Give one quantity, in one unit."
        )
    wanted = size_of(options.units or "")
    target = str(options.units) if wanted and wanted.kind in kinds else commonest
    cure = f"Confirm with {option('units', target)}, or name another unit to convert to."
    for unit, n in counts.items():
        if differ(unit, target):
            text = f"value(s) were converted from {unit} to {target}"
            options.log.count(CONVERSIONS, n, text, None if options.units else Cure(cure))
    return target
