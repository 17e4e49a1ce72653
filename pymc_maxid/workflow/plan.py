"""The first step of a fit: check what was asked, and choose all that was left open."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import ancestors

from pymc_maxid.data.dataset import check_dataset, fingerprint
from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.inference.cut.stages import Inseparable, cut
from pymc_maxid.inference.laplace.roles import NotLatentGaussian, roles_of
from pymc_maxid.inference.running.checkpoint import Checkpoint
from pymc_maxid.inference.settings import CUSTOM, Settings
from pymc_maxid.model.graph.guard import check_data, warn_of_limits
from pymc_maxid.model.graph.read import Reading, read_model
from pymc_maxid.model.presets.duration_margins import PICK_ONE, checked_durations
from pymc_maxid.model.presets.models import (
    PRESETS,
    basis_count,
    build_model,
    margins_of,
    preset_name,
)
from pymc_maxid.model.structure.status import warn_of_model
from pymc_maxid.screening.errors import without_errors
from pymc_maxid.system.seeds import fresh_seed
from pymc_maxid.workflow import defaults, upgrading
from pymc_maxid.workflow.arguments import FIXED, described, sorted_out, versions
from pymc_maxid.workflow.memory_needs import check_memory, check_size

DEFAULT_MODEL = "levels"
_MOST_STATIONS_FOR_MCMC = 2000  # beyond this it takes too long to be begun unasked


@dataclass(frozen=True)
class Plan:
    """What to fit, and how.

    Attributes
    ----------
    data, reading
        The data without what is left out, and the whole model of them.
    margins, dependence
        The model of each step, or None if that step has nothing to draw. In a joint fit by chains,
        `dependence` is the whole model.
    fallback
        The plan to follow if Laplace's method, which nobody asked for by name, proves poor.
    cores : int
        The local processes that may be used; 0 if the chains run elsewhere.
    """

    data: xr.Dataset
    reading: Reading
    margins: Reading | None
    dependence: Reading | None
    settings: Settings
    initvals: dict[str, Any]
    checkpoint: Checkpoint
    cores: int
    fallback: "Plan | None" = None

    @property
    def workers(self) -> int:
        """The local processes that run chains."""
        return min(self.cores, self.settings.chains if self.settings.has_chains else 1)


def _read_preset(
    data: xr.Dataset, name: str, options: Mapping[str, Any]
) -> tuple[Reading, list[str]]:
    """The model, and a sentence on each choice of its margins."""
    n_basis = basis_count(data, PRESETS[name], options.get("n_basis"), options.get("knots"))
    check_size(data, n_basis)  # building a model can take long, and much memory
    margins, reasons = margins_of(data, PRESETS[name], options)
    # With no formula at all, `build_model` would search the station columns again.
    settled = margins._replace(mu="1") if margins.mu is None else margins
    return read_model(build_model(data, name, **{**options, **settled._asdict()})), reasons


def _read_declared(model: pm.Model, given: xr.Dataset, used: xr.Dataset) -> Reading:
    """The user's model of the `given` data, or a copy of it that observes those `used`."""
    check_data(reading := read_model(model), given)
    if used is given:
        return reading
    copy, name = model.copy(), reading.likelihood.name
    observed = pt.constant(used["maxima"].to_numpy(), name=name)
    del copy.values_to_rvs[copy.rvs_to_values[copy[name]]]
    copy.rvs_to_values[copy[name]], copy.values_to_rvs[observed] = observed, copy[name]
    return read_model(copy)


def _data_to_use(data: xr.Dataset) -> tuple[xr.Dataset, dict[str, str]]:
    used, left_out = without_errors(data)
    listed = some((f"station {station} ({what})" for station, what in left_out.items()), 3)
    keeping = f"If they are right, give {option('keep_suspects', True)}."
    if not used["maxima"].count():
        raise ValueError(f"No value can be trusted: {listed}. Mend the data. {keeping}")
    if left_out:
        warn(f"The fit leaves out values that are provably wrong: {listed}. {keeping}")
    return used, left_out


def _check_model(reading: Reading, data: xr.Dataset, initvals: Mapping[str, Any]) -> None:
    if not (free := [rv.name for rv in reading.model.free_RVs]):
        raise ValueError("The model has no free variable, so there is nothing to fit.")
    if unknown := sorted(set(initvals) - set(free)):
        raise ValueError(f"initvals names {unknown}, but the free variables are {free}.")
    # Gaussian densities at a few more knots than stations do no harm.
    if (n_basis := reading.n_basis or 0) > 3 * (stations := data.sizes["station"]):
        warn(
            f"There are {n_basis} basis functions for {stations} stations. The data cannot tell "
            f"so many apart, and the fit will be slow. Choose an n_basis of at most {stations}."
        )


