"""Writing files that are whole, and safe to open in a spreadsheet."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from pymc_maxid.system.files import claimed, partial_path, publish

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` once written.

    After any failure `path` is as it was, and the temporary file is gone.
    """
    target, handling = Path(path), sys.exception()
    with claimed(target):
        temporary = partial_path(target)
        try:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            publish(temporary, target)
        except Exception as error:
            # A writer stopped by Ctrl-C may fail again as it closes, and so hide the interrupt.
            if isinstance(cause := error.__context__, KeyboardInterrupt) and cause is not handling:
                raise cause from None
            ours = "None", str(temporary)
            if isinstance(error, OSError) and error.errno and str(error.filename) in ours:
                raise OSError(error.errno, error.strerror, str(target)) from error
            raise
        finally:
            temporary.unlink(missing_ok=True)


def refuse_to_overwrite(path: str | os.PathLike[str], overwrite: bool) -> None:
    if Path(path).exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or pass overwrite=True (--overwrite)."
        )


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def unquote(cell: str) -> str:
    """Undo the quote that `write_csv` puts before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table atomically as UTF-8 CSV, with its index if that has a name.

    Text that a spreadsheet would run as a formula gets a leading single quote.
    """
    table = frame.reset_index(drop=not any(frame.index.names))
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, table.iloc[:, position].map(_as_text))
    with atomic_path(path) as temporary:
        table.rename(columns=_as_text).to_csv(temporary, index=False)
