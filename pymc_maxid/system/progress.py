"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
)

_LOG_EVERY = 20.0  # seconds, where a bar cannot be redrawn


class Report(Protocol):
    def __call__(self, label: str, done: int, total: int, note: str = "") -> None: ...


@contextmanager
def progress(show: bool) -> Iterator[Report]:
    """A function that reports progress: as bars on a terminal, or as lines in a log."""
    console = Console(stderr=True)
    live = show and (console.is_terminal or console.is_jupyter)
    label, note = (
        TextColumn(t, markup=False) for t in ("{task.description}", "{task.fields[note]}")
    )
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), note
    bars = Progress(*columns, console=console)
    tasks: dict[str, TaskID] = {}
    logged: dict[str, float] = {}
    start = time.monotonic()

    def report(label: str, done: int, total: int, note: str = "") -> None:
        if live:
            if label not in tasks:
                bars.start()
                tasks[label] = bars.add_task(label, total=total, note=note)
            bars.update(tasks[label], completed=done, total=total, note=note)
        elif show and time.monotonic() - logged.get(label, start) > _LOG_EVERY:
            logged[label] = time.monotonic()
            print(f"{label}: {done}/{total} {note}".rstrip(), file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if tasks:
            bars.stop()


def tracked[T](items: Sequence[T], label: str, show: bool) -> Iterator[T]:
    """Iterate, reporting progress once the work has taken over a second."""
    start = time.monotonic()
    with progress(show) as report:
        for done, item in enumerate(items, start=1):
            yield item
            if time.monotonic() - start > 1.0:
                report(label, done, len(items))
