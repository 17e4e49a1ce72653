"""The account of what was applied while reading, kept in the data's ``history``."""

from collections import Counter, defaultdict
from typing import NamedTuple, SupportsInt

from pymc_maxid.data.messages import option, warn

FLAGS, CONVERSIONS, YEAR, DROPPED = "Flags", "Conversions", "Kind of year", "Dropped"
FORMAT, SOURCE, GAPS = "Format", "Source", "Gaps"
TOPICS = (FORMAT, SOURCE, YEAR, FLAGS, CONVERSIONS, GAPS, DROPPED)


class Cure(NamedTuple):
    """Advice whose option takes a list, to which like findings each add their items."""

    words: str
    option: str = ""
    items: tuple[object, ...] = ()
    after: str = ""


class Log:
    """Adds up like findings, so that a thousand files give one line and one warning."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._unsaid: dict[tuple[str, str], Cure] = {}
        #: The flags that occurred, in lower case.
        self.flags: set[str] = set()

    def note(self, topic: str, text: str, cure: str | Cure = "") -> None:
        """Record a fact. One with a cure will also be a warning."""
        self._counts[topic, text] += 0
        if cure:
            self._unsaid[topic, text] = Cure(cure) if isinstance(cure, str) else cure

    def count(self, topic: str, n: SupportsInt, text: str, cure: str | Cure = "") -> None:
        """Record `n` more of what `text` describes, as in "value(s) were converted"."""
        if int(n):
            self.note(topic, text, cure)
            self._counts[topic, text] += int(n)

    def _text(self, entry: tuple[str, str]) -> str:
        return f"{self._counts[entry]:,} {entry[1]}" if self._counts[entry] else entry[1]

    def warn(self, name: str) -> None:
        """Give the warnings that are due, one for each cure."""
        unsaid, self._unsaid = self._unsaid, {}
        groups = defaultdict(list)
        for entry, cure in unsaid.items():
            groups[cure.words, cure.option, cure.after].append(entry)
        for (words, chosen, after), entries in groups.items():
            items = list(dict.fromkeys(item for e in entries for item in unsaid[e].items))
            advice = f"{words} {option(chosen, items)}.{after}" if chosen else words
            warn(f"{name}: {'; '.join(map(self._text, entries))}. {advice}")

    def resume(self, history: str) -> None:
        """Take over the history of a dataset that was read before."""
        for topic, _, text in (line.partition(": ") for line in history.splitlines()):
            if topic in TOPICS:
                self.note(topic, text)

    def history(self) -> list[str]:
        """One line for each finding, which starts with its topic and a colon."""
        entries = sorted(self._counts, key=lambda entry: TOPICS.index(entry[0]))
        return [f"{entry[0]}: {self._text(entry)}" for entry in entries]
