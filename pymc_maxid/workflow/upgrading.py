"""Saved fits and checkpoints of earlier releases, brought to the present formats.

No other module knows an earlier format.

======  =========================================================================================
fit     what the next format added
======  =========================================================================================
1       a layout, so that derived variables are left out; a structure with settings
2       local effects, margins first, Laplace's method, and a copula's stretch, power and sparsity
3       durations
4       typed settings, the verdict, the log prior, the unwidened draws, and ^ as a power
======  =========================================================================================

Checkpoint 2 knew its model by name alone, and its chains moved in other coordinates. In
checkpoint 3, one chain held both stages of a margins-first run.
"""

from __future__ import annotations

import ast
import dataclasses
import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from formulaic import Formula

from pymc_maxid.data.messages import warn
from pymc_maxid.inference.draws import STAT
from pymc_maxid.inference.settings import CUSTOM, Settings

if TYPE_CHECKING:
    from pymc_maxid.inference.running.checkpoint import Checkpoint
    from pymc_maxid.model.graph.variables import Arrays
    from pymc_maxid.workflow.identity import ModelIdentity

type Json = dict[str, Any]

_BASES_OF_FORMAT_1 = ("gaussian-basis", "log-gp-basis")
_UNSETTLED = (
    "SOME DRAWS MAY BE WILD. An earlier release kept {} draw(s) whose margins did not settle under "
    "their year weights. Trust medians and intervals over means, or fit afresh."
)


def _unsettled(count: int) -> list[str]:
    return [_UNSETTLED.format(count)] if count else []


def _structure_1(saved: Json, variables: list[str]) -> Json:
    """It marked a point mass by a variable's name, and left a user's basis unwrapped."""
    parameters = saved["parameters"]
    if "basis" in parameters and parameters["basis"]["kind"] not in _BASES_OF_FORMAT_1:
        parameters["basis"] = {"kind": "weights", "values": parameters["basis"]}
    mismatch = "The coefficients are not Hougaard with the likelihood's own alpha and theta."
    return {name: saved[name] for name in ("family", "observed", "parameters")} | {
        "settings": {key: saved[key] for key in ("smoothness",) if key in saved},
        "why_not_gev": "" if saved.get("hougaard", True) else mismatch,
        "point_mass": "theta_switch" in variables,
    }


def _with_whole_copula(structure: Json, stations: int) -> Json:
    """A copula was dense, and neither stretched nor powered."""
    if "smoothness" in structure["settings"]:
        structure["settings"].setdefault("neighbors", stations)
        for name, value in {"stretch_east": 0.0, "stretch_northeast": 0.0, "power": 1.0}.items():
            constant = {"kind": "constant", "value": value, "axes": []}
            structure["parameters"].setdefault(name, constant)
    return structure


class _WithoutXor(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.BitXor):
            return node
        a, b = (f"({ast.unparse(side)})" for side in (node.left, node.right))
        return ast.parse(f"1 * {a} + {b} - 2 * ({a} & {b})", mode="eval").body


def _without_xor(code: str) -> str:
    names = re.findall("`.*?`", code)  # these are no Python, so stand-ins take their place
    for i, name in enumerate(names):
        code = code.replace(name, f"_quoted{i}_")
    code = ast.unparse(_WithoutXor().visit(ast.parse(code)))
    return re.sub(r"_quoted(\d+)_", lambda found: names[int(found[1])], code)


def _with_xor_spelled_out(part: Json) -> Json:
    """Within a formula's code, ^ was XOR. That code also labels the formula's columns."""
    if part.get("kind") != "covariates" or "^" not in part["formula"]:
        return part
    terms, spelled = Formula(part["formula"]), {"1": "1"}
    centres = part["centres"]
    for factor in {f for term in terms for f in term.factors if f.expr != "1"}:
        is_code = factor.eval_method.value == "python"
        code = _without_xor(factor.expr) if is_code else factor.expr
        spelled[factor.expr] = f"{{{code}}}" if is_code else f"`{code}`"
        whole = re.compile(rf"(?<![^:]){re.escape(factor.expr)}(?![^:\[])")
        centres = {code.join(whole.split(label)): x for label, x in centres.items()}
    formula = " + ".join(["0", *(":".join(spelled[f.expr] for f in t.factors) for t in terms)])
    return part | {"formula": formula, "centres": centres}


def _typed_settings(saved: Json, stats: xr.Dataset) -> Json:
    known = {field.name for field in dataclasses.fields(Settings)}
    return {name: value for name, value in saved.items() if name in known} | {
        "notes": [saved["why_mcmc"]] if "why_mcmc" in saved else [],
        "cautions": _unsettled(int(stats["unsettled"].sum()) if "unsettled" in stats else 0),
        "approximation": saved.get("approximation") or saved.get("margins_approximation"),
        "has_chains": "approximation" not in saved,
    }


