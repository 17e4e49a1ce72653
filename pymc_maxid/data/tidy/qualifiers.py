"""Columns that change what a value means: its variable, flags, unit and period."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_maxid.data.log import CONVERSIONS, SOURCE
from pymc_maxid.data.log import GAPS as MADE_GAPS
from pymc_maxid.data.messages import option, some
from pymc_maxid.data.table import flags, units
from pymc_maxid.data.table.cells import GAPS, as_text, number
from pymc_maxid.data.table.names import key, match, split_units, usual, words
from pymc_maxid.data.table.parsed import AbsentError, Table
from pymc_maxid.data.table.stated import Quantity

_VARIABLE = re.compile(r"(element|elem|variable|var|parameter|param|datatype)(name|code|id|cd)?")
_STATISTIC = re.compile(r"(stat|statistic|aggregation)(name|code|id|cd|type)?")
_FLAG = re.compile(
    r"q?flags?|q[ac]flags?|q[ac]|qaqc|quality|qual|qualifiers?|status|qualitat|qualitaet|qualite"
    r"|calidad|qualita|kvalitet|valid|validity|invalid|suspect|rejected|failed|flg|sym|symbol|"
    + flags.REMARKS.pattern
)
_FILLER = re.compile(r"q|code|cd|control|check|data|is|pass(ed)?|ok|of|measure")
_MARKS = ("q", "qc", "flag", "cd", "code", "attributes")
_UNIT = re.compile(r"units?|uom|einheit|unite|unidad(es)?|unita|enhet")
_PERIOD = re.compile(r"period(in)?(days|hours)|periodover.*|.*accum.*(days|period).*|days.*accum.*")
# These hold periods only in a daily series, and only if they are mostly one day. Counts of days
# are often left empty for that.
_DAYS = re.compile(r"(n|no|num|numberof)?days|dapr")
_SPAN = re.compile(r"(period|duration|interval|accum[a-z]*?)(d|days|h|hrs?|hours|min|minutes)?")
_MOST_CODES = 30


def _subject(column: str, marker: re.Pattern[str], stems: Collection[str]) -> str | None:
    """What a column of flags or units is about: "rain" for rain_flag, and "" for flag."""
    parts = words(column)
    rest = [word for word in parts if not marker.fullmatch(word)]
    if len(rest) < len(parts):
        whole = "".join(rest)
        return whole if whole in stems else "".join(w for w in rest if not _FILLER.fullmatch(w))
    if marker is not _FLAG:
        return None
    if re.fullmatch(r"Q_(RR|T[XNG]|F[XG]|SD)", column):  # as ECA&D has them
        return parts[1]
    # These marks mean a flag only beside the name of another column, as QRR does beside RR.
    whole = "".join(parts)
    bare = (cut(mark) for mark in _MARKS for cut in (whole.removeprefix, whole.removesuffix))
    return next((stem for stem in bare if stem != whole and stem in stems), None)


def named_for(value: str, names: Sequence[str]) -> list[str]:
    """Those of `names` that are the flags or the period of `value`, going by the names alone."""
    stems = {"".join(words(name)) for name in names}
    own = ("", "".join(words(value)))
    found = [n for n in names if _subject(n, _FLAG, stems) in own or _PERIOD.fullmatch(key(n))]
    return [name for name in found if name != value]


class Qualifiers:
    """Those of a table's `columns` that qualify its values.

    In a `wide` table, whose headers are ids or years, a column of flags must be about
    another column or about all.
    """

    def __init__(
        self, table: Table, columns: Sequence[str], daily: bool, wide: bool = False
    ) -> None:
        self.table, self._daily, self._wide = table, daily, wide
        named = match(table.options.column("value") or "", columns)
        columns = [name for name in columns if name and name != named]
        # Without numbers, fl_m is no quantity "fl" in metres, which fl_q might be about.
        with_unit = (name for name in columns if split_units(name)[1] and not wide)
        coded = {name for name in with_unit if not any(map(number, table.distinct(name)[1]))}
        self._stems = {"".join(words(name)) for name in table.columns if name not in coded} - {""}
        self._stated = {c for q in table.stated.quantities.values() for c in q.flags}
        self.flags = self._about(_FLAG, [name for name in columns if name not in self._stated])
        self.units = {
            name: subject
            for name, subject in self._about(_UNIT, columns).items()
            if any(map(units.size_of, table.distinct(name)[1]))
        }
        self.periods = {n: p for n in columns if (p := self._too_long(n, daily)) is not None}
        self.variable = variable_column(table)
        self._adopted: list[str] = []

    @property
    def columns(self) -> set[str]:
        return {*self._stated, *self.flags, *self.units, *self.periods, self.variable or ""} - {""}

    def is_spent(self, column: str) -> bool:
        """Whether a column would mislead as a covariate, once it has been applied."""
        mixed = column in self.units and len(self.table.distinct(column)[1]) > 1
        return mixed or (self._wide and bool(self.flags.get(column)))

    def _about(self, marker: re.Pattern[str], columns: Sequence[str]) -> dict[str, str]:
        subjects = {name: _subject(name, marker, self._stems) for name in columns}
        return {
            name: subject
            for name, subject in subjects.items()
            if subject is not None and (subject in ("", *self._stems) or not self._wide)
            if self._holds_codes(name, named=subject in self._stems)
        }

    def _holds_codes(self, column: str, named: bool) -> bool:
        """Whether a column may hold codes. Measurements and scores go by such names too."""
        cells = self.table.distinct(column)[1]
        numbers = [found[0] for cell in cells[:1000] if (found := number(cell, "."))]
        if any(n % 1 for n in numbers) or len(numbers) > max(4, len(self.table.frame) / 4):
            return False
        return named or len(cells) <= _MOST_CODES or not numbers

    def _too_long(self, column: str, daily: bool) -> np.ndarray | None:
        """The rows gathered over longer than is usual; None if `column` holds no periods."""
        name = key(column)
        explicit = _PERIOD.fullmatch(name)
        if not (explicit or (daily and (_DAYS.fullmatch(name) or _SPAN.fullmatch(name)))):
            return None
        places, cells = self.table.distinct(column)
        parsed = [number(cell) or (np.nan, "") for cell in cells]
        lengths = np.array([length for length, _ in parsed])[places]
        if explicit or _DAYS.fullmatch(name):
            days = np.nan_to_num(lengths / (24 if "hour" in name else 1), nan=1)
            usual = np.median(days)
            if usual > 31 or not (explicit or usual == 1):
                return None
            return days > (1 if daily and (days <= 1).any() else usual)
        for day in (1, 24, 1440):
            if (lengths == day).sum() > 0.8 * np.isfinite(lengths).sum():
                return lengths > day
        return None

    def _concerning(self, found: dict[str, str], value: str, strict: bool) -> list[str]:
        own = "".join(words(value))
        # Flags for the kind of measurement and for its source say nothing of its quality.
        others = self._stems - {own} | {"m", "s", "measurement", "source"}
        return [
            name
            for name, subject in found.items()
            if subject in ("", own) or not (strict or subject in others)
        ]

    def adopt(
        self, value: str, columns: Sequence[str], covariates: Collection[str] = ()
    ) -> list[str]:
        """Take those of `columns` for flags that hold a few codes, whatever their names.

        One code must prevail, or be among those that the user drops; `covariates` count only
        then. Small numbers may be measurements too, so they count only if `value` has no other
        flags.
        """
        flagged = quantity_of(self.table, value).flags or self._concerning(self.flags, value, False)
        wanted = [] if flagged else self.table.options.drop_flags
        for name in columns:
            if name in self.columns or split_units(name)[1] or usual("value", [name]):
                continue
            places, cells = self.table.distinct(name)
            if not 1 < len(cells) <= 12:
                continue
            # Beside annual values, longer words are more likely the classes of a covariate.
            longest = 15 if self._daily or wanted else 3
            marks = all(len(cell) <= longest and not number(cell) for cell in cells)
            digits = not flagged and all(re.fullmatch(r"-?\d{0,3}", cell) for cell in cells)
            coded = marks or digits or any(flags.verdict(cell) is not None for cell in cells)
            prevails = name not in covariates and np.bincount(places).max() > 0.6 * len(places)
            if coded and (prevails or among(cells, wanted).any()):
                self._adopted.append(name)
        return self._adopted

    def screen(self, value: str, numbers: np.ndarray, covariates: Collection[str] = ()) -> None:
        """Make gaps, in place, of the `numbers` that are invalid, flagged or multi-day totals.

        Codes of unknown meaning raise no warning in `covariates`, which the user gets to see.
        """
        table, quantity = self.table, quantity_of(self.table, value)
        if quantity.valid and table.options.valid_range is None:
            low, high = quantity.valid
            outside = (numbers < low) | (numbers > high)
            numbers[outside] = np.nan
            text = f"value(s) outside the file's valid range, {low:g} to {high:g}, became gaps"
            cure = f"To use another range, give {option('valid_range')}."
            table.options.log.count(MADE_GAPS, outside.sum(), text, cure)
        found = self._concerning(self.flags, value, strict=self._wide)
        stated = [name for name in quantity.flags if name in table.columns]
        for column in [*stated, *found, *self._adopted]:
            places, cells = table.distinct(column)
            counts = np.bincount(places[~np.isnan(numbers)], minlength=len(cells))
            scheme = quantity.flags.get(column) or flags.recognise(column, cells, counts)
            if column in self._adopted:  # too unsure a flag to make gaps unasked
                scheme = flags.Scheme(harmless={**scheme.harmless, cells[counts.argmax()]: ""})
            elif column in covariates and column not in quantity.flags:
                scheme = replace(scheme, harmless=dict.fromkeys(set(cells) - set(scheme.bad), ""))
            numbers[flags.rejected(column, cells, counts, scheme, table.options)[places]] = np.nan
        for column, long in self.periods.items():
            counts = np.array([np.sum(long & ~np.isnan(numbers))])
            if flags.rejected(column, ["multiday"], counts, flags.MULTIDAY, table.options)[0]:
                numbers[long] = np.nan

    def convert(self, value: str, numbers: np.ndarray) -> str:
        """Bring `numbers` to one unit, in place; the unit, if a column or the format states it."""
        table, quantity = self.table, quantity_of(self.table, value)
        present, log = ~np.isnan(numbers), table.options.log
        stored, asked = quantity.units, table.options.units
        stored = stored if quantity.divisor == 1 else f"{1 / quantity.divisor:g} {stored}"
        if quantity.evidence and asked:
            return ""
        if quantity.evidence:
            text = f"the units were taken to be {stored or 'unknown'}: {quantity.evidence}"
            cure = f"State those of the file's cells, as in {option('units', stored or 'mm')}."
            log.note(CONVERSIONS, text, cure)
        if quantity.divisor != 1:
            if asked and units.same(asked, stored):
                return stored
            numbers /= quantity.divisor
            text = f"value(s) were converted from {stored} to {quantity.units}"
            log.count(CONVERSIONS, present.sum(), text)
        for column in self._concerning(self.units, value, strict=True)[:1]:
            places, cells = table.distinct(column)
            counts = np.bincount(places[present], minlength=len(cells))
            stated = pd.Series(counts, cells)[(counts > 0) & _filled(cells)]
            stated = stated.groupby(level=0, sort=False).sum()
            unit = units.common_unit(stated.to_dict(), table.name, table.options)
            blank = present & ~_filled(cells)[places]
            if blank.any() and any(units.differ(cell, unit) for cell in stated.index):
                raise table.error(column, blank, "is not a unit, and the rows differ. Fill it in.")
            for i, cell in enumerate(cells):
                numbers[places == i] = units.convert(numbers[places == i], cell, unit)
            return unit
        return quantity.units


def _filled(cells: Sequence[str]) -> np.ndarray:
    return np.array([cell.casefold() not in GAPS for cell in cells], dtype=bool)


def variable_column(table: Table) -> str | None:
    """The column that says which variable each row holds."""
    named = {match(str(name), table.columns) for name in (table.options.columns or {}).values()}
    found = [n for n in table.columns if _VARIABLE.fullmatch(key(n)) and n not in named]
    # A column of measurements may be called "var" too.
    for name in found:
        cells = [cell for cell in table.distinct(name)[1] if cell.casefold() not in GAPS]
        words = all(cell[0].isalpha() for cell in cells[:3])
        if cells and (words or len(cells) <= min(5, len(table.frame) / 3)):
            return name
    return None


def variable_name(table: Table) -> str:
    """The name of the variable in the first row, if a column gives it."""
    column = variable_column(table)
    return "" if column is None else as_text(table[column].iloc[0])


def statistic_of(table: Table) -> str:
    """The first cell of a column such as "statistic", which says how the values were made."""
    column = next((name for name in table.columns if _STATISTIC.fullmatch(key(name))), None)
    cell = "" if column is None else as_text(table[column].iloc[0])
    return f"minimum ({cell})" if cell == "00002" else cell  # the code of the USGS


def quantity_of(table: Table, value: str) -> Quantity:
    known = table.stated.quantities
    return known.get(value) or (known and known.get(variable_name(table))) or Quantity()


def among(cells: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """Which cells the user means: by their text in any case, or by their number."""

    def reading(text: str) -> object:
        return number(text, ".") or text.casefold()

    readings = set(map(reading, wanted))
    return np.array([reading(cell) in readings for cell in cells], dtype=bool)


def selected(table: Table) -> Table:
    """The rows that the user selected, which must be of one variable."""
    options, column = table.options, variable_column(table)
    choices, value = dict(options.select), options.column("value")
    if column and value and not match(value, table.columns):
        # The variable is chosen as it would be if it had a column of its own.
        choices[column] = [value]
        roles = {role: name for role, name in (options.columns or {}).items() if role != "value"}
        table = replace(table, options=replace(options, columns=roles))
    for name, wanted in choices.items():
        if (found := match(name, table.columns)) is None:
            raise table.lacks(f"column {name!r}", f"Correct {option('select')}.")
        places, cells = table.distinct(found)
        if not (rows := among(cells, wanted)[places]).any():
            raise AbsentError(
                f"{table.name} has no {some(wanted)} in {found!r}, which holds {some(cells, 12)}."
            )
        text = f"row(s) whose {found!r} is not {some(wanted)} were left out"
        options.log.count(SOURCE, np.sum(~rows), text)
        table = table.take(rows)
    if column and not any(match(name, [column]) for name in choices):
        cells = [cell for cell in table.distinct(column)[1] if cell]
        if len(set(map(key, cells))) > 1:
            example = "PRCP" if "PRCP" in cells else cells[0]
            raise ValueError(
                f"{table.name} holds several variables: {column!r} has {some(cells, 12)}. "
                f"Choose one, as in {options.advice('select', {column: example})}."
            )
    return table


def tells_apart(
    table: Table, columns: Sequence[str], *keys: np.ndarray
) -> tuple[str, list[str]] | None:
    """A column, with its cells, that splits repeated `keys` into a few series."""
    if not columns:
        return None
    rows = pd.DataFrame(dict(enumerate(keys)))
    if (repeats := rows.duplicated().sum()) < 0.2 * len(rows):
        return None
    for column in columns:
        places, cells = table.distinct(column)
        few = len(cells) <= min(_MOST_CODES, len(rows) / 2)
        if few and rows.assign(cell=places).duplicated().sum() <= 0.1 * repeats:
            return column, cells
    return None
