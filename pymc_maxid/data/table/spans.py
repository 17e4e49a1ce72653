"""Durations as people spell them: in a cell, in an option, or inside a name."""

import re
from contextlib import suppress
from datetime import timedelta
from numbers import Real

import numpy as np
import pandas as pd

DAY = 1440.0
MOST_DURATIONS = 500
_MINUTES_IN = {
    "s|secs?|seconds?": 1 / 60,
    # A capital M is a month.
    "(?-i:m)|mn|mins?|minut[eo]s?|minuten": 1.0,
    "h|hrs?|hours?|heures?|horas?|std|stunden?": 60.0,
    "d|days?|jours?|dias?|tage?": DAY,
    "weeks?": 7 * DAY,
}
_UNIT = rf"({'|'.join(_MINUTES_IN)})\.?(?![a-z])"
_NUMBER = r"(?<!\d)(\d+(?:[.,]\d+)?|\.\d+)"
_GROUPED = re.compile(r"([1-9]\d?)[., '](?!000)(\d{3})(?!\d)")
_SPELLED = re.compile(rf"{_NUMBER}[ _-]?{_UNIT}", re.IGNORECASE)


def unit_in(name: str) -> float | None:
    """The minutes in the unit of time that a name such as ``duration_h`` ends with."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    found = re.search(rf"(?<![a-z]){_UNIT}\W*$", spaced, re.IGNORECASE)
    sizes = (n for unit, n in _MINUTES_IN.items() if found and re.fullmatch(unit, found[1], re.I))
    return next(sizes, None)


def parse(text: str, unit: float | None = None) -> float | None:
    """The minutes that a text spells. A bare number counts if `unit` gives its size in minutes."""
    size = None
    # 1.440 and 1,440 minutes are a day, since no gauge sums over such a fraction of a minute.
    grouped = _GROUPED.match(text)
    if grouped and int(grouped[1] + grouped[2]) % 360 == 0 and (unit_in(text) or unit) == 1:
        text = grouped[1] + grouped[2] + text[grouped.end() :]
    if found := _SPELLED.fullmatch(text) or re.fullmatch(_NUMBER, text):
        unit = unit_in(found[2]) if found.re is _SPELLED else unit
        size = float(found[1].replace(",", ".")) * unit if unit else None
    elif re.fullmatch(r"P[\dT].*|(\d+ days?,? )?\d+:\d\d:\d\d", text):
        with suppress(ValueError):
            size = pd.Timedelta(text) / pd.Timedelta(minutes=1)
    if not size:
        return None
    # Five minutes are written as 0.083 or 0.0833 hours.
    is_whole = unit != 1 and abs(size - round(size)) < 0.005 * size
    return float(round(size)) if is_whole else round(size, 6)


def split(name: str, unit: float | None = None) -> tuple[str, float | None]:
    """``rain_1h_mm`` gives ``("rain_mm", 60)``. With a `unit`, a lone bare number counts too."""
    # The 10 m of wind_10m are a height.
    found = [f for f in _SPELLED.finditer(name) if f[2] != "m" or f[0] == name]
    found = found or list(re.finditer(_NUMBER, name))
    if len(found) != 1 or not (size := parse(found[0][0], unit)):
        return name, None
    before, after = name[: found[0].start()], name[found[0].end() :]
    rest = before.removeprefix("X" * (before == "X")).rstrip(" _-./") + after  # R adds the X
    return re.sub(r"\(\)|\[\]", "", rest).strip(" _-.,"), size


def minutes(duration: str | float | timedelta | np.timedelta64) -> float:
    """The length of a duration.

    Parameters
    ----------
    duration : str, number or timedelta
        Such as ``"15min"``, ``"1 h"``, ``"24hr"`` or ``"3 days"``. A bare number is in minutes.

    Returns
    -------
    float
        Minutes.
    """
    if isinstance(duration, timedelta | np.timedelta64):
        size = pd.Timedelta(duration) / pd.Timedelta(minutes=1)
    elif isinstance(duration, Real) and not isinstance(duration, bool):
        size = float(duration)
    else:
        size = parse(str(duration).strip(), 1.0)
    if size is None or not 0 < size < np.inf:
        raise ValueError(
            f"{duration!r} is not a duration. Write a positive one, such as '15min', '1h' or '3D'."
        )
    return float(size)


def check_count(n: int) -> None:
    """Refuse so many different durations that the work on them would not end."""
    if n > MOST_DURATIONS:
        raise ValueError(
            f"{n:,} durations are too many; the most is {MOST_DURATIONS}. Give 5 to 20 that span "
            "the range, since a fit interpolates between them."
        )


def label(minutes: float) -> str:
    """A duration in words.

    Parameters
    ----------
    minutes : float

    Returns
    -------
    str
        Such as "15 min", "90 min", "1 h", "24 h" or "3 days".
    """
    if minutes > DAY and minutes % DAY == 0:
        return f"{minutes / DAY:g} days"
    return f"{minutes / 60:g} h" if minutes % 60 == 0 else f"{minutes:g} min"
