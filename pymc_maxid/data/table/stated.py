"""What a format's specification or a file's metadata says, beyond the cells of its table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pymc_maxid.data.table.flags import Scheme


@dataclass(frozen=True)
class Quantity:
    """How to read one column of values, or one of the variables that share a column."""

    long_name: str = ""
    units: str = ""
    #: The cells are this many times the value: 10 for tenths.
    divisor: int = 1
    #: The columns that flag it, each with the meanings of its codes.
    flags: Mapping[str, Scheme] = field(default_factory=dict)
    #: Values outside this range are gaps.
    valid: tuple[float, float] | None = None
    #: The file does not state the units, which were inferred from this. The user's units overrule
    #: them and the divisor.
    evidence: str = ""


@dataclass(frozen=True)
class Stated:
    format: str = ""
    #: The columns for roles such as ``station`` and ``value``. The user's choice wins.
    roles: Mapping[str, str] = field(default_factory=dict)
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    #: Codes for no value.
    missing: tuple[float | str, ...] = ()
    #: The first and last month of the year that annual values belong to.
    months: tuple[int, int] | None = None
    #: The id of the file's one station, if that stands outside the table.
    station: str = ""
    #: The minutes between the readings that annual maxima were taken from.
    step: float | None = None
    #: The unit of projected coordinates.
    length: str = ""
    #: Rows and columns may be identified by their order alone, as in R.
    matrix: bool = False
