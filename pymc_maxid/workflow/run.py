"""One fit, from its arguments to its result."""

import os
import time
from collections.abc import Mapping
from concurrent.futures import Executor, wait
from contextlib import suppress
from functools import cached_property
from typing import Any

import cloudpickle
import pymc as pm
import xarray as xr

from pymc_maxid.data.dataset import check_dataset, fingerprint
from pymc_maxid.data.messages import warn
from pymc_maxid.diagnostics.alarms import warn_of_repeats
from pymc_maxid.diagnostics.approximation import Approximation
from pymc_maxid.diagnostics.stability import relative_error
from pymc_maxid.inference.cut.stages import cut
from pymc_maxid.inference.laplace import method as laplace
from pymc_maxid.inference.laplace.roles import roles_of
from pymc_maxid.inference.running import head_start
from pymc_maxid.inference.running.chains import ONE_AT_A_TIME, STAT, Chains, Job
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.model.graph.guard import (
    Guard,
    check_data,
    probe_points,
    warn_of_limits,
    warn_of_model,
)
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.model.presets.duration_margins import PICK_ONE, checked_durations, one_duration
from pymc_maxid.model.presets.models import build_model, preset_name
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.system.progress import Report
from pymc_maxid.workflow import derived, resuming
from pymc_maxid.workflow.defaults import (
    laplace_draws,
    most_draws,
    own_outline,
    preset_outline,
    settings_for,
    takes_short_chains,
)
from pymc_maxid.workflow.memory_needs import check_memory
from pymc_maxid.workflow.result import Fit
from pymc_maxid.workflow.settings import CHAINS, Settings, described, versions

DEFAULT_MODEL = "M4"
_MOST_STATIONS_FOR_MCMC = 2000  # beyond this it takes too long to be begun unasked
_OF_PM_SAMPLE = ("step", "nuts_sampler", "nuts_sampler_kwargs", "init", "trace", "callback")


def _warn_of_many_bases(data: xr.Dataset, n_basis: int | None) -> None:
    # Gaussian densities at a few more knots than stations do no harm.
    if n_basis and n_basis > 3 * (stations := data.sizes["station"]):
        warn(
            f"There are {n_basis} basis functions for {stations} stations. The data cannot tell "
            f"so many apart, and the fit will be slow. Choose an n_basis of at most {stations}."
        )


def _refuse_sampler_arguments(options: Mapping[str, Any]) -> None:
    if foreign := [name for name in options if name in _OF_PM_SAMPLE]:
        raise ValueError(
            f"mx.fit runs its own samplers, and takes no {foreign[0]}=. Call pm.sample with it, "
            "then mx.from_idata(data, model, idata) to score, map and save the result."
        )


def _draws_wanted(fit: Fit, draws: int, limit: int) -> int:
    # If the diagnostics fail, the fit must still reach the caller, who is told when it is judged.
    with suppress(Exception):
        return fit.convergence.draws_to_pass(draws, limit) if draws < limit else draws
    return draws


