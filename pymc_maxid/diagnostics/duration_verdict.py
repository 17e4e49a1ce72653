"""One verdict on a fit to several durations, from the verdict on each."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from pymc_maxid.data.durations import label
from pymc_maxid.data.messages import some
from pymc_maxid.diagnostics.alarms import Alarm
from pymc_maxid.diagnostics.convergence import Convergence
from pymc_maxid.diagnostics.levels import HEADLINES
from pymc_maxid.diagnostics.station_fit import with_faults

_NAMED = 20  # durations


def _at(durations: list[float], text: str) -> str:
    """The `text`, which is of the last of these `durations`."""
    *rest, last = map(label, durations)
    also = f" The check also raises a doubt at {some(rest, _NAMED)}." * bool(rest)
    return f"At {last}: {text}{also}"


def _alarm(kind: str, verdicts: Mapping[float, Convergence]) -> Alarm:
    """The text of the longest duration that raises it, and the others' own stations or columns."""
    texts = {m: text for m, v in verdicts.items() for own, text in v.alarms if own == kind}
    if kind not in verdicts[max(texts)].subjects:
        return Alarm(kind, _at(sorted(texts), texts[max(texts)]))
    alike: dict[str, list[str]] = {}
    for minutes in sorted(texts)[:-1]:
        own = verdicts[minutes].subjects[kind]
        named = with_faults(own) if kind == "suspects" else some(own)
        alike.setdefault(named, []).append(label(minutes))
    others = "".join(f" At {some(at, _NAMED)}: {named}." for named, at in alike.items())
    others = others and f" Shorter durations have their own.{others}"
    return Alarm(kind, _at([max(texts)], texts[max(texts)]) + others)


def over_durations(verdicts: Mapping[float, Convergence]) -> Convergence:
    """Each kind of doubt is told in full once, at the longest duration that raises it."""
    kinds = dict.fromkeys(kind for verdict in verdicts.values() for kind, _ in verdict.alarms)
    subjects: dict[str, dict[str, str]] = {}
    for verdict in verdicts.values():
        for kind, own in verdict.subjects.items():
            subjects[kind] = subjects.get(kind, {}) | own
    failing = [minutes for minutes, verdict in verdicts.items() if not verdict.levels_agree]
    checks = {minutes: v.level_check for minutes, v in verdicts.items() if v.level_check}
    worst = max((x.outcome for x in checks.values()), key=list(HEADLINES).index, default=None)
    told = failing or [m for m, x in checks.items() if x.outcome == worst] or list(verdicts)
    check, advice = checks.get(told[-1]), _at(told, verdicts[told[-1]].level_advice)
    if worst in ("agree", "close", None):
        advice = _at(told[-1:], verdicts[told[-1]].level_advice)
    if worst == "agree" and len(checks) == len(verdicts):
        advice = f"The levels agree with the data at every duration. At {label(told[-1])}: {check}"
    return dataclasses.replace(
        verdicts[(failing or list(checks) or told)[-1]],
        level_check=check,
        levels=pd.concat({x: v.levels for x, v in verdicts.items()}, names=["duration"]),
        level_advice=advice,
        alarms=[_alarm(kind, verdicts) for kind in kinds],
        subjects=subjects,
    )
