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
from typing import Any, Protocol

import cloudpickle
import numpy as np
import pymc as pm
import pytensor

from pymc_maxid.inference.block.block_chain import BlockChain
from pymc_maxid.inference.cut.margins_first import MarginsFirstChain, margins_tune
from pymc_maxid.inference.cut.supplied import SuppliedMarginsChain, share_of
from pymc_maxid.inference.density.target import Layout, Target
from pymc_maxid.inference.hmc.gradient_chain import GradientChain
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.model.graph.variables import Arrays
from pymc_maxid.system.progress import Report
from pymc_maxid.system.threads import one_thread

STAT = "stat:"  # marks the sampler's statistics among the draws
_TASK_SECONDS = (4.0, 30.0)
# A compiled model has one set of buffers, and PyTensor's compiler is not thread-safe.
ONE_AT_A_TIME = threading.RLock()


class Sampler[S](Protocol):
    """A Markov chain whose whole state is one record, which counts its ``iteration``."""

    def start(self, rng: np.random.Generator) -> S:
        """The first state."""

    def advance(self, state: S, rng: np.random.Generator) -> tuple[S, Arrays, Arrays]:
        """The state a few iterations on, with the draws kept meanwhile and their statistics."""

    def pack(self, state: S) -> Arrays:
        """The state as named arrays, one of them ``iteration``, for a checkpoint."""

    def unpack(self, arrays: Arrays) -> S:
        """The inverse of `pack`."""


@dataclass(frozen=True)
class Job:
    """What a worker needs to run any chain of one fit."""

    pickled_model: bytes  # the model, its data and its initial values
    sampler: str
    tune: int
    thin: int
    target_accept: float
    seed: int
    margins_first: bool = False
    layout: Layout | None = None

    @property
    def tunes_margins(self) -> bool:
        """Whether the chains move the margins as a stage of their own."""
        return self.margins_first and self.sampler != "laplace"

    @property
    def warm_up(self) -> int:
        """The iterations before the first draw."""
        return self.tune + (margins_tune(self.tune) if self.tunes_margins else 0)


@lru_cache(maxsize=8)
def _sampler(job: Job) -> Sampler:
    def chain(model: pm.Model, initvals: Mapping[str, Any]) -> Sampler:
        lengths, one_by_one = (job.tune, job.thin), job.margins_first
        if job.sampler == "block":
            return BlockChain(model, initvals, *lengths, one_by_one)
        target = Target(model, layout=job.layout)
        return GradientChain(target, initvals, job.sampler, *lengths, job.target_accept, one_by_one)

    model, data, initvals = cloudpickle.loads(job.pickled_model)
    if not job.margins_first:
        return chain(model, initvals)
    if not job.tunes_margins:
        return SuppliedMarginsChain(read_model(model), initvals, job.tune, job.thin, chain)
    settings = job.tune, job.thin, job.target_accept
    return MarginsFirstChain(read_model(model), data, initvals, *settings, chain)


@contextmanager
def _repeatable() -> Iterator[None]:
    # Fast-math would let the last digits, and so the draws, depend on what was compiled before.
    with ONE_AT_A_TIME, one_thread(), pytensor.config.change_flags(numba__fastmath=False):
        yield


def log_density(job: Job, state: Arrays) -> float:
    """The ``lp`` of a saved state of HMC or NUTS, under the job's model."""
    with _repeatable():
        sampler = _sampler(job)
        assert isinstance(sampler, GradientChain)
        return sampler.log_density(sampler.unpack(state))


def _compile_stage(job: Job, stage: int) -> None:
    with _repeatable(), np.errstate(all="ignore"):
        sampler = _sampler(job)
        assert isinstance(sampler, MarginsFirstChain | SuppliedMarginsChain)
        chain = sampler.dependence.sampler if stage else sampler.margins
        if isinstance(chain, GradientChain):
            chain.target.logp_and_gradient(np.zeros(chain.target.size))


