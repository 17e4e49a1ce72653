"""The files that a call will write, checked before its work begins."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pymc_maxid.data.messages import warn
from pymc_maxid.data.open.paths import exists, locate, several
from pymc_maxid.data.writing import refuse_to_overwrite
from pymc_maxid.system.files import claimed

# Files that GDAL reads with a shapefile, a raster or a table. They are named after it.
_IN_PLACE_OF_THE_SUFFIX = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".tfw", ".wld", ".hdr", ".csvt")
_AFTER_THE_NAME = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")


def _is_same(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return first.samefile(second)
    return False


def _is_within(path: Path, folder: Path) -> bool:
    """Whether `path` is `folder` or lies in it, under any spelling and through any link."""
    real = Path(os.path.realpath(path))
    return any(_is_same(place, folder) for place in (real, *real.parents))


def _paths(sources: Iterable[Any]) -> list[Path]:
    """The files and folders that paths and patterns stand for. Other objects have none."""
    found = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            with suppress(OSError):  # whatever reads it will say what is wrong
                names = [source] if exists(source) else several(source) or []
                found += [locate(name)[0] for name in names]
    return found


def _parts(path: Path) -> list[Path]:
    """An input with all the files that are read along with it."""
    if path.is_dir():  # its files may be links to other places
        return [path, *(file for file in path.rglob("*") if file.is_symlink())]
    ends = [*_IN_PLACE_OF_THE_SUFFIX, *map(str.upper, _IN_PLACE_OF_THE_SUFFIX)]
    beside = [path.with_name(path.name + end) for end in _AFTER_THE_NAME]
    return [path, *beside, *map(path.with_suffix, ends)]


def refuse_inputs(outputs: Sequence[Path], inputs: Iterable[Any]) -> None:
    """Refuse to write over an input, or into a folder that is read as a whole."""
    is_any_there = any(Path(os.path.realpath(output)).exists() for output in outputs)
    for source in _paths(inputs):
        for part in filter(Path.exists, _parts(source) if is_any_there else [source]):
            for output in outputs:
                if _is_within(part, output) or (part.is_dir() and _is_within(output, part)):
                    harm = "write into" if part.is_dir() else "replace"
                    what = "the input" if part == source else "a part of the input"
                    raise ValueError(
                        f"Writing {output} would {harm} {what} {source}, which is never allowed. "
                        "Write somewhere else."
                    )


@contextmanager
def reserved(
    outputs: Iterable[str | os.PathLike[str] | None], inputs: Iterable[Any], overwrite: bool
) -> Iterator[None]:
    """Hold files that are no inputs, that can be written, and that nobody else is writing."""
    files = [Path(output) for output in outputs if output is not None]
    refuse_inputs([file for file in files if not file.is_dir()], inputs)
    if len({os.path.realpath(file) for file in files}) < len(files):
        raise ValueError("Two of the outputs would be the same file. Rename one.")
    with ExitStack() as stack:
        if not all([stack.enter_context(claimed(file)) for file in files]):
            warn(
                f"The file system of {files[0].parent} has no locks, so nothing stops two "
                "processes from writing there at once. Start only one.",
                UserWarning,
            )
        for file in files:
            refuse_to_overwrite(file, overwrite)
        yield
