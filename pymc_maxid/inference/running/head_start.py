"""Work for local workers while the main process is still checking its model."""

import importlib
from collections.abc import Iterator
from concurrent.futures import Executor, Future

import numpy as np
import pymc as pm
from pytensor.graph.traversal import toposort

from pymc_maxid.kernels.block_moves import update_coefficients
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.kernels.jit import is_on_disk
from pymc_maxid.kernels.maxid import log_mixture
from pymc_maxid.model.graph.read import Reading
from pymc_maxid.ops.base import KernelOp


def _load_samplers() -> None:
    importlib.import_module("pymc_maxid.inference.running.chains")


def _compile(ops: list[type[KernelOp]]) -> None:
    for op in ops:
        op.kernel.compile(op.kernel_types())


def _compile_jumps() -> None:
    """The kernels of `moves.coefficients`, by calling them on one value."""
    one = np.ones((1, 1))
    draw_logs(np.random.default_rng(0), 0.5, 1.0, 1)
    update_coefficients(log_mixture(one, one, 0.5), one, one, 0.5, one, one)


def _ops_of(model: pm.Model) -> Iterator[type[KernelOp]]:
    """Those of the log-density and its gradient. The likelihood's take longest, and come first."""
    for term in model.logp([*model.observed_RVs, *model.free_RVs], sum=False):
        for node in reversed(list(toposort([term]))):
            if isinstance(node.op, KernelOp):
                yield from (type(op) for op in (node.op, node.op.gradient) if op)


def wake(pool: Executor, workers: int) -> None:
    """Have the workers start, and import PyMC."""
    for _ in range(workers):
        pool.submit(_load_samplers)


def compile_kernels(pool: Executor, reading: Reading) -> list[Future]:
    """Have the workers compile those of a model's kernels that are not yet in the disk cache.

    An error is left for whoever needs the kernel to meet and report.
    """
    # The kernels of one module share much of their code, which each process compiles once.
    by_module: dict[str, list[type[KernelOp]]] = {}
    for op in dict.fromkeys(_ops_of(reading.model)):
        if not is_on_disk(op.kernel):
            by_module.setdefault(op.kernel.__module__, []).append(op)
    compiling = [pool.submit(_compile, ops) for ops in by_module.values()]
    if reading.coefficients and not is_on_disk(update_coefficients):
        compiling.append(pool.submit(_compile_jumps))
    return compiling
