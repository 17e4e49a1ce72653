"""One writer for each file, and files that appear together or not at all.

A file's lock, and its partial content, are hidden files beside it. Their names begin with
``.pymc-maxid-`` and a checksum of the file's name, so that none can be taken for a user's own.
"""

import errno
import os
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import filelock

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_held: ContextVar[tuple[Path, ...]] = ContextVar("held", default=())
# Within `as_a_set`: each of its files, with the partial file once that is complete.
_waiting: ContextVar[dict[Path, Path | None] | None] = ContextVar("waiting", default=None)


def _prefix(target: Path) -> str:
    return f".pymc-maxid-{zlib.crc32(os.fsencode(target.name)):08x}"


def partial_path(target: Path) -> Path:
    """A new name beside `target`, with its suffix, under which to write it."""
    return target.with_name(f"{_prefix(target)}-{uuid.uuid4().hex[:8]}{target.suffix}")


def _remove_if_empty(folders: Sequence[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


def _remove_lock(path: Path) -> None:
    with suppress(OSError):  # Windows cannot delete a lock that is held
        path.unlink()


def _lock(target: Path, path: Path, stack: ExitStack) -> bool:
    """Hold the lock at `path` until the `stack` closes. False if the file system has none."""
    has_locks = True
    try:
        stack.callback(_remove_if_empty, [above for above in path.parents if not above.exists()])
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            # A lock made of a marker file would outlive a killed job, and bar its own restart.
            stack.enter_context(filelock.FileLock(path, timeout=0, fallback_to_soft=False))
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            has_locks = False
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another process is writing {target}. Wait for it to end, or write somewhere else."
        ) from None
    except OSError as error:
        why = "a file has that name" if error.errno == errno.EEXIST else error.strerror
        raise type(error)(
            f"Cannot write to the folder {target.parent} ({why}). Write somewhere else."
        ) from error
    stack.callback(_remove_lock, path)
    return has_locks


@contextmanager
def claimed(target: Path) -> Iterator[bool]:
    """Keep other writers from `target`, and remove the partial files that a killed one left.

    This proves that its folder can be written to. Folders that are made for it and stay empty are
    removed again. It yields False if the file system has no locks.
    """
    lock = Path(os.path.realpath(target.parent), f"{_prefix(target)}.lock")
    if lock in _held.get():
        yield True
        return
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
    with ExitStack() as stack:
        if has_locks := _lock(target, lock, stack):
            for left in lock.parent.glob(f"{_prefix(target)}-*"):
                left.unlink(missing_ok=True)
        stack.callback(_held.reset, _held.set((*_held.get(), lock)))
        yield has_locks


def publish(partial: Path, target: Path) -> None:
    """Put a complete file in its place: now, or with the rest of its set."""
    if target in (waiting := _waiting.get() or {}):
        waiting[target] = partial.replace(partial_path(target))
    else:
        partial.replace(target)


def _swap(waiting: dict[Path, Path | None]) -> None:
    """All the old files go before a new one comes. This can be repeated if it is cut short."""
    first = next(iter(waiting), None)  # which is replaced in one step, and so is never absent
    for target, partial in reversed(waiting.items()):
        if partial is None or (target != first and partial.exists()):
            target.unlink(missing_ok=True)
    for target, partial in waiting.items():
        if partial and partial.exists():
            partial.replace(target)


@contextmanager
def as_a_set(
    targets: Sequence[Path], make_room: Callable[[], None] | None = None
) -> Iterator[None]:
    """Replace these files together when the block ends, and leave them all as they are if it fails.

    Any that the block does not write is removed, since it belongs to the earlier set. `make_room`
    is called just before that, and may move the earlier files away.
    """
    waiting: dict[Path, Path | None] = dict.fromkeys(targets)
    token = _waiting.set(waiting)
    try:
        yield
        if make_room:
            make_room()
        try:
            _swap(waiting)
        except KeyboardInterrupt:
            _swap(waiting)
            raise
    finally:
        _waiting.reset(token)
        for partial in filter(None, waiting.values()):
            partial.unlink(missing_ok=True)
