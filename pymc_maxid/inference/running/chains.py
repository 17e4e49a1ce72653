"""Chains run as short tasks that hand back their whole state.

So workers need no shared disk and may be lost, the caller can save as it goes, and the draws
depend on the seed alone, not on where or in how many sittings they were made.
"""

import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, Protocol

import cloudpickle
import numpy as np
import pymc as pm
import pytensor

from pymc_maxid.inference.block.chain import BlockChain
from pymc_maxid.inference.cut.margins_chain import MarginsChain
from pymc_maxid.inference.cut.nested_chain import NestedChain
from pymc_maxid.inference.draws import STAT, prefixed
from pymc_maxid.inference.hmc.gradient_chain import GradientChain
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.model.graph.variables import Arrays
from pymc_maxid.system.progress import Report
from pymc_maxid.system.threads import one_thread

type Stage = Literal["joint", "margins", "dependence"]

_TASK_SECONDS = (4.0, 30.0)
# A compiled model has one set of buffers, and PyTensor's compiler is not thread-safe.
ONE_AT_A_TIME = threading.RLock()


class Sampler[S](Protocol):
    """A Markov chain whose whole state is one record, which counts its ``iteration``."""

    def start(self, rng: np.random.Generator, initvals: Mapping[str, Any]) -> S:
        """The first state, near those of the `initvals` that are this sampler's variables."""

    def advance(self, state: S, rng: np.random.Generator) -> tuple[S, Arrays, Arrays]:
        """The state a few iterations on, with the draws kept meanwhile and their statistics."""

    def pack(self, state: S) -> Arrays:
        """The state as named arrays, one of them ``iteration``, for a checkpoint."""

    def unpack(self, arrays: Arrays) -> S:
        """The inverse of `pack`."""


@dataclass(frozen=True)
class Job:
    """What a worker needs to run any chain of one stage of a fit."""

    stage: Stage
    pickled_model: bytes  # the model and its data
    sampler: str
    tune: int
    thin: int
    target_accept: float
    seed: int

    def generator(self, chain: int, step: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, chain, step, self.stage == "margins"])


@lru_cache(maxsize=8)
def _sampler(job: Job) -> Any:
    model, data = cloudpickle.loads(job.pickled_model)
    settings = {name: getattr(job, name) for name in ("sampler", "tune", "thin", "target_accept")}
    is_nested = job.stage == "dependence"

    def chain(model: pm.Model) -> Sampler:
        if job.sampler == "block":
            return BlockChain(model, job.tune, job.thin, one_by_one=is_nested)
        return GradientChain(model, **settings, one_by_one=is_nested)

    if job.stage == "margins":
        return MarginsChain(model, data, **settings)
    return NestedChain(model, chain) if is_nested else chain(model)


@contextmanager
def _repeatable() -> Iterator[None]:
    # Fast-math would let the last digits, and so the draws, depend on what was compiled before.
    with ONE_AT_A_TIME, one_thread(), pytensor.config.change_flags(numba__fastmath=False):
        yield


def compile_sampler(job: Job) -> None:
    """Have the sampler ready for this process's first task."""
    with _repeatable(), np.errstate(all="ignore"):
        chain = _sampler(job)
        if target := getattr(getattr(chain, "sampler", chain), "target", None):
            target.logp_and_gradient(np.zeros(target.size))


def _run_task(
    job: Job, chain: int, state: Arrays, wanted: int, initvals: Mapping[str, Any], margins: Arrays
) -> tuple[Arrays, Arrays]:
    """The chain's next state, and the draws on the way. `margins` are those of its next draws."""
    with _repeatable():
        asked = time.monotonic()
        sampler: Sampler = _sampler(job).given(margins) if margins else _sampler(job)
        began = time.monotonic()
        if "iteration" not in state:
            return state | sampler.pack(sampler.start(job.generator(chain, 0), initvals)), {}
        # A worker that had to rebuild the sampler makes that worth its while.
        allowed = np.clip(20.0 * (began - asked), *_TASK_SECONDS)
        batches, kept, current = [], int(state["kept"]), sampler.unpack(state)
        # Processor time, which other work on the machine does not inflate.
        offset = float(state["seconds"]) - time.process_time()
        while kept < wanted and time.monotonic() - began < allowed:
            rng = job.generator(chain, 1 + current.iteration)
            current, draws, stats = sampler.advance(current, rng)
            if draws:
                batches.append(draws | prefixed(STAT, stats))
                kept += len(next(iter(draws.values())))
    counts = {"kept": np.array(kept), "seconds": np.array(offset + time.process_time())}
    joined = {n: np.concatenate([b[n] for b in batches]) for n in (batches or [{}])[0]}
    return sampler.pack(current) | counts, joined


