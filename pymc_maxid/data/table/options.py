"""The choices that a user makes about reading, as `read_maxima` documents them."""

import codecs
from collections.abc import Mapping, Sequence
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
        if self.duration_units is not None and not spans.parse(f"1 {self.duration_units}"):
            raise ValueError(f"duration_units must be min, h or days, not {self.duration_units!r}.")
        if not isinstance(self.select or {}, Mapping):
            raise ValueError(
                f"select must be a dict, such as {{'element': 'PRCP'}}; got {self.select!r}."
            )
        self.select = {
            str(name): [as_text(cell) for cell in _listed(cells)]
            for name, cells in (self.select or {}).items()
        }
        if self.months is not None:
            if np.shape(self.months) != (2,) or not all(m in range(1, 13) for m in self.months):
                raise ValueError(
                    f"months must be (first, last), each from 1 to 12, not {self.months!r}."
                )
            self.months = int(self.months[0]), int(self.months[1])
        if self.columns and not (isinstance(self.columns, Mapping) and {*self.columns} <= {*ROLES}):
            raise ValueError(
                f"columns must map some of {', '.join(ROLES)} to column names, "
                f"as in {{'value': 'rain'}}; got {self.columns!r}."
            )
        if isinstance(self.names, str):
            raise ValueError("names must be a list, such as ['station', 'year', 'value'].")
        for name, choices in {
            "duplicates": DUPLICATES,
            "decimal": (".", ","),
            "stamps": STAMPS,
        }.items():
            if (given := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name} must be one of {choices}, not {given!r}.")
        try:
            pd.Timestamp(0, tz=self.timezone)
        except (LookupError, ValueError):
            raise ValueError(
                f"Unknown timezone {self.timezone!r}. Examples are Europe/Oslo and +01:00."
            ) from None
        if self.valid_range is not None:
            bounds = np.asarray(self.valid_range, dtype=float)
            if bounds.shape != (2,) or not bounds[0] < bounds[1]:
                raise ValueError(f"valid_range must be (low, high), not {self.valid_range!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"Unknown encoding {self.encoding!r}. Examples are cp1252, cp1251 and gbk."
            ) from None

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
