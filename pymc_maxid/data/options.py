"""The choices that a user makes about reading, as `read_maxima` documents them."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

ROLES = ("station", "year", "date", "value", "lon", "lat")
DUPLICATES = ("max", "min", "first", "last")


def _listed(items: Any) -> list[Any]:
    if items is None:
        return []
    return [items] if np.isscalar(items) else list(items)


@dataclass
class Options:
    columns: Mapping[str, str] | None = None
    names: Sequence[str] | None = None
    years: Any = None
    year_covariates: Any = None
    crs: Any = None
    units: str | None = None
    minima: bool = False
    missing: Any = None
    valid_range: Sequence[float] | None = None
    duplicates: str | None = None
    exclude: Any = None
    drop_unlocated: bool = False
    min_years: int | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        self.missing, self.exclude = _listed(self.missing), _listed(self.exclude)
        if self.columns and not (isinstance(self.columns, Mapping) and {*self.columns} <= {*ROLES}):
            raise ValueError(
                f"columns must map some of {', '.join(ROLES)} to column names, "
                f"as in {{'value': 'rain'}}; got {self.columns!r}."
            )
        if isinstance(self.names, str):
            raise ValueError("names must be a list, such as ['station', 'year', 'value'].")
        if self.duplicates not in (None, *DUPLICATES):
            raise ValueError(f"duplicates must be one of {DUPLICATES}, not {self.duplicates!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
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
