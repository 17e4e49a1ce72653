"""Whether a checkpoint or a saved fit holds the run that is asked for, and if not, what differs."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pymc_maxid.inference.running.chains import ONE_AT_A_TIME
from pymc_maxid.inference.running.checkpoint import FORMAT, OtherRunError
from pymc_maxid.model.graph.variables import Arrays
from pymc_maxid.workflow import upgrading
from pymc_maxid.workflow.arguments import FIXED, described
from pymc_maxid.workflow.identity import ModelIdentity
from pymc_maxid.workflow.plan import Plan
from pymc_maxid.workflow.record import Record

type Description = Mapping[str, Any]

_IN_A_CHECKPOINT = ("data", "model", "options", "short_chains", "notes", "cautions", *FIXED)
_OTHER_FOLDER = "Repeat its arguments, or choose another folder."


def _changed(there: Description, here: Description, names: Iterable[str]) -> list[str]:
    def shown(value: Any) -> str:
        text = "not given" if value is None else str(value)
        return text if len(text) <= 60 else f"{text[:57]}..."

    return [
        f"{name}: {shown(there.get(name))} there, {shown(here.get(name))} here"
        for name in names
        if there.get(name) != here.get(name)
    ]


def _other(there: Description, here: Description, names: Iterable[str]) -> list[str]:
    sizes = _changed(there, here, [name for name in ("stations", "years") if name in there])
    differing = []
    if there["data"] != here["data"]:
        differing.append(f"other data ({'; '.join(sizes) or 'values, ids or coordinates'})")
    return differing + [f"other {change}" for change in _changed(there, here, names)]


def _other_model(there: Description, here: Description, terms: list[str]) -> list[str]:
    """The difference in the caller's words if they show it, and otherwise in the model's."""
    if not terms:
        return []
    changes = _changed(there, here, ["model"])
    if not changes and "options" in there:
        changes = _changed(there["options"], here["options"], there["options"] | here["options"])
    return [f"another model ({'; '.join(changes) or 'it differs in ' + ', '.join(terms)})"]


def _enter(plan: Plan) -> None:
    checkpoint, model = plan.checkpoint, plan.reading.model
    there, identity = upgrading.checkpoint_settings(checkpoint), ModelIdentity(model)
    here = {name: getattr(plan.settings, name) for name in _IN_A_CHECKPOINT}
    here |= {f"{dim}s": len(model.coords.get(dim) or ()) for dim in ("station", "year")}
    here |= {"variables": [v.name for v in model.value_vars], "initvals": described(plan.initvals)}
    if there:
        differing = _other(there, here, FIXED)
        if there["data"] == here["data"]:
            terms = upgrading.model_differences(checkpoint, there, here["model"], identity)
            # A chain's state is laid out by the free variables' order and transforms.
            layout = _other(there, here, there.keys() & {"variables", "initvals"})
            differing = (_other_model(there, here, terms) or layout) + differing
        if differing:
            finding = f"The checkpoint {checkpoint.folder} is from a run with"
            raise OtherRunError(f"{finding} {'; '.join(differing)}.", _OTHER_FOLDER)
    if there.get("format") != FORMAT:
        here |= upgrading.upgrade_chains(checkpoint, there)
        probes = identity.probes(plan.initvals)
        checkpoint.describe(here | {"signature": identity.signature(probes)}, probes)


@contextmanager
def entered(plan: Plan) -> Iterator[None]:
    """Hold the plan's checkpoint: mark a new one as this run's, or refuse that of another."""
    checkpoint = plan.checkpoint
    if checkpoint.folder and plan.settings.has_chains:
        with checkpoint.claim():
            with ONE_AT_A_TIME:
                _enter(plan)
            yield
        return
    # Laplace's method keeps no checkpoint, and must not pass for the run that a folder holds.
    if there := upgrading.checkpoint_settings(checkpoint):
        finding = f"is from a run of {there['model']} with sampler={there['sampler']!r}."
        raise OtherRunError(f"The checkpoint {checkpoint.folder} {finding}", _OTHER_FOLDER)
    yield


def _end_draws(record: Record, identity: ModelIdentity) -> list[Arrays]:
    draws, free = record.posterior.draws, [rv.name for rv in identity.model.free_RVs]
    return [{name: draws[name].to_numpy()[i, i] for name in free if name in draws} for i in (0, -1)]


def sign(record: Record, plan: Plan) -> None:
    """Note in a fit's settings what its model computes. Two of its own draws are the probes."""
    identity = ModelIdentity(plan.reading.model)
    signature = identity.signature(_end_draws(record, identity))
    record.settings = replace(record.settings, model_signature=signature)


def fit_differences(saved: Record, plan: Plan) -> list[str]:
    """How a saved fit differs from the one that the `plan` would give."""
    there, here = saved.settings.to_json(), plan.settings.to_json()
    # A fit that chose its own length, or had an earlier default, is what this call asks for.
    lengths = () if here["draws_left_open"] and there["draws_left_open"] else ("draws",)
    if differing := _other(there, here, (*FIXED, *lengths, "chains", "initvals")):
        return differing
    if (signature := saved.settings.model_signature) is None:
        return ["no record of its model, which fit_many would have made"]
    identity = ModelIdentity(plan.reading.model)
    return _other_model(there, here, identity.differences(_end_draws(saved, identity), signature))
