"""One fit, from its arguments to its result."""

import os
import time
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.data.dataset import check_dataset, fingerprint
from pymc_maxid.data.messages import warn
from pymc_maxid.diagnostics.alarms import warn_of_repeats
from pymc_maxid.diagnostics.approximation import Approximation
from pymc_maxid.diagnostics.stability import relative_error
from pymc_maxid.families.family import Family, Lengths
from pymc_maxid.inference.cut.stages import dependence_terms
from pymc_maxid.inference.laplace import method as laplace
from pymc_maxid.inference.laplace.roles import roles_of
from pymc_maxid.inference.running.chains import ONE_AT_A_TIME, STAT, Chains, Job
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.kernels.copula import NEIGHBORS
from pymc_maxid.presets.models import PRESETS, basis_count, build_model, margins_of, preset_name
from pymc_maxid.progress import Report
from pymc_maxid.reading.guard import Guard, check_data, probe_points, warn_of_limits, warn_of_model
from pymc_maxid.reading.model import LARGE, Reading, read_model
from pymc_maxid.reading.variables import Arrays
from pymc_maxid.structure.posterior import Posterior
from pymc_maxid.workflow import derived, resuming
from pymc_maxid.workflow.fit_base import fresh_seed
from pymc_maxid.workflow.memory import check_memory
from pymc_maxid.workflow.result import Fit
from pymc_maxid.workflow.settings import CHAINS, FIXED, Settings, checked, described, versions

DEFAULT_MODEL = "M4"
LONGEST_EXTENSION = 4  # times the default number of draws
_BLOCK = Lengths(1000, 10_000, 30)  # the paper's 40,000 iterations
_LEARNT_BASIS = Lengths(800, 400)  # its functions take long to settle
# On a large network each of its chains stays in one mode, so more chains beat longer ones.
_SHORT, _MANY_CHAINS = Lengths(75, 160), 8
_SMALL = 3000  # values
_LAPLACE_DRAWS = (
    200,
    500,
)  # in each chain: fewer on a large network, where they take time and memory
_LAPLACE_NUMBERS = 1_750_000  # draws in a chain times stations, between those limits
_MOST_STATIONS_FOR_MCMC = 2000  # beyond this it takes too long to be begun unasked
_OF_PM_SAMPLE = ("step", "nuts_sampler", "nuts_sampler_kwargs", "init", "trace", "callback")


class _Outline(NamedTuple):
    """What is known of a preset before it is built, which can take long and much memory."""

    name: str
    family: Family
    n_basis: int | None
    learns_basis: bool
    neighbors: int
    margins_first: bool
    sampler: str = "hmc"
    chosen: tuple[str, ...] = ()


def _preset_outline(data: xr.Dataset, model: str, options: Mapping[str, Any]) -> _Outline:
    name = preset_name(model)
    preset = PRESETS[name]
    return _Outline(
        name,
        preset.family,
        basis_count(data, preset, options.get("n_basis"), options.get("knots")),
        bool(preset.basis and preset.basis.exchangeable),
        options.get("neighbors") or NEIGHBORS,
        preset.margins_first,
        preset.sampler,
        tuple(margins_of(data, preset, options)[1]),
    )


def by_laplace(model: Any, sampler: str | None) -> bool:
    """Whether these arguments of `fit` ask for Laplace's method."""
    if sampler is None and not isinstance(model, pm.Model):
        sampler = PRESETS[preset_name(model)].sampler
    return sampler == "laplace"


def _own_outline(reading: Reading, options: Mapping[str, Any]) -> _Outline:
    if options:
        raise ValueError(f"{list(options)} are options of the presets, not of your own model.")
    neighbors = int(reading.structure.settings.get("neighbors", NEIGHBORS))
    learnt = reading.learnt_field is not None
    return _Outline(resuming.CUSTOM, reading.family, reading.n_basis, learnt, neighbors, False)