def fit_notes(version: int, notes: Json, tree: xr.DataTree) -> Json:
    """The JSON `notes` of a saved fit in this format, as the present one has them."""
    if version < 2:
        names = list(map(str, tree["posterior"].data_vars))
        notes["layout"] = {"variables": names, "left_out": {}}
        notes["structure"] = _structure_1(notes["structure"], names)
    if version < 5:
        structure = json.loads(json.dumps(notes["structure"]), object_hook=_with_xor_spelled_out)
        notes["structure"] = _with_whole_copula(structure, tree["data"].sizes["station"])
        notes["settings"] = _typed_settings(notes["settings"], tree["sample_stats"].to_dataset())
        notes["verdicts"] = []
    return notes


def _old_defaults(model: str) -> Json:
    """What a call to version 0.1 meant by the arguments that it left out."""
    if model in ("levels", "risk"):
        return {"defaults": {"mu": "1"}}  # they used no station column unasked
    return {"defaults": {"model": "M4"}} if model == "M4" else {}


def fit_settings(settings: Settings) -> Json:
    """What a call that should match a saved fit takes from it."""
    is_old = settings.versions.get("pymc-maxid", "").startswith("0.1.")
    known = {name: value for name, value in settings.to_json().items() if value is not None}
    return known | (_old_defaults(settings.model) if is_old else {})


def _batches(checkpoint: Checkpoint, chain: int) -> list[tuple[int, Arrays]]:
    """Under NumPy 2.1, an argument of `np.savez` was saved as if it were an array."""
    state = checkpoint.state(chain) or {}
    return [
        (first, {name: x for name, x in batch.items() if x.ndim})
        for first, batch in checkpoint.draws(chain, int(state["kept"]))
    ]


def checkpoint_settings(checkpoint: Checkpoint) -> Json:
    """Those of the checkpoint's run, as the present format has them; empty unless it has begun."""
    if not (saved := checkpoint.settings()) or not checkpoint.has_begun():
        return {}
    if saved["format"] == 2:  # the name was followed by a hash of the graph
        saved["model"] = saved["model"].rpartition(" ")[0]
    if saved["format"] < 4:
        batches = (b for chain in checkpoint.chains() for _, b in _batches(checkpoint, chain))
        saved["cautions"] = _unsettled(sum(sum(b.get(STAT + "unsettled", ())) for b in batches))
        saved["notes"] = [saved["why_mcmc"]] if "why_mcmc" in saved else []
        saved = {"margins_first": False, "short_chains": False, "keep_suspects": True} | saved
        saved |= _old_defaults(saved["model"])
    return saved


def _unlike_draw(identity: ModelIdentity, draw: Arrays) -> list[str]:
    """What shows that `draw`, with its deterministics, did not come from this model."""
    # A draw does not say which of its variables were free, but all of the model's must be there.
    probe = {rv.name: draw[rv.name] for rv in identity.model.free_RVs if rv.name in draw}
    if problems := identity.misfits(probe) or identity.impossible(probe):
        return problems
    return [
        name
        for name, own in identity.deterministics(probe).items()
        if (kept := draw.get(name, own)).shape != own.shape
        or not np.allclose(kept, own, rtol=1e-7, atol=1e-12, equal_nan=True)
    ]


def model_differences(
    checkpoint: Checkpoint, there: Mapping[str, Any], name: str, identity: ModelIdentity
) -> list[str]:
    """What the model of this `name` computes otherwise than that of the checkpoint."""
    if "signature" in there:
        return identity.differences(checkpoint.probes(), there["signature"])
    if CUSTOM not in (there["model"], name) and there["model"] != name:
        return ["its name"]
    for chain in checkpoint.chains():
        for _, batch in _batches(checkpoint, chain)[-1:]:
            if problems := _unlike_draw(identity, {n: x[0] for n, x in batch.items()}):
                return problems
    return []


def upgrade_chains(checkpoint: Checkpoint, there: Mapping[str, Any]) -> Json:
    """Rewrite the chains of a checkpoint, and give what its new description must keep.

    Every draw stays. A chain whose state has no meaning today tunes again from its last draw. This
    can be repeated after a kill.
    """
    from pymc_maxid.inference.running.checkpoint import FORMAT  # a saved fit needs no PyMC

    if not there or there["format"] == FORMAT:
        return {}
    if "signature" not in there:
        warn(
            f"The checkpoint {checkpoint.folder} is from an earlier pymc-maxid, which kept too "
            "little to check every prior. Its draws suit this model, and are used. If you have "
            "changed a prior since, start afresh.",
            UserWarning,
        )
    has_both_stages = there["margins_first"] and there["sampler"] != "laplace"
    has_old_coordinates = there.get("first_format", there["format"]) < 3
    for chain in checkpoint.chains():
        state, batches = checkpoint.state(chain) or {}, _batches(checkpoint, chain)
        if has_both_stages or (
            has_old_coordinates and (there["sampler"] != "block" or not batches)
        ):
            state = {name: state[name] for name in ("kept", "seconds")}
        for first, batch in batches or [(0, {})]:
            checkpoint.save(chain, state, first, batch)
    return {name: there[name] for name in ("defaults",) if name in there}