def _steps(
    reading: Reading, asked: Mapping[str, Any]
) -> tuple[Reading | None, Reading | None, dict[str, Any]]:
    """The models of the margins and of the dependence, and the settings that say how they run."""
    sampler, notes = asked.get("sampler"), []
    margins_first = asked.get("margins_first", sampler != "block")
    margins: Reading | None = reading
    dependence: Reading | None = None
    if reading.family.has_dependence and margins_first:
        try:
            stages = cut(reading)
        except Inseparable as error:
            if "margins_first" in asked or sampler == "laplace":
                raise
            margins_first = False
            notes.append(f"The model is fitted jointly, not margins first. {error.cause}")
            warn_of_model(notes[-1])
        else:
            margins = read_model(stages.margins)
            dependence = read_model(stages.dependence) if stages.dependence.free_RVs else None
            if not stages.margins.free_RVs:
                margins_first, sampler = False, None if sampler == "laplace" else sampler
                notes.append("The margins are fixed, so the fit has only the dependence to draw.")
    if sampler is None and reading.family.has_dependence and not margins_first:
        sampler = "hmc"
    if sampler in (None, "laplace"):
        try:
            roles_of(margins or reading)
        except NotLatentGaussian as error:
            if sampler:
                raise
            notes.append(f"HMC draws the margins, as Laplace's method cannot: {error.cause}.")
        sampler = "hmc" if notes else "laplace"
    if sampler != "laplace" and not margins_first:
        margins, dependence = None, reading
    return margins, dependence, {"sampler": sampler, "margins_first": margins_first, "notes": notes}


def _of_margins_alone(reading: Reading, margins: Reading) -> list[str]:
    """The names of the free variables and deterministics that the first step settles."""
    model = reading.model
    later = {rv for rv in model.free_RVs if rv.name not in margins.model.named_vars}
    named = (*model.free_RVs, *model.deterministics)
    return [v.name for v in named if later.isdisjoint(ancestors([v]))]


def _with_method(plan: Plan, asked: Mapping[str, Any], earlier: Mapping[str, Any]) -> Plan:
    """The `plan` with its steps and their lengths: as `asked`, and otherwise by default."""
    reading = plan.reading
    margins, dependence, method = _steps(reading, asked)
    is_approximate = method["sampler"] == "laplace"
    has_chains = bool(dependence) or not is_approximate
    if has_chains and "duration" in plan.data.dims:
        raise ValueError(f"Several durations are fitted by Laplace's method alone. {PICK_ONE}")
    lengths, chains = defaults.short_chains(method["sampler"])
    # Any choice that suggests long chains ends the default of many short ones.
    is_open = asked.keys().isdisjoint(("draws", "tune")) and asked.get("chains", chains) >= chains
    has_modes = reading.learnt_field is not None and reading.is_large
    short = earlier.get("short_chains", has_modes and is_open and method["sampler"] != "block")
    if not short:
        lengths = defaults.lengths_for(reading, method["sampler"], has_chains)
    usual: dict[str, Any] = lengths._asdict() | {"chains": chains if short else defaults.CHAINS}
    method["notes"] = list(dict.fromkeys([*earlier.get("notes", ()), *method["notes"]]))
    settings = replace(
        plan.settings,
        **usual | dict(asked) | method,
        short_chains=short,
        has_chains=has_chains,
        approximated=_of_margins_alone(reading, margins) if margins and is_approximate else [],
    )
    return replace(plan, margins=margins, dependence=dependence, settings=settings)


def make_plan(
    data: xr.Dataset,
    model: str | pm.Model | None = None,
    *,
    initvals: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    local_cores: int = 1,
    earlier: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Plan:
    """The plan for the arguments of `fit`, where None leaves a setting open.

    Open settings come from `earlier`, those of a run that this one should match, which by default
    is the one in the checkpoint.
    """
    given, options = sorted_out(arguments)
    folder, initvals = Checkpoint(checkpoint), dict(initvals or {})
    earlier = upgrading.checkpoint_settings(folder) if earlier is None else earlier
    usual = dict(earlier.get("defaults", {}))
    unnamed = usual.pop("model", DEFAULT_MODEL)
    model = unnamed if model is None else model
    name = None if isinstance(model, pm.Model) else preset_name(model)
    data = checked_durations(check_dataset(data), name)
    if options and not name:
        raise ValueError(f"{list(options)} are options of the presets, not of your own model.")
    asked = (
        {"keep_suspects": False} | {key: earlier[key] for key in FIXED if key in earlier} | given
    )
    whole, (data, left_out) = data, (data, {}) if asked["keep_suspects"] else _data_to_use(data)
    if name:
        reading, chosen = _read_preset(data, name, usual | options)
    else:
        reading, chosen = _read_declared(model, whole, data), []
    _check_model(reading, data, initvals)

    asked["random_seed"] = fresh_seed(asked.get("random_seed"))
    settings = Settings(
        model=name or CUSTOM,
        data=fingerprint(data)[:16],
        options=described(options),
        n_basis=reading.n_basis,
        draws_left_open="draws" not in given,
        initvals=sorted(initvals),
        continuous=reading.continuous,
        chosen=chosen,
        left_out=left_out,
        cautions=earlier.get("cautions", []),
        versions=versions(),
    )
    undecided = Plan(data, reading, None, None, settings, initvals, folder, local_cores)
    plan = _with_method(undecided, asked, earlier)
    check_memory(data, reading, plan.settings, plan.workers)
    warn_of_limits(reading)
    can_go_on = data.sizes["station"] <= _MOST_STATIONS_FOR_MCMC and "duration" not in data.dims
    if plan.settings.sampler == "laplace" and "sampler" not in asked and can_go_on:
        return replace(plan, fallback=_with_method(undecided, asked | {"sampler": "hmc"}, earlier))
    return plan
