"""A file as the formats see it, and what their readers share."""

import gzip
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pymc_maxid.data.messages import DataWarning
from pymc_maxid.data.open.paths import choose
from pymc_maxid.data.open.text import decode
from pymc_maxid.data.table.cells import clean
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table

_DECIMALS = re.compile(r"-?\d*(?:,\d{3})?(?:[.,](\d*?)0*)?")
# What downloads turn out to be, whatever their names say.
_NOT_TEXT = {
    rb"\x89HDF|CDF[\x01\x02\x05]|PAR1": "NetCDF or Parquet. Give it as an unpacked file",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar": "an archive. Unpack it",
    rb"GRIB.{3}[\x01\x02]": "a GRIB file. Convert it to NetCDF, as with grib_to_netcdf",
    rb"(?i)\s*<(!doctype )?html": "a web page. Download the data again",
}
type Suits = Callable[[Table], bool]


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Report, in one way, the many ways in which libraries fail on a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"{name} is damaged, locked or in an unknown format ({error}). "
            "Export it again as CSV, .xlsx, Parquet or NetCDF."
        ) from error


def decimals(table: Table, column: str) -> int | None:
    """The most decimals in a column, without final zeros; None if it has only zeros and gaps.

    An archive's whole tenths have none, so any show that someone has converted them already.
    """
    numbers = [_DECIMALS.fullmatch(cell) for cell in table.distinct(column)[1] if cell != "-9999"]
    return max((len(n[1] or "") for n in numbers if n and re.search("[1-9]", n[0])), default=None)


@dataclass
class File:
    """A file on disk, or the `content` of a stream, whose path is then only a name."""

    path: Path
    options: Options
    #: Whether a table is of the kind wanted, where a file holds several.
    suits: Suits
    #: The sheet, layer or object that the user asked for.
    part: str | None = None
    content: bytes | None = None

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def suffix(self) -> str:
        return Path(self.name.lower().removesuffix(".gz")).suffix

    @cached_property
    def start(self) -> bytes:
        """The first bytes of a file on disk, which mark the binary formats."""
        if self.content is not None:
            return b""
        with self.path.open("rb") as file:
            return file.read(8)

    @cached_property
    def text(self) -> str:
        raw = self.path.read_bytes() if self.content is None else self.content
        if raw.startswith(b"\x1f\x8b"):
            with unpacking(self.name):
                raw = gzip.decompress(raw)
        for signature, what in _NOT_TEXT.items():
            if re.match(signature, raw, re.DOTALL):
                raise ValueError(f"{self.name} is {what}.")
        return decode(raw, self.name, self.options.encoding)

    @cached_property
    def head(self) -> list[str]:
        """The first lines that are not blank, tidied."""
        return [tidy for line in self.text[:20_000].split("\n")[:200] if (tidy := clean(line))]

    def lines(self) -> list[tuple[int, str]]:
        """The lines that are not blank, as they stand, each with its number."""
        lines = self.text.replace("\ufeff", "").replace("\xa0", " ").split("\n")
        return [(i, line) for i, line in enumerate(lines, 1) if line.strip()]

    def bad_line(self, row: int, line: str, expected: str) -> ValueError:
        shown = clean(line)[:60]
        return ValueError(f"{self.name}, row {row}: {shown!r} is not {expected}. Correct it.")

    def pick(self, tables: Mapping[str, Callable[[], Table]]) -> Table:
        """The sheet or object that was asked for, or else the only one that suits."""

        def usable(name: str) -> bool:
            with warnings.catch_warnings(), suppress(ValueError):
                warnings.simplefilter("ignore", DataWarning)
                return self.suits(tables[name]())
            return False

        names = list(tables)
        if not self.part and len(names) > 1:
            names = list(filter(usable, names)) or names
        return tables[choose(self.path, self.part, names)]()
