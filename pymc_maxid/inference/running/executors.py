"""Where chains run: this process, local processes, or a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

import loky
import psutil

from pymc_maxid.system.memory import collect_garbage_seldom

# Each gradient allocates and frees the same megabytes. Left to itself, glibc returns them to the
# system every time, and faulting them back in takes longer than some of the arithmetic.
_KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


class InProcess(Executor):
    """Runs each task at once, in the caller."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class _OnDask(Executor):
    """A Dask client's executor, which can still be asked about the cluster."""

    def __init__(self, client: Any) -> None:
        self.client, self._executor = client, client.get_executor(pure=False)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        return self._executor.submit(fn, *args, **kwargs)


def core_count(cores: int | None) -> int:
    if cores is not None and cores < 1:
        raise ValueError(f"cores must be at least 1, not {cores}.")
    return cores or loky.cpu_count()


@contextmanager
def open_executor(executor: Any, workers: int) -> Iterator[Executor]:
    """The executor that a user's argument stands for.

    None gives `workers` local processes, or this process for one. A string is the address of a
    Dask scheduler. A Dask client or any `concurrent.futures.Executor` is used as it is, and
    left open.
    """
    if isinstance(executor, str):
        try:
            from distributed import Client
        except ImportError as error:
            raise ValueError(
                "A scheduler needs Dask: install the package's [dask] extra."
            ) from error
        with Client(executor, set_as_default=False) as client:
            yield _OnDask(client)
    elif hasattr(executor, "get_executor"):
        yield _OnDask(executor)
    elif executor is not None:
        yield executor
    elif workers == 1:
        yield InProcess()
    else:
        with open_workers(workers) as pool:
            yield pool


@contextmanager
def open_workers(count: int) -> Iterator[Executor]:
    """Local processes, which start with the first task and are killed at the end."""
    # A worker grows by the models that it compiles, which loky takes for a leak. It starts
    # another between two tasks, and nothing is lost.
    warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
    # loky, unlike multiprocessing, needs no `if __name__ == "__main__"` in the user's script.
    pool = loky.ProcessPoolExecutor(count, initializer=_start_worker, env=_KEEP_FREED_MEMORY)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker() -> None:
    collect_garbage_seldom()
    _follow_parent()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = psutil.Process().parent()

    def watch() -> None:
        while parent is not None and parent.is_running() and os.getppid() == parent.pid:
            time.sleep(1.0)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def worker_count(executor: Executor, otherwise: int) -> int:
    """How many tasks can run at once: a Dask cluster's workers now, if there are more."""
    on_cluster = len(executor.client.nthreads()) if isinstance(executor, _OnDask) else 0
    return max(on_cluster, otherwise)
