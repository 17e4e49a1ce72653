"""A table from any source, whose columns are parsed on demand with errors that name the row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pymc_maxid.data.log import CONVERSIONS
from pymc_maxid.data.log import GAPS as MADE_GAPS
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table.cells import (
    GAPS,
    TRUTH,
    as_text,
    decimal_marks,
    is_trace,
    number,
)
from pymc_maxid.data.table.names import kind_of, match, usual, words
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.stated import Stated

# What archives write for "no value".
CODES = (-9999, -999, -9.99, -99, -99.9, -99.99, -999.9, -999.99, -9999.9, -99999, -32768)


class AbsentError(ValueError):
    """A source lacks the variable that was asked for, as some files of a folder may."""


def is_code(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Which values equal one of the codes, to the precision of float32."""
    found = np.zeros(values.shape, dtype=bool)
    for code in codes:
        found |= np.abs(values - code) <= 2e-7 * abs(code)
    return found


def plain(code: float) -> float:
    """A code as a user would type it. A command line takes -1e+20 for a flag."""
    code = float(f"{code:.7g}")
    return int(f"{Decimal(repr(code)):.0f}") if code % 1 == 0 and code < 1e9 else code


def numeric_codes(codes: Sequence[Any]) -> list[float]:
    return [n[0] for code in map(as_text, codes) if (n := number(code))]


def widen(values: np.ndarray) -> np.ndarray:
    """As float64, with a float32 2.57 becoming 2.57 and not 2.5699999332."""
    if values.dtype != np.float32:
        return values.astype(float, copy=False)
    wide = pa.array(values.ravel()).cast(pa.large_string()).cast(pa.float64())
    return np.array(wide).reshape(values.shape)


