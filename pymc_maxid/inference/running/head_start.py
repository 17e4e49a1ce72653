"""Work for local workers while the main process is still importing PyMC and building its model."""

import importlib
import pkgutil
from collections.abc import Sequence
from concurrent.futures import Executor


def _prepare(ops: Sequence[str]) -> None:
    importlib.import_module("pymc_maxid.inference.running.chains")
    for name in ops:
        op = pkgutil.resolve_name(f"pymc_maxid.ops.{name}")
        op.kernel.compile(op.kernel_types())


def head_start(pool: Executor, shares: Sequence[Sequence[str]]) -> None:
    """Have each worker load the samplers, and compile the kernels of its share of Ops.

    Ops go by name, such as "field.FieldDensity", so that the caller need not import them. The
    other processes find the code in the disk cache. Nothing waits for this, or fails with it.
    """
    for ops in shares:
        pool.submit(_prepare, ops)
