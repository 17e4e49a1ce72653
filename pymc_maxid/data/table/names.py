"""The usual names of columns, and the units that names carry."""

import re
import unicodedata
from collections.abc import Iterable

# In order of preference, as `key` spells them.
_USUAL = {
    "station": "station stationid stationno stationnumber stationcode stationsid stnid stnr stn "
    "staid stid siteid siteno sitenumber sitecode site gaugeid gageid gauge gage locationid id "
    "code location estacion stationname sitename name",
    "year": "year wateryear hydrologicalyear hydroyear wy yr yyyy years jahr annee ano anno ar "
    "jaar aar rok vuosi",
    "date": "date datetime time timestamp obsdate peakdt datum fecha",
    "month": "month mon mo mes mois monat mese maand maned manad miesiac kuukausi",
    "day": "day dy dd dia jour tag giorno dag dzien paiva",
    "hour": "hour hr hh hora heure stunde ora uur minute obstime timeofday",
    "lon": "lon longitude long lng londd londeg longitudedd declongva decimallongitude",
    "lat": "lat latitude latdd latdeg latitudedd declatva decimallatitude",
    "x": "x easting east xcoord utmx utmeasting",
    "y": "y northing north ycoord utmy utmnorthing",
}
_VALUE = re.compile(
    r"(annual)?(value|val|max|maxima|maximum|min|minima|minimum|amax|ams|peak|pr|prcp|rr|tmax|tmin"
    r"|emx[pt]|emnt|maxdaily.*|tasmax|tasmin|rx\dday|(max)?(precip|rain|temp|flow|discharge|wind(?!ow)|gust|snow).*)"
)
_KINDS = {
    "rain": re.compile(r"pr|rr|tp|ppt|rx\dday|.*(prcp|precip|rain(?!age)|niederschlag|lluvia).*"),
    "temperature": re.compile(r"t[xng]|t(as)?(max|min)|tas|tavg|t2m|.*temp.*"),
}
_EXTREMES = {
    "maxima": re.compile(
        r"(a|q|t|tas|temp|annual)?max(im\w+|temp\w*|flow)?|highest|largest|peak|ams|emx[pt]|rx|tx|txx|tnx"
    ),
    "minima": re.compile(
        r"(a|q|t|tas|temp|annual)?min(im\w+|temp\w*|flow)?|lowest|coldest|low(flow)?|emnt|tmmn|tn|tnn|txn"
    ),
}
_MINUTES = re.compile(r"((?<!q)\d|/|\(|per|dur[a-z]*)[\s_-]*min(?!im)", re.IGNORECASE)
# The spellings that mark a unit in a header or a cell, where any word might be one of pint's.
_UNITS = {
    **{unit: unit for unit in ("mm", "cm", "m", "km", "in", "ft", "kt", "mph", "cfs", "points")},
    **{unit.casefold(): unit for unit in ("K", "degC", "degF", "hPa")},
    **{"inch": "in", "inches": "in", "millimeters": "mm", "millimetres": "mm", "feet": "ft"},
    **{"c": "degC", "°c": "degC", "celsius": "degC", "f": "degF", "°f": "degF", "knots": "kt"},
    **{"m3s": "m3/s", "m3/s": "m3/s", "cms": "m3/s", "ms": "m/s", "m/s": "m/s", "kmh": "km/h"},
    **{"km/h": "km/h", "mm/h": "mm/h", "mm/day": "mm/day", "°": "degrees", "deg": "degrees"},
}


def known_unit(text: str) -> str:
    """The standard spelling of a common unit; empty for anything else."""
    return _UNITS.get(unicodedata.normalize("NFKC", text).strip("()[] ").casefold(), "")


def split_units(name: str) -> tuple[str, str]:
    """``precip_mm`` and ``precip (mm)`` both give ``("precip", "mm")``."""
    if match := re.fullmatch(r"(.+?)[\s_]*[(\[](.+)[)\]]", name):
        return match[1], known_unit(match[2]) or match[2]
    if (match := re.fullmatch(r"(?:(.+)[\s_.])?(.+)", name)) and (unit := known_unit(match[2])):
        # A lone letter is more likely a label than a unit.
        return (match[1] or "", unit) if match[1] or len(name) > 1 else (name, "")
    return name, ""


def key(name: object) -> str:
    """A name without case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", str(name)).casefold())


def words(name: str) -> list[str]:
    """The words of a name in any style, without its unit, as `key` spells them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_units(name)[0])
    return [word for word in map(key, re.split(r"[\s_.:/-]+", spaced)) if word]


def _stem(name: str) -> str:
    return key(split_units(name)[0])


def usual(role: str, names: Iterable[str]) -> list[str]:
    """Those of `names` that usually play `role`, the likeliest first."""
    if role == "value":
        return [name for name in names if _VALUE.fullmatch(_stem(name))]
    ranks, names = _USUAL.get(role, "").split(), list(names)
    if role == "month" and "dd" in map(key, names) and "mm" in map(key, names):
        return [name for name in names if key(name) == "mm"]  # beside DD, not millimetres
    return sorted((n for n in names if _stem(n) in ranks), key=lambda n: ranks.index(_stem(n)))


def kind_of(*names: str) -> str:
    """Whether a quantity's names make it "rain" or "temperature"; empty for any other."""
    for name in names:
        for kind, pattern in _KINDS.items():
            if pattern.fullmatch(_stem(name)):
                return kind
    return ""


def extreme_of(name: str) -> str:
    """Whether a name says "maxima" or "minima". In "lowest daily maximum", the first word rules."""
    said = re.findall("[a-z]+", " ".join(words(_MINUTES.sub(" ", name))))
    return next((k for word in said for k, known in _EXTREMES.items() if known.fullmatch(word)), "")


def is_water_year(name: str) -> bool:
    return "wy" in words(name) or bool(re.search(r"(water|hyd)\w*(year|yr|jahr)", key(name)))


def is_duration(name: str) -> bool:
    return bool(
        re.match(r"dur(ation|ee|acion|ata)?$|dauer|minutes$|hours$", "".join(words(name)[:1]))
    )


def roles_in(names: Iterable[str]) -> set[str]:
    """The roles that a row of names fills, other than the value's."""
    stems = {_stem(name) for name in set(names) if not name[:1].isdigit()}
    return {role for role, spellings in _USUAL.items() if stems & {*spellings.split()}}


def match(name: str, names: Iterable[str]) -> str | None:
    """`name` among `names`: exactly, or else up to case and punctuation."""
    names = list(names)
    alike = [name] if name in names else [n for n in names if key(n) == key(name)]
    return alike[0] if len(alike) == 1 else None
