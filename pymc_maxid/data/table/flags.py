"""What quality flags mean, and which values they turn into gaps."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_maxid.data.log import DROPPED, FLAGS, Cure
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.cells import GAPS, TRUTH
from pymc_maxid.data.table.names import key
from pymc_maxid.data.table.options import Options

_BAD = re.compile(
    r"bad|suspect|suspicious|fail(ed|ure|s)?|reject(ed)?|invalid|erroneous|error|wrong|missing"
    r"|doubtful|dubious|questionable|unreliable|faulty|accumulated|multiday|out|outside|outlier|spike"
    r"|unusable|unacceptable|incorrect|corrupt(ed)?"
)
_SOUND = re.compile(r"good|ok(ay)?|valid|pass(ed)?|accept(ed|able)|reliable|usable|correct")
# The opposite of these is no verdict: what was not checked may well be right.
_ORDINARY = re.compile(
    r"validated|approved|checked|verified|trace|normal|nominal|original|observed|measured|none"
)
REMARKS = re.compile(r"remarks?|comments?|notes?")


def _whole_cell(cell: str) -> list[str]:
    return [] if cell.casefold() in GAPS else [cell]


@dataclass(frozen=True)
class Scheme:
    """The meanings of a column's codes. A code that is in no table counts as doubtful."""

    #: Values with these codes become gaps.
    bad: Mapping[str, str] = field(default_factory=dict)
    #: These are kept, with a warning.
    doubtful: Mapping[str, str] = field(default_factory=dict)
    #: These are kept and counted. Codes without a meaning mark ordinary values.
    harmless: Mapping[str, str] = field(default_factory=dict)
    #: The codes in a cell.
    codes: Callable[[str], list[str]] = _whole_cell


_GHCN_CHECKS = {
    "D": "duplicate",
    "G": "gap",
    "I": "internal consistency",
    "K": "streak",
    "L": "multi-day length",
    "M": "megaconsistency",
    "N": "naught",
    "O": "climatological outlier",
    "R": "lagged range",
    "S": "spatial consistency",
    "T": "temporal consistency",
    "W": "too warm for snow",
    "X": "bounds",
    "Z": "Datzilla",
}
# Tables cut from these two archives keep their flags, so any table may use their schemes.
GHCN = Scheme({code: f"failed the {check} check" for code, check in _GHCN_CHECKS.items()})
#: Of GHCN's flags for the kind of measurement, this one alone casts doubt on a value.
GHCN_MEASUREMENT = Scheme(
    doubtful={"P": "missing, presumed zero"}, codes=lambda cell: re.findall("^P", cell)
)
GHCN_ATTRIBUTES = Scheme(
    GHCN.bad,
    GHCN_MEASUREMENT.doubtful,
    codes=lambda cell: GHCN_MEASUREMENT.codes(cell) + "".join(cell.split(",")[1:2]).split(),
)
ECAD = Scheme({"1": "suspect", "9": "missing"}, harmless={"0": ""})
MULTIDAY = Scheme({"multiday": "gathered over more days than the rest"})


def verdict(meaning: str) -> bool | None:
    """Whether words such as "not_valid" or "no error" call a value sound; None if unclear."""
    said = re.findall("[a-z]+", meaning.casefold().replace("multi-day", "multiday"))
    bad, sound, ordinary = (any(map(kind.fullmatch, said)) for kind in (_BAD, _SOUND, _ORDINARY))
    if {"no", "not", "non"} & set(said):
        return None if bad == sound else bad
    return False if bad else (sound or ordinary) or None


def from_meanings(codes: Collection[str]) -> Scheme:
    """The scheme of codes that are words."""
    bad, harmless = ({c: "" for c in codes if verdict(c) is kind} for kind in (False, True))
    return Scheme(bad, harmless=harmless)


def recognise(column: str, cells: Sequence[str], counts: np.ndarray) -> Scheme:
    """The scheme of a column that no specification covers, from its name and distinct cells."""
    codes = {code for cell in cells for code in _whole_cell(cell)}
    name, usual = key(column), cells[int(counts.argmax())]
    if all(re.fullmatch(r"[A-Z]? ?, ?[A-Z]? ?, ?\w?(, ?\d{0,4})?", code) for code in codes):
        return GHCN_ATTRIBUTES
    if name.endswith("qflag") and codes <= set(GHCN.bad) and usual not in codes:
        return GHCN
    if re.fullmatch(r"Q_[A-Z]{2}", column) and codes <= {"0", "1", "9"} and usual != "1":
        return ECAD
    truth = {code: (TRUTH | {"1": True, "0": False}).get(code.casefold()) for code in codes}
    if None not in truth.values() and (sound := verdict(column)) is not None:
        # A column such as "rejected" or "is_valid".
        bad = {code: "" for code in codes if truth[code] != sound}
        return Scheme(bad, harmless=dict.fromkeys(codes - set(bad), ""))
    scheme = from_meanings(codes)
    if REMARKS.search(name):
        # Free text is no verdict, so the worrying remarks are only named.
        return Scheme(harmless=dict.fromkeys(codes - set(scheme.bad), ""))
    return Scheme(scheme.bad, harmless={**scheme.harmless, usual: ""})


def drops(code: str, by_default: bool, options: Options) -> tuple[bool, bool]:
    """Whether values with this flag become gaps, and whether the user has said so."""
    options.log.flags.add(code.casefold())
    if code.casefold() in map(str.casefold, options.drop_flags):
        return True, True
    kept = any(flag.casefold() in (code.casefold(), "all") for flag in options.keep_flags)
    return by_default and not kept, kept


def cure(code: str, dropped: bool, options: Options) -> Cure:
    """How to reverse what was done with the values that have this flag."""
    if dropped:
        return Cure("To use them all the same, give", "keep_flags", (*options.keep_flags, code))
    return Cure(
        "If they should not be used, make gaps of them with",
        "drop_flags",
        (*options.drop_flags, code),
        f" To confirm them, use {option('keep_flags')}.",
    )


def found(code: str, what: str, shown: str, sure: bool, options: Options) -> bool:
    """Record a finding of our own under a flag, and return whether its values become gaps."""
    dropped, settled = drops(code, sure, options)
    text = f"{what}, and {'became gaps' if dropped else 'were kept'}: {shown}"
    options.log.note(
        DROPPED if dropped else FLAGS, text, "" if settled else cure(code, dropped, options)
    )
    return dropped


def rejected(
    column: str, cells: Sequence[str], counts: np.ndarray, scheme: Scheme, options: Options
) -> np.ndarray:
    """Which of a column's distinct cells make gaps. `counts` are their numbers of values."""
    gaps = np.zeros(len(cells), dtype=bool)
    for i in np.flatnonzero(counts).tolist():
        codes = scheme.codes(cells[i])
        verdicts = [drops(code, code in scheme.bad, options) for code in codes]
        gaps[i] = any(dropped for dropped, _ in verdicts)
        for code, (dropped, settled) in zip(codes, verdicts, strict=True):
            meaning = {**scheme.harmless, **scheme.doubtful, **scheme.bad}.get(code)
            harmless = code in scheme.harmless and not dropped
            if dropped != gaps[i] or (harmless and not meaning):
                continue
            said = f" ({meaning})" if meaning else ""
            fate = "became gaps" if dropped else "were kept"
            text = f"value(s) flagged {code!r}{said} in {column!r} {fate}"
            advice = "" if settled or harmless else cure(code, dropped, options)
            options.log.count(FLAGS, counts[i], text, advice)
    return gaps
