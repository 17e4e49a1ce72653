"""A folder that holds a run's chains as far as they have come.

``run.json`` names the format, data, model and settings. Each chain has a folder with its
``state.npz`` and its draws in files named after their first draw. Draws are written before the
state that counts them, and every file atomically, so a kill at any moment leaves a valid run.
"""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from pymc_maxid.data.export import atomic_path
from pymc_maxid.sampling.variables import Arrays

FORMAT = 2  # format 1 differs only in the state of NUTS, whose coordinates no longer exist


class OtherRunError(ValueError):
    """The folder holds a run with other data, another model or other settings."""


def _write(path: Path, arrays: Arrays) -> None:
    try:
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write the checkpoint {path} ({error.strerror}). What was saved before "
            "is intact: make room and repeat the call to continue.",
        ) from error


def _damaged(path: Path, cause: object) -> ValueError:
    return ValueError(
        f"The checkpoint {path} is damaged ({cause}). Restore it from a copy, or delete "
        f"{path.parent} to run that part again."
    )


def _read(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (zipfile.BadZipFile, ValueError, EOFError, FileNotFoundError) as error:
        raise _damaged(path, error) from error


class Checkpoint:
    """Reads and writes chains in a folder; with None for the folder, keeps nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)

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
    def claim(self, settings: dict[str, Any]) -> Iterator[None]:
        """Hold the folder for a run with these settings, refusing another run's."""
        if self.folder is None:
            yield
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.folder / "lock").acquire(timeout=0)
        except filelock.Timeout as error:
            raise ValueError(f"Another process is using the checkpoint {self.folder}.") from error
        with lock:
            saved = self.settings()
            if not saved:
                if any(self.folder.glob("chain-*")):
                    raise _damaged(self.folder / "run.json", "it is missing")
                with atomic_path(self.folder / "run.json") as temporary:
                    temporary.write_text(json.dumps({"format": FORMAT, **settings}, indent=1))
            elif saved["format"] < FORMAT and saved.get("sampler") != "block":
                raise OtherRunError(
                    f"The checkpoint {self.folder} is from an earlier version of NUTS. Finish it "
                    "with the pymc-maxid that began it, choose another folder, or delete it."
                )
            elif differing := [key for key in settings if saved.get(key) != settings[key]]:
                was = "; ".join(f"{k}: {saved.get(k)} there, {settings[k]} here" for k in differing)
                raise OtherRunError(
                    f"The checkpoint {self.folder} is from a run with other "
                    f"{' and '.join(differing)} ({was}). Choose another folder, or delete it."
                )
            yield

    def save(self, chain: int, state: Arrays, first_draw: int, draws: Arrays) -> None:
        if self.folder is None:
            return
        folder = self.folder / f"chain-{chain}"
        folder.mkdir(exist_ok=True)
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
