"""The files that a path names: one file, a part of one, a folder or a pattern."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pymc_maxid.data.messages import some
from pymc_maxid.data.table.names import match

type PathLike = str | os.PathLike[str]
# Indexes and locks that systems leave among a user's files, and do not hide.
_SYSTEM = re.compile(r"[/\\](thumbs\.db|desktop\.ini|~\$[^/\\]*)$|__MACOSX", re.IGNORECASE)


def _split(source: PathLike) -> tuple[Path, str | None]:
    path = Path(source).expanduser()
    stem, _, tail = str(path).rpartition("#")
    if not path.exists() and stem and Path(stem).is_file():
        return Path(stem), tail
    return path, None


def exists(source: PathLike) -> bool:
    """Whether there is such a file, perhaps followed by ``#`` and a sheet or layer."""
    return _split(source)[0].exists()


def locate(source: PathLike) -> tuple[Path, str | None]:
    """The file, and the sheet, layer or object that follows a ``#``."""
    if not exists(source):
        raise FileNotFoundError(f"There is no file {source}.")
    return _split(source)


def choose(path: Path, part: str | None, parts: Sequence[str]) -> str:
    """The sheet, layer or object that was asked for, or the only one."""
    chosen = match(part, parts) if part else parts[0] if len(parts) == 1 else None
    if chosen is None:
        raise ValueError(
            f"{path.name} holds {some(map(repr, parts), 12) or 'nothing'}. "
            f"Choose one by writing the path as '{path.name}#NAME'."
        )
    return chosen


def _matches(source: PathLike) -> list[str]:
    path = Path(source).expanduser()
    if path.is_dir():
        pattern, mark, part = f"{glob.escape(str(path))}/**", "", ""
    elif exists(source) or not re.search(r"[*?[]", str(path)):
        return [str(source)]
    else:
        pattern, mark, part = str(path).partition("#")
    names = glob.glob(pattern, recursive=True)  # noqa: PTH207 (Path.glob finds hidden files)
    found = [n + mark + part for n in names if Path(n).is_file() and not _SYSTEM.search(n)]
    if not found:
        raise FileNotFoundError(f"There are no files in {source}.")
    return sorted(found)


def several(source: Any) -> list[str] | None:
    """The files of a folder, a pattern or a list of paths; None for any other source."""
    listed = isinstance(source, list | tuple | set)
    items = (sorted(source, key=str) if isinstance(source, set) else source) if listed else [source]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    files = list(dict.fromkeys(file for item in items for file in _matches(item)))
    return files if listed or files != [str(source)] else None
