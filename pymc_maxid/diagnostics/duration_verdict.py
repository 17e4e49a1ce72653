"""One verdict on a fit to several durations, from the verdict on each."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from pymc_maxid.data.durations import label
from pymc_maxid.diagnostics.alarms import Alarm
from pymc_maxid.diagnostics.convergence import Convergence
from pymc_maxid.diagnostics.levels import HEADLINES

_NAMED = 4


def _at(durations: list[float], text: str) -> str:
    """The `text`, which is of the last of these `durations`."""
    *rest, last = map(label, durations)
    others = ", ".join(rest) if len(rest) <= _NAMED else f"{len(rest)} shorter durations"
    return f"At {last}{f' (and at {others})' * bool(rest)}: {text}"


def over_durations(verdicts: Mapping[float, Convergence]) -> Convergence:
    """Each kind of doubt is told once, at the longest duration that raises it."""
    found: dict[str, dict[float, str]] = {}
    for minutes, verdict in verdicts.items():
        for kind, text in verdict.alarms:
            found.setdefault(kind, {})[minutes] = text
    alarms = [Alarm(kind, _at(list(x), x[max(x)])) for kind, x in found.items()]
    failing = [minutes for minutes, verdict in verdicts.items() if not verdict.levels_agree]
    checks = {minutes: v.level_check for minutes, v in verdicts.items() if v.level_check}
    worst = max((x.outcome for x in checks.values()), key=list(HEADLINES).index, default=None)
    told = failing or [m for m, x in checks.items() if x.outcome == worst] or list(verdicts)
    check, advice = checks.get(told[-1]), _at(told, verdicts[told[-1]].level_advice)
    if worst == "agree" and len(checks) == len(verdicts):
        advice = f"The levels agree with the data at every duration. At {label(told[-1])}: {check}"
    return dataclasses.replace(
        verdicts[(failing or list(checks) or told)[-1]],
        level_check=check,
        levels=pd.concat({x: v.levels for x, v in verdicts.items()}, names=["duration"]),
        level_advice=advice,
        alarms=alarms,
    )
