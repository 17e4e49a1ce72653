"""A run's folder: its results, its checkpoint, and the command that made them."""

import itertools
import json
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pymc_maxid.cli.arguments import FILES
from pymc_maxid.data.writing import atomic_path
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.workflow.result import load


class Command(NamedTuple):
    """The words after ``pymc-maxid fit``, the folder they were typed in, and later extensions."""

    words: list[str]
    typed_in: str
    lengths: dict[str, int]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.checkpoint = path, path / "checkpoint"
        self._command = self.checkpoint / "command.json"

    def results(self) -> list[str]:
        return [name for name in FILES if os.path.lexists(self.path / name)]

    def has_begun(self) -> bool:
        return Checkpoint(self.checkpoint).has_begun()

    def check_writable(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise OSError(
                f"Cannot write to the folder {self.path} ({error.strerror}). Choose another --out."
            ) from error

    def results_are_the_checkpoints(self) -> bool:
        """Whether the checkpoint holds every draw of fit.nc, so that replacing it loses nothing."""
        checkpoint = Checkpoint(self.checkpoint)
        try:
            fit = load(self.path / FILES[0])
        except (ValueError, OSError):
            return False
        posterior = fit.idata.posterior
        count = posterior.sizes["draw"]
        for chain in range(posterior.sizes["chain"]):
            if not (state := checkpoint.state(chain)) or state["kept"] < count:
                return False
            first, batch = next(checkpoint.draws(chain, count))
            shared = [name for name in batch if name in posterior.data_vars]
            pairs = ((posterior[name].values[chain, first], batch[name][0]) for name in shared)
            if not shared or not all(a.shape == b.shape and np.allclose(a, b) for a, b in pairs):
                return False
        return True

    def refuse_to_overwrite(self) -> None:
        """Let only a run that was stopped while it wrote its results write them again."""
        existing = self.results()
        if existing and (FILES[-1] in existing or not self.results_are_the_checkpoints()):
            raise FileExistsError(
                f"{self.path} already holds {', '.join(existing)}. Choose another --out, or add "
                f"--overwrite. For more draws of that run, use: pymc-maxid extend {self.path} "
                "--draws N"
            )

    def move_aside(self, why: str, *, checkpoint: bool) -> None:
        """Move the results, and perhaps the checkpoint, into a new folder within this one."""
        places = (self.path / f"replaced-{n}" for n in itertools.count(1))
        aside = next(place for place in places if not os.path.lexists(place))
        aside.mkdir()
        names = [self.checkpoint.name] * checkpoint + self.results()
        for name in names:
            (self.path / name).rename(aside / name)
        print(f"{why}\nMoved {', '.join(names)} to {aside}.", file=sys.stderr, flush=True)

    def remember(self, command: Command) -> None:
        record = command._asdict()
        with suppress(ValueError):  # there is no relative path between Windows drives
            record["relative"] = os.path.relpath(command.typed_in, self.path.resolve())
        with atomic_path(self._command) as temporary:
            temporary.write_text(json.dumps(record, indent=1), "utf-8")

    def forget_unless_begun(self) -> None:
        """Leave nothing behind of a command that failed before its first step."""
        if not self.has_begun():
            with suppress(OSError):
                self._command.unlink()
                self.checkpoint.rmdir()
                self.path.rmdir()

    def command(self) -> Command:
        """What `remember` was given, allowing for a project that has moved as a whole."""
        try:
            record = json.loads(self._command.read_text("utf-8"))
            command = Command(*(record[name] for name in Command._fields))
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.path} does not record the command that made it. Give the --out folder of "
                "a fit, or repeat that fit's command with --draws and --overwrite."
            ) from error
        if Path(command.typed_in).is_dir():
            return command
        return command._replace(typed_in=str((self.path / record.get("relative", ".")).resolve()))