def _default_lengths(sampler: str, outline: _Outline, data: xr.Dataset) -> Lengths:
    if sampler == "block":
        return _BLOCK
    if sampler == "laplace":
        return Lengths(int(np.clip(_LAPLACE_NUMBERS // data.sizes["station"], *_LAPLACE_DRAWS)), 0)
    lengths = _LEARNT_BASIS if outline.learns_basis else outline.family.lengths
    if data["maxima"].count() >= _SMALL:
        return lengths
    # Under weak data the curvature varies widely, but steps cost little: take more, and shorter.
    return lengths._replace(thin=2 if outline.learns_basis else 1, target_accept=0.95)


def _takes_short_chains(
    given: Mapping[str, Any], earlier: Mapping[str, Any], outline: _Outline, data: xr.Dataset
) -> bool:
    """Whether the defaults are many short chains. Any choice that suggests long ones ends that."""
    if earlier:
        return bool(earlier.get("short_chains"))
    is_open = given["draws"] is None and given["tune"] is None and given["sampler"] != "block"
    few = given["chains"] in range(_MANY_CHAINS)
    return outline.learns_basis and is_open and not few and int(data["maxima"].count()) >= LARGE


def _settings(
    given: Mapping[str, Any],
    earlier: Mapping[str, Any],
    outline: _Outline,
    data: xr.Dataset,
    short_chains: bool,
) -> Settings:
    """The caller's choices, then those of the run that this one continues, then the defaults."""
    chosen = {name: earlier[name] for name in FIXED if name in earlier}
    chosen |= {name: value for name, value in given.items() if value is not None}
    sampler = chosen.setdefault("sampler", outline.sampler)
    chosen["random_seed"] = fresh_seed(chosen.get("random_seed"))
    lengths = _SHORT if short_chains else _default_lengths(sampler, outline, data)
    chains = _MANY_CHAINS if short_chains else CHAINS
    defaults = {"chains": chains, "margins_first": outline.margins_first, **lengths._asdict()}
    return checked(defaults | chosen)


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
        self._request = options | {
            "initvals": initvals,
            "checkpoint": checkpoint,
            "workers": workers,
        }
        self._asked_model = model
        given = {name: options.pop(name, None) for name in Settings._fields}
        self.data, self.initvals = check_dataset(data), dict(initvals or {})
        self.checkpoint = Checkpoint(checkpoint)
        earlier = resuming.begun(self.checkpoint) if earlier is None else earlier
        own = read_model(model) if isinstance(model, pm.Model) else None
        outline = _own_outline(own, options) if own else _preset_outline(self.data, model, options)
        short_chains = _takes_short_chains(given, earlier, outline, self.data)
        self.chosen = chosen = _settings(given, earlier, outline, self.data, short_chains)
        _warn_of_many_bases(self.data, outline.n_basis)
        self.has_chains = chosen.sampler != "laplace"
        self._outline, self._workers = (
            outline,
            min(workers, chosen.chains if self.has_chains else 1),
        )
        self._check_memory(chosen.draws)

        self._reading = own or read_model(build_model(self.data, outline.name, **options))
        self.model: pm.Model = self._reading.model
        self._guard = self._checked_model()
        self.settings: dict[str, Any] = {
            "data": fingerprint(self.data)[:16],
            "model": outline.name,
            "options": described(options),
            "n_basis": outline.n_basis and int(outline.n_basis),
            **chosen._asdict(),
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
        years, stations = self.data["maxima"].shape
        noise = outline.family.noise.working_bytes(years, stations, outline.neighbors)
        check_memory(self.data, outline.n_basis, noise, settings, self._workers)

    def _checked_model(self) -> Guard:
        reading, free = self._reading, [rv.name for rv in self.model.free_RVs]
        check_data(reading, self.data)
        if not free:
            raise ValueError("The model has no free variable, so there is nothing to fit.")
        if unknown := sorted(set(self.initvals) - set(free)):
            raise ValueError(f"initvals names {unknown}, but the free variables are {free}.")
        if self.chosen.margins_first:
            dependence_terms(reading)
        guard = Guard(reading, density=self.has_chains)
        if self.has_chains:
            guard.check_points(self.data, probe_points(guard.variables, self.initvals))
        else:
            roles_of(reading)
        warn_of_limits(reading)
        return guard

    def execute(self, executor: Executor, report: Report) -> Fit:
        """Make the fit. Where Laplace's method was a default and proves poor, go on by HMC."""
        began = time.monotonic()
        warn_of_repeats(self.data)
        fit = self._sample(executor, report) if self.has_chains else self._approximate(report)
        if isinstance(why := fit, str):
            note = f"Laplace's approximation was poor here, so the fit went on by MCMC. {why}"
            warn_of_model(note)
            again = self._request | {"sampler": "hmc", "random_seed": self.chosen.random_seed}
            with ONE_AT_A_TIME:
                run = Run(self.data, self._asked_model, **again, earlier={"why_mcmc": note})
            fit = run._sample(executor, report)
        assert isinstance(fit, Fit)
        fit.settings["wall_seconds"] = round(time.monotonic() - began, 1)
        return fit

    def _approximate(self, report: Report) -> Fit | str:
        """The fit by Laplace's method, or else why MCMC should take over."""
        resuming.refuse_chains(self.checkpoint)
        chosen, began = self.chosen, time.process_time()
        may_go_on = (
            not self._request.get("sampler")
            and self.data.sizes["station"] <= _MOST_STATIONS_FOR_MCMC
        )
        job = chosen.chains * chosen.draws, chosen.margins_first, chosen.random_seed
        with ONE_AT_A_TIME:
            try:
                found = laplace.draw(
                    self._guard.variables,
                    self.data,
                    self.initvals,
                    *job,
                    self._request["workers"],
                    report,
                )
            except laplace.Failure as error:
                if may_go_on:
                    return str(error)
                raise ValueError(f"Laplace's method failed. {error} Use sampler='hmc'.") from error
            error = relative_error(found.errors, 1.0, len(found.errors))
            check = Approximation(min(error, 1e6), *found.figures)
            if check.problems and may_go_on:
                return " ".join(check.problems)
            shape = chosen.chains, chosen.draws
            arrays = {n: x.reshape(*shape, *x.shape[1:]) for n, x in found.values.items()}
            fit = self._fit(self._guard.variables.record_all(arrays), chosen.draws)
        fit.settings["approximation"] = check._asdict()
        fit.settings["chain_seconds"] = [
            round((time.process_time() - began) / shape[0], 1)
        ] * shape[0]
        return fit

    def _sample(self, executor: Executor, report: Report) -> Fit:
        """Run the chains. If `draws` was left open, go on while more would cure the fit."""
        chosen, draws, why = self.chosen, self.chosen.draws, ""
        limit = draws * (LONGEST_EXTENSION if self.settings["draws_left_open"] else 1)
        with self.checkpoint.claim():
            resuming.enter(self.checkpoint, self.settings, self.model, self.initvals, self._job)
            chains = Chains(self._job, chosen.chains, executor, self.checkpoint, report)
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
        derived.settle(posterior)
        try:
            self._guard.check(posterior)
        except ValueError as error:
            error.add_note("The draws are in this error's attribute `posterior`.")
            vars(error)["posterior"] = posterior.draws
            raise
        settings = self.settings | {"draws": draws, "versions": versions()}
        return Fit(posterior, labelled(stats), settings, self.model)
