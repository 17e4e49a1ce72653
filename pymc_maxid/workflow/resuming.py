"""Whether a checkpoint or a saved fit holds the run that is asked for, and if not, what differs."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm

from pymc_maxid.inference.density.target import Layout
from pymc_maxid.inference.running.chains import ONE_AT_A_TIME, STAT, Job, log_density
from pymc_maxid.inference.running.checkpoint import FORMAT, Checkpoint, OtherRunError
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.workflow.identity import Probing
from pymc_maxid.workflow.result import Fit
from pymc_maxid.workflow.settings import FIXED, described

type Record = Mapping[str, Any]

CUSTOM = "custom model"
_JOINT: dict[str, Any] = {"margins_first": False}  # runs that predate the choice
_LP_TOLERANCE = 1e-3  # nats; it allows for the samplers' approximation of the margins


def _changed(there: Record, here: Record, names: Iterable[str]) -> list[str]:
    def shown(value: Any) -> str:
        text = "not given" if value is None else str(value)
        return text if len(text) <= 60 else f"{text[:57]}..."

    return [
        f"{name}: {shown(there.get(name))} there, {shown(here.get(name))} here"
        for name in names
        if there.get(name) != here.get(name)
    ]


def _other(there: Record, here: Record, names: Iterable[str]) -> list[str]:
    sizes = _changed(there, here, [name for name in ("stations", "years") if name in there])
    differing = []
    if there["data"] != here["data"]:
        differing.append(f"other data ({'; '.join(sizes) or 'values, ids or coordinates'})")
    return differing + [f"other {change}" for change in _changed(there, here, names)]


def _other_model(there: Record, here: Record, terms: list[str]) -> list[str]:
    """The difference in the caller's words if they show it, and otherwise in the model's."""
    if not terms:
        return []
    changes = _changed(there, here, ["model"])
    if not changes and "options" in there:
        changes = _changed(there["options"], here["options"], there["options"] | here["options"])
    return [f"another model ({'; '.join(changes) or 'it differs in ' + ', '.join(terms)})"]


def _unlike_draw(probing: Probing, draw: Arrays) -> list[str]:
    """What shows that `draw`, with its deterministics, did not come from this model."""
    # A draw does not say which of its variables were free, but all of the model's must be there.
    probe = {rv.name: draw[rv.name] for rv in probing.model.free_RVs if rv.name in draw}
    if problems := probing.misfits(probe) or probing.impossible(probe):
        return problems
    return [
        name
        for name, own in probing.deterministics(probe).items()
        if (kept := draw.get(name, own)).shape != own.shape
        or not np.allclose(kept, own, rtol=1e-7, atol=1e-12, equal_nan=True)
    ]


def _warn_unverified(what: str) -> None:
    warnings.warn(
        f"{what} is from an earlier pymc-maxid, which kept too little to check every prior. Its "
        "draws suit this model, and are used. If you have changed a prior since, start afresh.",
        stacklevel=2,
    )


def _unlike_state(probing: Probing, state: Arrays, job: Job) -> list[str]:
    """Whether a chain that has kept no draws yet can go on under this model."""
    if job.sampler == "block":
        values = {k.removeprefix("value:"): v for k, v in state.items() if k.startswith("value:")}
        return probing.misfits(values) or probing.impossible(values)
    return [] if np.isfinite(log_density(job, state)) else ["its free variables"]


def _unlike_chains(checkpoint: Checkpoint, probing: Probing, job: Job) -> list[str]:
    """Check a checkpoint that has no signature against what its chains hold.

    The last draw of HMC or NUTS has its log-density, which settles the matter. A chain that is
    still tuning has no draws to confuse.
    """
    unverified = False
    for chain in checkpoint.chains():
        state = checkpoint.state(chain)
        assert state
        if problems := _unlike_state(probing, state, job):
            return problems
        for first, batch in checkpoint.draws(chain, kept := int(state["kept"])):
            last = {name: values[: kept - first][-1] for name, values in batch.items()}
            if problems := _unlike_draw(probing, last):
                return problems
        if kept and job.sampler == "block":
            unverified = True
        elif kept and abs(log_density(job, state) - last[STAT + "lp"]) > _LP_TOLERANCE:
            return ["its priors or its likelihood"]
    if unverified:
        _warn_unverified(f"The checkpoint {checkpoint.folder}")
    return []


def begun(checkpoint: Checkpoint) -> dict[str, Any]:
    """The settings of the checkpoint's run; empty unless one of its chains has begun.

    ``first_format`` is the format that the run began in, which fixes what its preset meant.
    """
    if not (saved := checkpoint.settings()) or not checkpoint.chains():
        return {}
    if saved["format"] == 1 and saved.get("sampler") != "block":
        raise OtherRunError(
            f"The checkpoint {checkpoint.folder} is from an earlier version of NUTS.",
            "Finish it with the pymc-maxid that began it, or choose another folder.",
        )
    saved = _JOINT | saved
    if saved["format"] < 3:  # the name was followed by a hash of the graph
        saved |= {"model": saved["model"].rpartition(" ")[0], "first_format": saved["format"]}
    return saved


def refuse_chains(checkpoint: Checkpoint) -> None:
    """Laplace's method keeps no checkpoint, and must not pass for the run that a folder holds."""
    if there := begun(checkpoint):
        raise OtherRunError(
            f"The checkpoint {checkpoint.folder} is from a run with sampler={there['sampler']!r}.",
            "Repeat its arguments, or choose another folder.",
        )