class Run:
    """A checked request for a fit.

    The arguments are those of `fit`, where None leaves a setting open. `workers` counts the local
    processes that will run chains. Open settings come from `earlier`, the settings of a run that
    this one should match, which by default is the one in the checkpoint.
    """

    def __init__(
        self,
        data: xr.Dataset,
        model: str | pm.Model = DEFAULT_MODEL,
        *,
        initvals: Mapping[str, Any] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        workers: int = 1,
        earlier: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        _refuse_sampler_arguments(options)
        self._asked_model, self._asked, self._cores = model, dict(options), workers
        given = {name: options.pop(name, None) for name in Settings._fields}
        name = None if isinstance(model, pm.Model) else preset_name(model)
        self.data, self.initvals = (
            checked_durations(check_dataset(data), name),
            dict(initvals or {}),
        )
        self._folder, self.checkpoint = checkpoint, Checkpoint(checkpoint)
        earlier = resuming.begun(self.checkpoint) if earlier is None else earlier
        own = read_model(model) if isinstance(model, pm.Model) else None
        outline = own_outline(own, options) if own else preset_outline(self.data, model, options)
        short_chains = takes_short_chains(given, earlier, outline, self.data)
        self.chosen = chosen = settings_for(given, earlier, outline, self.data, short_chains)
        _warn_of_many_bases(self.data, outline.n_basis)
        self._is_approximate = chosen.sampler == "laplace"
        is_cut = outline.family.has_dependence and chosen.margins_first
        self.has_chains = is_cut or not self._is_approximate
        if self.has_chains and "duration" in self.data.dims:
            raise ValueError(f"Several durations are fitted by Laplace's method alone. {PICK_ONE}")
        self._outline = outline
        self._workers = min(workers, chosen.chains if self.has_chains else 1)
        self._check_memory(chosen.draws)

        self._reading = own or read_model(build_model(self.data, outline.name, **options))
        self.model: pm.Model = self._reading.model
        self._guard = self._checked_model()
        self.settings: dict[str, Any] = {
            "data": fingerprint(self.data)[:16],
            "model": outline.name,
            "options": described(options),
            "n_basis": outline.n_basis and int(outline.n_basis),
            **self.chosen._asdict(),
            "draws_left_open": given["draws"] is None,
            "short_chains": short_chains,
            "initvals": sorted(self.initvals),
            "continuous": self._reading.continuous,
        }
        self.settings |= {"chosen": list(outline.chosen)} if outline.chosen else {}
        self.settings |= {name: earlier[name] for name in ("why_mcmc",) if name in earlier}

    @cached_property
    def _job(self) -> Job:
        chosen, pickled = self.chosen, cloudpickle.dumps((self.model, self.data, self.initvals))
        fixed = chosen.sampler, chosen.tune, chosen.thin, chosen.target_accept, chosen.random_seed
        return Job(pickled, *fixed, chosen.margins_first, resuming.layout(self.checkpoint))

    def _check_memory(self, draws: int) -> None:
        outline, settings = self._outline, self.chosen._replace(draws=draws)
        years, stations = self.data["maxima"].shape[:2]
        noise = outline.family.noise.working_bytes(years, stations, outline.neighbors)
        check_memory(self.data, outline.n_basis, noise, settings, self._workers)

    def _checked_model(self) -> Guard:
        reading, free = self._reading, [rv.name for rv in self.model.free_RVs]
        check_data(reading, self.data)
        if not free:
            raise ValueError("The model has no free variable, so there is nothing to fit.")
        if unknown := sorted(set(self.initvals) - set(free)):
            raise ValueError(f"initvals names {unknown}, but the free variables are {free}.")
        guard = Guard(reading, density=self.has_chains)
        self._margins, self._sampled = guard.variables, reading
        stages = cut(reading) if self.chosen.margins_first and self.has_chains else None
        if stages and not stages.margins.free_RVs:
            # Fixed margins leave no first stage, and the second is then the whole posterior.
            sampler = "hmc" if self._is_approximate else self.chosen.sampler
            self.chosen = self.chosen._replace(margins_first=False, sampler=sampler)
            self._is_approximate = False
        elif stages:
            self._margins = Variables(stages.margins)
            self._sampled = read_model(stages.dependence) if self._is_approximate else reading
            if self._is_approximate and not stages.dependence.free_RVs:
                raise ValueError("The dependence has nothing free to draw. Use sampler='hmc'.")
        if self._is_approximate:
            roles_of(self._margins.reading)
        warn_of_limits(reading)
        return guard

    def _check_density(self, executor: Executor) -> None:
        """The check that needs the kernels. This process compiles the fields' meanwhile."""
        compiling = []
        if self._workers > 1:
            head_start.wake(executor, self._workers)
            compiling = head_start.compile_kernels(executor, self._sampled)
        with ONE_AT_A_TIME:
            points = probe_points(self._guard.variables, self.initvals)
            wait(compiling)
            self._guard.check_points(self.data, points)

    def execute(self, executor: Executor, report: Report) -> Fit:
        """Make the fit. Where Laplace's method was a default and proves poor, go on by HMC."""
        began = time.monotonic()
        warn_of_repeats(one_duration(self.data))
        try:
            fit = self._sample(executor, report) if self.has_chains else self._approximate(report)
        except laplace.Failure as failure:
            if not self._may_go_on:
                cure = PICK_ONE if "duration" in self.data.dims else "Use sampler='hmc'."
                raise ValueError(f"Laplace's method failed. {failure} {cure}") from None
            fit = self._by_mcmc(str(failure))._sample(executor, report)
        fit.settings["wall_seconds"] = round(time.monotonic() - began, 1)
        return fit

    @property
    def _may_go_on(self) -> bool:
        is_small = self.data.sizes["station"] <= _MOST_STATIONS_FOR_MCMC
        return is_small and not self._asked.get("sampler") and "duration" not in self.data.dims

    def _by_mcmc(self, why: str) -> "Run":
        note = f"Laplace's approximation was poor here, so the fit went on by MCMC. {why}"
        warn_of_model(note)
        again: dict[str, Any] = {"sampler": "hmc", "random_seed": self.chosen.random_seed}
        again |= {"initvals": self.initvals, "checkpoint": self._folder, "workers": self._cores}
        with ONE_AT_A_TIME:
            return Run(
                self.data, self._asked_model, **self._asked | again, earlier={"why_mcmc": note}
            )

    def _draw_margins(self, count: int, report: Report) -> tuple[Arrays, dict[str, Any]]:
        """Draws (draw, ...) by Laplace's method, and the record of its check."""
        job = count, self.chosen.margins_first, self.chosen.random_seed, self._cores
        with ONE_AT_A_TIME:
            found = laplace.draw(self._margins, self.data, self.initvals, *job, report)
        error = relative_error(found.errors, 1.0, len(found.errors))
        check = Approximation(min(error, 1e6), *found.figures)
        if check.problems and self._may_go_on:
            raise laplace.Failure(" ".join(check.problems))
        return found.values, check._asdict()

    def _approximate(self, report: Report) -> Fit:
        resuming.refuse_chains(self.checkpoint)
        chosen, variables, began = self.chosen, self._guard.variables, time.process_time()
        values, check = self._draw_margins(chosen.chains * chosen.draws, report)
        shape = chosen.chains, chosen.draws
        arrays = {name: x.reshape(*shape, *x.shape[1:]) for name, x in values.items()}
        with ONE_AT_A_TIME:
            fit = self._fit(variables.record_all(arrays), chosen.draws)
        seconds = round((time.process_time() - began) / chosen.chains, 1)
        fit.settings["approximation"] = check
        fit.settings["chain_seconds"] = [seconds] * chosen.chains
        return fit

    def _sample(self, executor: Executor, report: Report) -> Fit:
        """Run the chains. If `draws` was left open, go on while more would cure the fit."""
        chosen, draws, why = self.chosen, self.chosen.draws, ""
        limit = most_draws(draws, self.data) if self.settings["draws_left_open"] else draws
        self._check_density(executor)
        with self.checkpoint.claim():
            resuming.enter(self.checkpoint, self.settings, self.model, self.initvals, self._job)
            chains = Chains(self._job, chosen.chains, executor, self.checkpoint, report)
            compiling = chains.compile_side_by_side()
            if self._is_approximate:
                count = max(CHAINS * laplace_draws(self.data), chosen.chains * draws)
                chains.margins, check = self._draw_margins(count, report)
                self.settings["margins_approximation"] = check
            wait(compiling)
            while True:
                arrays = chains.run_to(draws, why)
                with ONE_AT_A_TIME:
                    fit = self._fit(arrays, draws)
                    wanted = _draws_wanted(fit, draws, limit)
                if wanted == draws or not self._has_room_for(wanted):
                    break
                draws, why = wanted, f"extended to {wanted} draws to converge (limit {limit})"
        fit.settings["chain_seconds"] = [round(spent, 1) for spent in chains.seconds]
        return fit

    def _has_room_for(self, draws: int) -> bool:
        try:
            self._check_memory(draws)
        except MemoryError:
            warn(f"The fit stops short of the {draws} draws that it needs, for want of memory.")
            return False
        return True

    def _fit(self, arrays: Arrays, draws: int) -> Fit:
        stats = {n.removeprefix(STAT): x for n, x in arrays.items() if n.startswith(STAT)}
        arrays = {name: x for name, x in arrays.items() if not name.startswith(STAT)}
        arrays = resuming.completed(self.checkpoint, self.model, arrays)
        labelled = self._guard.variables.labelled
        posterior = Posterior(self.data, self._reading.structure, labelled(arrays))
        derived.round_as_restored(posterior)
        try:
            self._guard.check(posterior)
        except ValueError as error:
            error.add_note("The draws are in this error's attribute `posterior`.")
            vars(error)["posterior"] = posterior.draws
            raise
        settings = self.settings | {"draws": draws, "versions": versions()}
        return Fit(posterior, labelled(stats), settings, self.model)
