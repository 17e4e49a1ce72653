"""The choices that a user makes about reading, as `read_maxima` documents them."""

import codecs
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_maxid.data.log import Log
from pymc_maxid.data.messages import option
from pymc_maxid.data.table import spans
from pymc_maxid.data.table.cells import as_text

ROLES = ("station", "year", "month", "day", "date", "value", "duration", "lon", "lat")
STAMPS = ("start", "end")
DUPLICATES = ("max", "min", "first", "last")


def _listed(items: Any) -> list[Any]:
    if items is None:
        return []
    return list(items) if np.iterable(items) and not np.isscalar(items) else [items]


@dataclass
class Options:
    columns: Mapping[str, str] | None = None
    names: Sequence[str] | None = None
    years: Any = None
    year_covariates: Any = None
    crs: Any = None
    units: str | None = None
    minima: bool | None = None
    missing: Any = None
    valid_range: Sequence[float] | None = None
    duplicates: str | None = None
    exclude: Any = None
    drop_unlocated: bool = False
    min_years: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    select: Any = None
    months: Any = None
    keep_flags: Any = None
    drop_flags: Any = None
    drop_constant: bool = False
    timezone: str | None = None
    stamps: str | None = None
    cumulative: bool | None = None
    durations: Any = None
    duration_units: str | None = None
    daily_factor: Any = None
    reading_step: Any = None
    #: What was applied so far. Copies of the options share it.
    log: Log = field(default_factory=Log, repr=False)

    def __post_init__(self) -> None:
        self.missing, self.exclude = _listed(self.missing), _listed(self.exclude)
        self.keep_flags = "all" if self.keep_flags is True else self.keep_flags
        self.keep_flags = [as_text(flag) for flag in _listed(self.keep_flags)]
        self.drop_flags = [as_text(flag) for flag in _listed(self.drop_flags)]
        self.durations = [spans.minutes(duration) for duration in _listed(self.durations)]
        spans.check_count(len(set(self.durations)))
        self._check()
        self.select = {
            str(name): [as_text(cell) for cell in _listed(cells)]
            for name, cells in (self.select or {}).items()
        }
        self.months = None if self.months is None else tuple(map(int, self.months))

    def _check(self) -> None:
        """Refuse the first option that is given in the wrong form."""
        forms: dict[str, tuple[Callable[[Any], object], str]] = {
            "duration_units": (lambda unit: spans.parse(f"1 {unit}"), "min, h or days"),
            "select": (lambda x: not x or x.keys(), "a dict, such as {'element': 'PRCP'}"),
            "months": (lambda x: np.isin(x, range(1, 13)).tolist() == [True] * 2, "two of 1 to 12"),
            "columns": (lambda x: not x or x.keys() <= {*ROLES}, f"names for {', '.join(ROLES)}"),
            "names": (lambda names: not isinstance(names, str), "a list of names"),
            "duplicates": (DUPLICATES.__contains__, f"one of {', '.join(DUPLICATES)}"),
            "decimal": ((".", ",").__contains__, "a point or a comma"),
            "stamps": (STAMPS.__contains__, "start or end"),
            "timezone": (lambda zone: pd.Timestamp(0, tz=zone), "like Europe/Oslo or +01:00"),
            "valid_range": (
                lambda x: np.shape(x) == (2,) and float(x[0]) < float(x[1]),
                "low, high",
            ),
            "encoding": (codecs.lookup, "a code page, such as cp1252, cp1251 or gbk"),
        }
        for name, (is_right, form) in forms.items():
            with suppress(AttributeError, LookupError, TypeError, ValueError):
                if getattr(self, name) is None or is_right(getattr(self, name)):
                    continue
            raise ValueError(f"{option(name)} must be {form}, not {getattr(self, name)!r}.")

    def column(self, role: str) -> str | None:
        """The column that the user named for a role."""
        name = (self.columns or {}).get(role)
        return None if name is None else str(name)

    def advice(self, name: str, more: list[Any] | dict[str, Any]) -> str:
        """An option with `more` added to what the user gave, so that following it loses nothing."""
        given = getattr(self, name)
        if isinstance(more, list):
            return option(name, list(dict.fromkeys([*given, *more])))
        if name == "select":
            given = {key: cells[0] if len(cells) == 1 else cells for key, cells in given.items()}
        return option(name, {**(given or {}), **more})