def layout(checkpoint: Checkpoint) -> Layout:
    """The layout of the vectors in the checkpoint's states."""
    if begun(checkpoint).get("first_format", FORMAT) == FORMAT:
        return Layout()
    state = checkpoint.state(checkpoint.chains()[0]) or {}
    return Layout(format_2=True, pinned=any(key.startswith("pin:") for key in state))


def _model_differences(
    checkpoint: Checkpoint, there: Record, here: Record, probing: Probing, job: Job
) -> list[str]:
    if "signature" not in there:
        renamed = CUSTOM not in (there["model"], here["model"]) and there["model"] != here["model"]
        terms = ["its name"] if renamed else _unlike_chains(checkpoint, probing, job)
        return _other_model(there, here, terms)
    terms = probing.differences(checkpoint.probes(), there["signature"])
    # A chain's state is laid out by the free variables' order and transforms.
    return _other_model(there, here, terms) or _other(there, here, ["variables", "initvals"])


def enter(
    checkpoint: Checkpoint, settings: Record, model: pm.Model, initvals: Record, job: Job
) -> None:
    """Mark a new checkpoint as this run's, or refuse one that holds another run."""
    if checkpoint.folder is None:
        return
    there, checkpoint.omitted = begun(checkpoint), {d.name for d in model.deterministics}
    here = {name: settings[name] for name in ("data", "model", "options", "short_chains", *FIXED)}
    here |= {name: settings[name] for name in ("why_mcmc",) if name in settings}
    here |= {f"{dim}s": len(model.coords.get(dim) or ()) for dim in ("station", "year")}
    here |= {"variables": [v.name for v in model.value_vars], "initvals": described(initvals)}
    with ONE_AT_A_TIME:
        probing = Probing(model)
        if there:
            differing = _other(there, here, FIXED)
            if there["data"] == here["data"] and ("signature" in there or not differing):
                differing = _model_differences(checkpoint, there, here, probing, job) + differing
            if differing:
                raise OtherRunError(
                    f"The checkpoint {checkpoint.folder} is from a run with "
                    f"{'; '.join(differing)}.",
                    "Repeat its arguments, or choose another folder.",
                )
        if "signature" not in there:
            probes = probing.probes(initvals)
            here |= {"first_format": there.get("first_format", FORMAT)}
            checkpoint.describe(here | {"signature": probing.signature(probes)}, probes)


def completed(checkpoint: Checkpoint, model: pm.Model, draws: Arrays) -> Arrays:
    """The draws (chain, draw, ...) of a continued run, with all that follows from the free ones.

    Its checkpoint holds no deterministics, or those of an earlier release.
    """
    if not checkpoint.continued:
        return draws
    with ONE_AT_A_TIME:
        return Variables(model).record_all(draws)


def _end_draws(fit: Fit) -> list[Arrays]:
    posterior = fit.idata.posterior
    return [{str(n): v.to_numpy()[i, i] for n, v in posterior.data_vars.items()} for i in (0, -1)]


def sign(fit: Fit) -> None:
    """Record in a fit's settings what its model computes. Two of its own draws are the probes."""
    free = [rv.name for rv in fit.model.free_RVs]
    probes = [{name: draw[name] for name in free} for draw in _end_draws(fit)]
    fit.settings["model_signature"] = Probing(fit.model).signature(probes)


def fit_differences(saved: Fit, here: Record, model: pm.Model) -> list[str]:
    """How a saved fit differs from the one that the settings `here` and `model` would give."""
    there = _JOINT | saved.settings
    # A fit that chose its own length, or had an earlier default, is what this call asks for.
    lengths = () if here["draws_left_open"] and there.get("draws_left_open", True) else ("draws",)
    if differing := _other(there, here, (*FIXED, *lengths, "chains", "initvals")):
        return differing
    probing, draws = Probing(model), _end_draws(saved)
    if "model_signature" in there:
        free = [rv.name for rv in model.free_RVs if rv.name in draws[0]]
        probes = [{name: draw[name] for name in free} for draw in draws]
        return _other_model(there, here, probing.differences(probes, there["model_signature"]))
    terms = _unlike_draw(probing, draws[0]) or _unlike_draw(probing, draws[1])
    if CUSTOM not in (there["model"], here["model"]):
        terms += _changed(there, here, ["model", "options"])
    elif not terms:
        _warn_unverified("A saved fit")
    return _other_model(there, here, terms)
