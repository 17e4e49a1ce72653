"""A folder that holds a run's chains as far as they have come.

``run.json`` names the format, data, model and settings, and ``probes.npz`` holds the points at
which the model was evaluated to identify it. Each chain has a folder with its ``state.npz`` and
its draws in files named after their first draw. Draws are written before the state that counts
them, and every file atomically, so a kill at any moment leaves a valid run. Chains that draw the
margins for those of the dependence have the same folders within ``margins``.
"""

import errno
import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from pymc_maxid.data.messages import warn
from pymc_maxid.data.writing import atomic_path
from pymc_maxid.model.graph.variables import Arrays, stacked

FORMAT = 4
_OWN_FILES = ("chain-*/state.npz", "chain-*/draws-*.npz", "probes.npz", "run.json", "lock")
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


class OtherRunError(ValueError):
    """The folder holds a run with other data, another model or other settings."""

    def __init__(self, finding: str, cure: str) -> None:
        super().__init__(finding, cure)
        self.finding = finding

    def __str__(self) -> str:
        return " ".join(self.args)


def _write(path: Path, arrays: Arrays) -> None:
    try:
        # np.savez would take a variable called "file" or "allow_pickle" for its own argument.
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.save(file, values, allow_pickle=False)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write the checkpoint {path} ({error.strerror}). What was saved before "
            "is intact: make room and repeat the call to continue.",
        ) from error


def _damaged(path: Path, cause: object) -> ValueError:
    return ValueError(
        f"The checkpoint {path} is damaged ({cause}). Restore it from a copy, or move "
        f"{path.parent} away to run that part again."
    )


def _read(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (zipfile.BadZipFile, ValueError, EOFError, FileNotFoundError) as error:
        raise _damaged(path, error) from error


def _lock(folder: Path) -> AbstractContextManager[Any]:
    try:
        # A lock made of a marker file would outlive a killed job, and bar its own restart.
        return filelock.FileLock(folder / "lock", fallback_to_soft=False).acquire(timeout=0)
    except filelock.Timeout as error:
        raise ValueError(f"Another process is using the checkpoint {folder}.") from error
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    warn(
        f"The file system of {folder} has no locks, so nothing stops two runs from using this "
        "checkpoint at once. Start only one.",
        UserWarning,
    )
    return nullcontext()


class Checkpoint:
    """Reads and writes chains in a folder; with None for the folder, keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)

    @property
    def margins(self) -> "Checkpoint":
        """The part for the chains of the margins, where others draw the dependence."""
        return Checkpoint(self.folder and self.folder / "margins")

    def has_begun(self) -> bool:
        return bool(self.chains() or self.margins.chains())

    def settings(self) -> dict[str, Any]:
        """What the run in the folder was started with; empty if there is none."""
        if self.folder is None or not (path := self.folder / "run.json").exists():
            return {}
        try:
            saved = json.loads(path.read_text("utf-8"))
            later = saved["format"] > FORMAT
        except (ValueError, KeyError, TypeError) as error:
            raise _damaged(path, error) from error
        if later:
            raise ValueError(
                f"The checkpoint {self.folder} has format {saved['format']}, from a later "
                "pymc-maxid. Upgrade the package to continue it."
            )
        return saved

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other processes out of the folder."""
        if self.folder is None:
            yield
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        with _lock(self.folder):
            if self.has_begun() and not self.settings():
                raise _damaged(self.folder / "run.json", "it is missing")
            yield

    def describe(self, settings: dict[str, Any], probes: list[Arrays]) -> None:
        """Record what the run is, in the present format."""
        assert self.folder
        _write(self.folder / "probes.npz", stacked(probes))
        with atomic_path(self.folder / "run.json") as temporary:
            temporary.write_text(json.dumps(settings | {"format": FORMAT}, indent=1), "utf-8")

    def probes(self) -> list[Arrays]:
        assert self.folder
        arrays = _read(self.folder / "probes.npz")
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]

    def chains(self) -> list[int]:
        """The chains that have begun."""
        saved = () if self.folder is None else self.folder.glob("chain-*/state.npz")
        numbers = (path.parent.name.removeprefix("chain-") for path in saved)
        return sorted(int(number) for number in numbers if number.isdecimal())

    def remove(self) -> None:
        """Delete what was written here, and the folder too unless it holds anything else."""
        assert self.folder
        if self.margins.chains():
            self.margins.remove()
        for pattern in _OWN_FILES:
            for path in list(self.folder.glob(pattern)):
                path.unlink()
        for folder in (*self.folder.glob("chain-*"), self.folder):
            with suppress(OSError):
                folder.rmdir()

    def save(self, chain: int, state: Arrays, first_draw: int, draws: Arrays) -> None:
        if self.folder is None:
            return
        folder = self.folder / f"chain-{chain}"
        folder.mkdir(parents=True, exist_ok=True)
        if draws:
            _write(folder / f"draws-{first_draw:08d}.npz", draws)
        _write(folder / "state.npz", state)

    def state(self, chain: int) -> Arrays | None:
        if self.folder is None or not (path := self.folder / f"chain-{chain}/state.npz").exists():
            return None
        return _read(path)

    def draws(self, chain: int, count: int) -> Iterator[tuple[int, Arrays]]:
        """The chain's first `count` draws or more, as batches with their first draw's number."""
        first = 0
        while self.folder is not None and first < count:
            batch = _read(self.folder / f"chain-{chain}/draws-{first:08d}.npz")
            yield first, batch
            first += len(next(iter(batch.values())))
