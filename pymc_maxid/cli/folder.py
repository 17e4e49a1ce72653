"""A run's folder: its results, its checkpoint, and the command that made them."""

import argparse
import itertools
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import pymc_maxid as mx
from pymc_maxid.cli import arguments
from pymc_maxid.cli.arguments import FILES
from pymc_maxid.data.writing import atomic_path, refuse_to_overwrite
from pymc_maxid.workflow.destinations import refuse_inputs, reserved

if TYPE_CHECKING:
    from pymc_maxid.inference.running.checkpoint import Checkpoint


class Command(NamedTuple):
    """The words after ``pymc-maxid fit``, the folder they were typed in, and later extensions.

    `inputs` are the paths among the words.
    """

    words: list[str]
    typed_in: str
    lengths: dict[str, int]
    inputs: Sequence[str] = ()


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.checkpoint = path, path / "checkpoint"
        self._command = self.checkpoint / "command.json"

    @contextmanager
    def held(self, inputs: Sequence[Any], more: Sequence[str] = ()) -> Iterator[None]:
        """Keep other writers from the results and `more` files, none of which may be an input."""
        refuse_inputs([self.checkpoint], inputs)
        with reserved([self.path / name for name in (*FILES, *more)], inputs, overwrite=True):
            yield

    def results(self, more: Sequence[str] = ()) -> list[str]:
        return [name for name in (*FILES, *more) if os.path.lexists(self.path / name)]

    @property
    def _chains(self) -> "Checkpoint":
        from pymc_maxid.inference.running.checkpoint import Checkpoint  # which loads PyMC

        return Checkpoint(self.checkpoint)

    def has_begun(self) -> bool:
        return self._chains.has_begun()

    @cached_property
    def earlier_fit(self) -> "mx.Fit | None":
        """What fit.nc held when this command began, if it can be read."""
        return _saved_fit(self.path / FILES[0])

    def results_are_the_checkpoints(self) -> bool:
        """Whether the checkpoint holds every draw of fit.nc, so that replacing it loses nothing."""
        if not self.has_begun() or not self.earlier_fit:
            return False
        checkpoint, posterior = self._chains, self.earlier_fit._posterior.draws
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

    def keep_results_unless_within(self, fit: "mx.Fit") -> None:
        """Move the results aside, unless the checkpoint or the new `fit` has their draws."""
        if not self.results() or self.results_are_the_checkpoints():
            return
        if not (
            self.earlier_fit and self.earlier_fit._posterior.draws.equals(fit._posterior.draws)
        ):
            why = f"The results in {self.path} are from an earlier fit, and are kept."
            self.move_aside(why, checkpoint=False)

    def is_unfinished(self, command: Command) -> bool:
        """Whether the results are only those that this run wrote before it was stopped."""
        if FILES[-1] in self.results():
            return False
        if self.has_begun():
            return self.results_are_the_checkpoints()
        with suppress(ValueError):
            return self.command().words == command.words
        return False

    def refusal(self) -> FileExistsError:
        more = f" For more draws of that run, use: pymc-maxid extend {self.path} --draws N"
        return FileExistsError(
            f"{self.path} already holds {', '.join(self.results())}. Choose another --out, or add "
            f"--overwrite.{more if self._command.exists() else ''}"
        )

    def move_aside(self, why: str, *, checkpoint: bool, more: Sequence[str] = ()) -> None:
        """Move the results, and perhaps the checkpoint, into a new folder within this one."""
        places = (self.path / f"replaced-{n}" for n in itertools.count(1))
        aside = next(place for place in places if not os.path.lexists(place))
        aside.mkdir()
        names = [self.checkpoint.name] * checkpoint + self.results(more)
        for name in reversed(names):
            (self.path / name).rename(aside / name)
        print(f"{why}\nMoved {', '.join(names)} to {aside}.", file=sys.stderr, flush=True)

    def remember(self, command: Command) -> None:
        record = command._asdict()
        with suppress(ValueError):  # there is no relative path between Windows drives
            record["relative"] = os.path.relpath(command.typed_in, self.path.resolve())
        self._record(json.dumps(record, indent=1))

    def _record(self, text: str) -> None:
        with atomic_path(self._command) as temporary:
            temporary.write_text(text, "utf-8")

    @contextmanager
    def trying(self, command: Command) -> Iterator[None]:
        """Record a command while it fits. One that fails before its first step leaves no trace."""
        before = self._command.read_text("utf-8", "replace") if self._command.is_file() else None
        # A run that has begun keeps its command until this one proves to be the same run.
        if not self.has_begun():
            self.remember(command)
        try:
            yield
        except Exception:
            if not self.has_begun():
                with suppress(OSError):
                    if before is None:
                        self._command.unlink()
                        self.checkpoint.rmdir()
                    else:
                        self._record(before)
            raise
        self.remember(command)

    def command(self) -> Command:
        """What `remember` was given, allowing for a project that has moved as a whole."""
        try:
            record = json.loads(self._command.read_text("utf-8"))
            command = Command(**{name: record[name] for name in Command._fields if name in record})
        except (OSError, ValueError, TypeError) as error:
            raise ValueError(
                f"{self.path} does not record the command that made it. Give the --out folder of "
                "a fit, or repeat that fit's command with --draws and --overwrite."
            ) from error
        if Path(command.typed_in).is_dir():
            return command
        return command._replace(typed_in=str((self.path / record.get("relative", ".")).resolve()))

    def inputs(self) -> list[Path]:
        """What this run was fitted to, and what `extend` will read again."""
        with suppress(ValueError):
            command = self.command()
            return [Path(command.typed_in, Path(name).expanduser()) for name in command.inputs]
        return []


def _saved_fit(path: Path) -> "mx.Fit | None":
    with suppress(ValueError, OSError):
        return mx.load(path)
    return None


@contextmanager
def writing(args: argparse.Namespace, *outputs: Path | None) -> Iterator[None]:
    """Reserve the files of a command that reads fits. The fits' own data count as its inputs."""
    fits, files = args.fits if "fits" in args else [args.fit], list(filter(None, outputs))
    behind = [path for fit in fits for path in RunFolder(fit.parent).inputs()]
    with reserved(files, [*arguments.inputs(args), *behind], overwrite=True):
        for file in files:
            if file.suffix.lower() == ".nc" and _saved_fit(file):
                raise ValueError(f"{file} is a saved fit, which is kept. Write somewhere else.")
            refuse_to_overwrite(file, args.overwrite)
        yield