class Chains:
    """The chains of one stage of a fit, which can be asked for more draws than they have.

    A chain whose state holds only its counts, ``kept`` and ``seconds``, tunes from the start. It
    begins at its last draw if it has one.
    """

    def __init__(
        self,
        job: Job,
        chains: int,
        initvals: Mapping[str, Any],
        executor: Executor,
        checkpoint: Checkpoint,
        report: Report,
    ) -> None:
        self._job, self._initvals, self._executor = job, initvals, executor
        self._checkpoint, self._report = checkpoint, report
        unbegun = {"kept": np.array(0), "seconds": np.array(0.0)}
        self._states = [checkpoint.state(chain) or unbegun for chain in range(chains)]
        self._arrays: Arrays = {}
        self._draws = 0
        # A task may make a few draws too many. Each chain's last batch keeps them for later.
        self._latest: dict[int, tuple[int, Arrays]] = {}

    @property
    def seconds(self) -> np.ndarray:
        """Each chain's processor time so far."""
        return np.array([state["seconds"] for state in self._states])

    def _kept(self, chain: int) -> int:
        return int(self._states[chain]["kept"])

    def _collect(self, chain: int, first: int, batch: Arrays) -> None:
        for name, values in batch.items():
            if name not in self._arrays:
                self._arrays[name] = _blank((len(self._states), self._draws), values)
            self._arrays[name][chain, first : first + len(values)] = values[: self._draws - first]
            self._latest[chain] = first, batch

    def _make_room(self, draws: int) -> None:
        more, self._draws = (len(self._states), draws - self._draws), draws
        for name, array in self._arrays.items():
            self._arrays[name] = np.concatenate([array, _blank(more, array[0])], axis=1)
        for chain, latest in list(self._latest.items()):
            self._collect(chain, *latest)
        for chain in range(len(self._states)):
            for first, batch in self._checkpoint.draws(chain, min(self._kept(chain), draws)):
                self._collect(chain, first, batch)

    def _show(self, chain: int, why: str) -> None:
        state, job = self._states[chain], self._job
        tuned = min(int(state.get("iteration", 0)), job.tune)
        note = "compiling" if "iteration" not in state else "tuning" if tuned < job.tune else ""
        if note == "" and STAT + "diverging" in self._arrays:
            note = f"{self._arrays[STAT + 'diverging'][chain].sum()} divergences"
        self._report(
            f"{'margins, ' * (job.stage == 'margins')}chain {chain}",
            tuned + min(self._kept(chain), self._draws) * job.thin,
            job.tune + self._draws * job.thin,
            "; ".join(filter(None, (note, why))),
        )

    def _submit(self, chain: int, margins: Arrays) -> Future:
        state, kept, initvals = self._states[chain], self._kept(chain), self._initvals
        if kept and "iteration" not in state:
            initvals = {name: x[chain, kept - 1] for name, x in self._arrays.items()}
        ahead = {name: x[chain, kept:] for name, x in margins.items()}
        task = self._job, chain, state, self._draws, initvals, ahead
        return self._executor.submit(_run_task, *task)

    def run_to(self, draws: int, margins: Arrays, why: str = "") -> Arrays:
        """Arrays (chain, draw, ...) of variables and statistics.

        The dependence is given `margins` of that form, and other stages none. `why` shows in the
        progress.
        """
        self._make_room(draws)
        running: dict[Future, int] = {}

        def go_on(chain: int) -> None:
            self._show(chain, why)
            if self._kept(chain) < draws:
                running[self._submit(chain, margins)] = chain

        try:
            for chain in range(len(self._states)):
                go_on(chain)
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    chain = running.pop(future)
                    first, (state, batch) = self._kept(chain), future.result()
                    self._checkpoint.save(chain, state, first, batch)
                    self._states[chain] = state
                    self._collect(chain, first, batch)
                    go_on(chain)
        finally:
            for future in running:
                future.cancel()
        return dict(self._arrays)


def _blank(shape: tuple[int, int], batch: np.ndarray) -> np.ndarray:
    """Room for so many chains and draws like those of a `batch`, marked as missing."""
    missing = np.nan if batch.dtype.kind == "f" else 0
    return np.full((*shape, *batch.shape[1:]), missing, batch.dtype)