@dataclass
class Table:
    """Cells as they were given. The index of `frame` holds the rows' numbers in the source."""

    frame: pd.DataFrame
    name: str
    options: Options
    crs: Any = None
    stated: Stated = field(default_factory=Stated)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def take(self, rows: Any) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def find(self, role: str) -> str | None:
        """The column that the user named for `role`, the format's, or one with a usual name."""
        wanted = self.options.column(role)
        if wanted is not None and (found := match(wanted, self.columns)) is not None:
            return found
        # Ids may be named for the maxima or for the station table.
        if wanted is not None and role != "station":
            error = self.lacks(f"column {wanted!r}", f"Correct {option('columns')}.")
            raise AbsentError(*error.args) if role == "value" else error
        if self.stated.roles.get(role) in self.columns:
            return self.stated.roles[role]
        taken = [match(str(n), self.columns) for n in (self.options.columns or {}).values()]
        return next((name for name in usual(role, self.columns) if name not in taken), None)

    def lacks(self, what: str, cure: str) -> ValueError:
        names = some(map(repr, self.columns), 12)
        return ValueError(f"{self.name} has no {what}; its columns are {names}. {cure}")

    def unnamed(self, what: str, *roles: str) -> ValueError:
        """The error for columns that were not recognised."""
        advice = self.options.advice("columns", dict.fromkeys(roles, "NAME"))
        return self.lacks(what, f"Name {'it' if len(roles) == 1 else 'them'} with {advice}.")

    def error(self, column: str, bad: np.ndarray, problem: str) -> ValueError:
        """An error about the rows `bad` (a mask), which shows the first of them."""
        rows = self.frame.index[bad]
        more = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
        cell = as_text(self[column].iloc[np.argmax(bad)])
        return ValueError(
            f"{self.name}, row {rows[0]}{more}, column {column!r}: {cell!r} {problem}"
        )

    def check_single(self, *columns: str) -> None:
        """Refuse columns that are needed, and that share their name with another."""
        for column in columns:
            if column in self.frame and self.frame[column].ndim > 1:
                raise ValueError(f"{self.name} has two columns called {column!r}. Rename one.")

    def __getitem__(self, column: str) -> pd.Series:
        self.check_single(column)
        return self.frame[column]

    def distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's place among the column's distinct cells, and those cells as text."""
        try:
            places, cells = pd.factorize(self[column], use_na_sentinel=False)
        except TypeError:  # lists, as GeoJSON properties may be
            places, cells = pd.factorize(self[column].map(str))
        return places, [as_text(cell) for cell in cells.to_numpy(object)]

    def ids(self, column: str) -> np.ndarray:
        places, cells = self.distinct(column)
        return np.array([re.sub(r"^(\d+)\.0$", r"\1", c) for c in cells], dtype=object)[places]

    def _mark(self, cells: list[str]) -> str | None:
        """The decimal mark for cells such as 1,234 and 1.234; None if nothing settles it."""
        if self.options.decimal:
            return self.options.decimal
        marks = decimal_marks(cells)
        if not marks:
            others = pd.unique(self.frame.head(2000).to_numpy(object).ravel().astype(str))
            marks = decimal_marks(others)
        if any(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells):
            return None if marks == {","} else "."
        return marks.pop() if len(marks) == 1 else None

    def values(self, column: str, widened: bool = True) -> tuple[np.ndarray, str]:
        """A column of the quantity to model, with the codes for gaps and for traces applied.

        Unless `widened`, float32 stays as it is.
        """
        log, missing = self.options.log, [*self.options.missing, *self.stated.missing]
        words = {as_text(code).casefold() for code in missing}
        values, unit = self._floats(column, GAPS | words, kind_of(column) != "temperature")
        values = widen(values) if widened else values
        coded = is_code(values, numeric_codes(missing))
        values[coded] = np.nan
        if self[column].dtype.kind not in "iuf":
            places, cells = self.distinct(column)
            coded |= np.array([cell.casefold() in words - GAPS for cell in cells])[places]
            trace = np.array([is_trace(cell) for cell in cells])[places]
            log.count(CONVERSIONS, np.sum(trace & ~coded), "trace(s) were read as 0")
            cure = f"A trace is an observation of 0, so leave it out of {option('missing')}."
            log.count(MADE_GAPS, np.sum(trace & coded), "trace(s) became gaps", cure)
            coded &= ~trace
        log.count(MADE_GAPS, coded.sum(), "code(s) for no value became gaps")
        return values, unit

    def _floats(self, column: str, gaps: set[str], traces: bool) -> tuple[np.ndarray, str]:
        """A column as floats with NaN for gaps, and the unit typed in its cells, if any."""
        given, unit = self[column], ""
        single = given.to_numpy().dtype == np.float32
        if given.dtype.kind in "iuf":
            values = given.to_numpy().astype(np.float32 if single else float)
        else:
            values, unit = self._parse(column, gaps, traces)
        if "inf" in gaps:
            values[np.isinf(values)] = np.nan
        if np.isinf(values).any():
            raise self.error(column, np.isinf(values), "is infinite. Correct it, or use NaN.")
        return values, unit

    def _cure(self, cell: str, others: list[str]) -> str:
        """What to do about a cell that is not a number, without throwing measurements away."""
        if re.search(r"[0-8]", cell) and not cell.startswith("#"):
            return "Write it as a plain number. Marks of quality belong in a column called 'flag'."
        words = [word for word in others if not (is_trace(word) or re.search(r"\d", word))]
        gaps = self.options.advice("missing", [cell, *words[:10]])
        return f"Correct it, or if it stands for no observation (and not for 0) give {gaps}."

    def _parse(self, column: str, gaps: set[str], traces: bool) -> tuple[np.ndarray, str]:
        places, cells = self.distinct(column)
        values, unit = np.full(len(cells), np.nan), ""
        mark: str | None = ""
        for i, cell in enumerate(cells):
            if cell.casefold() in gaps:
                continue
            if traces and is_trace(cell):
                values[i] = 0
                continue
            point, comma = number(cell, "."), number(cell, ",")
            if point and comma and point != comma:
                mark = mark or self._mark(cells)
                if mark is None:
                    problem = (
                        f"may be {point[0]:.10g} or {comma[0]:.10g}. State the decimal mark with"
                    )
                    raise self.error(column, places == i, f"{problem} {option('decimal')}.")
                point = point if mark == "." else comma
            if not (parsed := point or comma):
                cure = self._cure(cell, [c for c in cells if c.casefold() not in gaps])
                raise self.error(column, places == i, f"is not a number. {cure}")
            values[i], typed = parsed
            if unit and typed and typed != unit:
                raise self.error(
                    column, places == i, f"is not in {unit}, as others are. Convert it."
                )
            unit = unit or typed
        return values[places], unit

    def numbers(self, column: str) -> np.ndarray:
        """A column other than the values, where the user's codes for gaps count if textual."""
        words = {as_text(c).casefold() for c in self.options.missing if not numeric_codes([c])}
        values = widen(self._floats(column, GAPS | words, traces=False)[0])
        # -9.99 and -99 are real longitudes and elevations; -999 and below are not.
        if (coded := is_code(values, [code for code in CODES if code <= -999])).any():
            declared = numeric_codes([*self.options.missing, *self.stated.missing])
            if not is_code(values[coded], declared).all():
                advice = self.options.advice("missing", list(map(plain, np.unique(values[coded]))))
                problem = f"was taken as a gap. Confirm with {advice}"
                warn(f"{self.error(column, coded, problem)}.")
            values[coded] = np.nan
        return values

    def covariate(self, column: str) -> np.ndarray:
        """A column as booleans, integers, floats or text, whichever all of its cells are."""
        places, cells = self.distinct(column)
        gaps = GAPS | {str(code).casefold() for code in self.options.missing}
        present = [cell for cell in cells if cell.casefold() not in gaps]
        # NO is Norway, and NA is Namibia.
        if cells == ["NO"] or (
            {"country", "nation", "iso", "iso2", "cn"} & {*words(column)}
            and all(map(str.isalpha, cells))
        ):
            return np.array(cells, dtype=object)[places]
        if all(cell.casefold() in TRUTH for cell in cells):
            return np.array([TRUTH[cell.casefold()] for cell in cells], dtype=bool)[places]
        text = [cell for cell in present if not number(cell)]
        # Leading zeros mark codes, not quantities.
        if not text and not any(re.fullmatch(r"0\d+", cell) for cell in present):
            values = self.numbers(column)
            whole = (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
            return values.astype(np.int64) if whole else values
        if 0 < len(text) <= len(present) / 2:
            bad = places == cells.index(text[0])
            warn(
                f"{self.error(column, bad, 'is not a number')}, so the column was kept as text, "
                "which a formula takes as categories. Correct the cell if it should be a number."
            )
        return np.array([cell or np.nan for cell in cells], dtype=object)[places]

    def covariates(self, columns: Sequence[str]) -> pd.DataFrame:
        """The named columns, typed, under names that NetCDF accepts."""
        typed = {re.sub(r"^(?=\W)|/", "_", n): self.covariate(n) for n in filter(None, columns)}
        return pd.DataFrame(typed, index=range(len(self.frame)))
