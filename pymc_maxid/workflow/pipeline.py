"""From a plan, through the margins and the dependence, to the record of a fit."""

import time
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pymc_maxid.data.messages import warn
from pymc_maxid.inference.draws import STAT, UNWIDENED, under
from pymc_maxid.inference.laplace.method import Failure
from pymc_maxid.inference.running import head_start
from pymc_maxid.inference.running.chains import ONE_AT_A_TIME, compile_sampler
from pymc_maxid.model.graph.guard import Guard, probe_points
from pymc_maxid.model.graph.variables import Arrays
from pymc_maxid.model.presets.duration_margins import PICK_ONE
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.model.structure.status import warn_of_model
from pymc_maxid.system.progress import Report
from pymc_maxid.workflow import derived, resuming
from pymc_maxid.workflow.defaults import most_draws
from pymc_maxid.workflow.memory_needs import check_memory
from pymc_maxid.workflow.plan import Plan
from pymc_maxid.workflow.record import Record
from pymc_maxid.workflow.steps import LaplaceMargins, Steps, job_for, last_stage


def _check_density(plan: Plan, guard: Guard, executor: Executor) -> list[Future]:
    """The check that needs the kernels. The workers go on to compile the last step's sampler."""
    compiling, workers = [], plan.workers * (plan.workers > 1)
    if workers:
        head_start.wake(executor, workers)
        compiling = head_start.compile_kernels(executor, plan.dependence or plan.reading)
    with ONE_AT_A_TIME:
        points = probe_points(guard.variables, plan.initvals)
        wait(compiling)
        guard.check_points(plan.data, points)
        job = job_for(plan, last_stage(plan))
    # An error here is left for the chains to meet and report.
    return [executor.submit(compile_sampler, job) for _ in range(workers)]


def _approximate(plan: Plan, report: Report) -> tuple[Plan, LaplaceMargins | None]:
    """The margins by Laplace's method with its check in the plan, or else the plan's fallback."""
    margins = LaplaceMargins(plan, report)
    try:
        why = " ".join(margins.check.problems)
    except Failure as failure:
        if not plan.fallback:
            cure = PICK_ONE if "duration" in plan.data.dims else "Use sampler='hmc'."
            raise ValueError(f"Laplace's method failed. {failure} {cure}") from None
        why = str(failure)
    if not (why and plan.fallback):
        return replace(plan, settings=replace(plan.settings, approximation=margins.check)), margins
    note = f"Laplace's approximation was poor here, so the fit went on by MCMC. {why}"
    warn_of_model(note)
    return replace(plan.fallback, settings=replace(plan.fallback.settings, notes=[note])), None


def _record(plan: Plan, guard: Guard, arrays: Arrays) -> Record:
    variables, structure = guard.variables, plan.reading.structure
    posterior = Posterior(plan.data, structure, variables.labelled(variables.with_derived(arrays)))
    derived.round_as_restored(posterior)
    try:
        guard.check(posterior)
    except ValueError as error:
        error.add_note("The draws are in this error's attribute `posterior`.")
        vars(error)["posterior"] = posterior.draws
        raise
    unwidened = under(UNWIDENED, arrays)
    if is_whole := bool(unwidened) and not any(np.isnan(x).any() for x in unwidened.values()):
        needed = {n: tensor for n, tensor in variables.derived.items() if n in structure.variables}
        unwidened |= variables.for_each(needed, unwidened)
    return Record(
        posterior,
        variables.labelled(under(STAT, arrays)),
        replace(plan.settings, draws=posterior.shape[1]),
        unwidened=variables.labelled(unwidened) if is_whole else None,
        reading=plan.reading,
    )


def _draws_wanted(plan: Plan, record: Record, limit: int) -> int:
    """More than the `record` has, if they would make it converge and there is room for them."""
    draws = wanted = record.settings.draws
    # If the diagnostics fail, the fit must still reach the caller, who is then told so.
    with suppress(Exception):
        wanted = record.convergence.draws_to_pass(draws, limit) if draws < limit else draws
    try:
        if wanted > draws:
            check_memory(
                plan.data, plan.reading, replace(plan.settings, draws=wanted), plan.workers
            )
    except MemoryError:
        warn(f"The fit stops short of the {wanted} draws that it needs, for want of memory.")
        return draws
    return wanted


def run(plan: Plan, executor: Executor, report: Report) -> Record:
    """Make the fit. If `draws` was left open, its chains go on while more would cure them."""
    began, approximate = time.monotonic(), None
    with ONE_AT_A_TIME:
        guard = Guard(plan.reading, density=plan.settings.has_chains)
    compiling = _check_density(plan, guard, executor) if plan.settings.has_chains else []
    if plan.settings.sampler == "laplace":
        plan, approximate = _approximate(plan, report)
    wait(compiling)
    draws, why = plan.settings.draws, ""
    goes_on = plan.settings.has_chains and plan.settings.draws_left_open
    limit = most_draws(draws, plan.reading) if goes_on else draws
    with resuming.entered(plan):
        steps = Steps(plan, approximate, executor, report)
        while True:
            arrays = steps.run_to(draws, why)
            with ONE_AT_A_TIME:
                record = _record(plan, guard, arrays)
                wanted = _draws_wanted(plan, record, limit)
            if wanted == draws:
                break
            draws, why = wanted, f"extended to {wanted} draws to converge (limit {limit})"
    seconds = round(time.monotonic() - began, 1)
    record.settings = replace(record.settings, chain_seconds=steps.seconds, wall_seconds=seconds)
    return record