def _run_task(
    job: Job, chain: int, state: Arrays | None, wanted: int, margins: Arrays
) -> tuple[Arrays, Arrays]:
    with _repeatable():
        asked = time.monotonic()
        sampler, began = _sampler(job), time.monotonic()
        if isinstance(sampler, SuppliedMarginsChain):
            sampler.margins = margins
        # A worker that had to rebuild the sampler makes that worth its while.
        allowed = np.clip(20.0 * (began - asked), *_TASK_SECONDS)
        if state is None:
            first = sampler.start(np.random.default_rng([job.seed, chain]))
            return {**sampler.pack(first), "kept": np.array(0), "seconds": np.array(0.0)}, {}
        batches, kept, current = [], int(state["kept"]), sampler.unpack(state)
        # Processor time, which other work on the machine does not inflate.
        offset = float(state["seconds"]) - time.process_time()
        while kept < wanted and time.monotonic() - began < allowed:
            rng = np.random.default_rng([job.seed, chain, 1 + current.iteration])
            current, draws, stats = sampler.advance(current, rng)
            if draws:
                batches.append(draws | {STAT + name: values for name, values in stats.items()})
                kept += len(next(iter(draws.values())))
    state = {
        **sampler.pack(current),
        "kept": np.array(kept),
        "seconds": np.array(offset + time.process_time()),
    }
    return state, {n: np.concatenate([b[n] for b in batches]) for n in (batches or [{}])[0]}


class Chains:
    """The chains of one fit, which can be asked for more draws than they have.

    Attributes
    ----------
    seconds : list of float
        Each chain's processor time so far.
    margins : dict
        Draws (draw, ...) of the margins' free variables, if the chains do not make their own.
    """

    def __init__(
        self, job: Job, chains: int, executor: Executor, checkpoint: Checkpoint, report: Report
    ) -> None:
        self._job, self._executor, self._checkpoint, self._report = (
            job,
            executor,
            checkpoint,
            report,
        )
        self._states = [checkpoint.state(chain) for chain in range(chains)]
        self._arrays: Arrays = {}
        self.margins: Arrays = {}
        self._draws = 0
        # A task may make a few draws too many. Each chain's last batch keeps them for later.
        self._latest: dict[int, tuple[int, Arrays]] = {}

    @property
    def seconds(self) -> list[float]:
        return [float(state["seconds"]) if state else 0.0 for state in self._states]

    def _kept(self, chain: int) -> int:
        return int(state["kept"]) if (state := self._states[chain]) else 0

    def _collect(self, chain: int, first: int, batch: Arrays) -> None:
        for name, values in batch.items():
            if name not in self._arrays:
                shape = (len(self._states), self._draws, *values.shape[1:])
                self._arrays[name] = np.zeros(shape, values.dtype)
            self._arrays[name][chain, first : first + len(values)] = values[: self._draws - first]
            self._latest[chain] = first, batch

    def _make_room(self, draws: int) -> None:
        more, self._draws = draws - self._draws, draws
        for name, array in self._arrays.items():
            self._arrays[name] = np.pad(array, [(0, 0), (0, more)] + [(0, 0)] * (array.ndim - 2))
        for chain, latest in list(self._latest.items()):
            self._collect(chain, *latest)
        for chain in range(len(self._states)):
            for first, batch in self._checkpoint.draws(chain, min(self._kept(chain), draws)):
                self._collect(chain, first, batch)

    def _show(self, chain: int, why: str) -> None:
        state, job = self._states[chain], self._job
        done, total = int(state["iteration"]) if state else 0, job.warm_up + self._draws * job.thin
        note = "compiling" if state is None else "tuning" if done < job.warm_up else ""
        if job.tunes_margins and state is not None and done < margins_tune(job.tune):
            note = "tuning the margins"
        if note == "" and STAT + "diverging" in self._arrays:
            note = f"{self._arrays[STAT + 'diverging'][chain].sum()} divergences"
        self._report(
            f"chain {chain}", min(done, total), total, "; ".join(filter(None, (note, why)))
        )

    def compile_side_by_side(self) -> list[Future]:
        """Have two workers compile a stage each, so that each then finds the other's on disk.

        Beside Laplace's method there is one stage, which both compile. An error here is left for
        the chains to meet and report.
        """
        if not self._job.margins_first or len(self._states) == 1 or any(self._states):
            return []
        for chain in range(len(self._states)):
            self._report(f"chain {chain}", 0, self._job.warm_up, "compiling")
        stages = (1, 0) if self._job.tunes_margins else (1, 1)
        return [self._executor.submit(_compile_stage, self._job, stage) for stage in stages]

    def run_to(self, draws: int, why: str = "") -> Arrays:
        """Arrays (chain, draw, ...) of variables and statistics. `why` shows in the progress."""
        self._make_room(draws)
        running: dict[Future, int] = {}

        def go_on(chain: int) -> None:
            self._show(chain, why)
            if self._kept(chain) < draws:
                margins = share_of(self.margins, chain, draws)
                task = _run_task, self._job, chain, self._states[chain], draws, margins
                running[self._executor.submit(*task)] = chain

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
