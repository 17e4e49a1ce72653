"""One verdict on a fit to several durations, from the verdict on each."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from pymc_maxid.data.durations import label
from pymc_maxid.diagnostics.alarms import Alarm
from pymc_maxid.diagnostics.convergence import Convergence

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
    checked = [minutes for minutes, verdict in verdicts.items() if verdict.level_check]
    told = failing or checked or list(verdicts)
    advice = _at(told, verdicts[told[-1]].level_advice)
    if not failing and len(checked) == len(verdicts):
        check = verdicts[told[-1]].level_check
        advice = f"The levels agree with the data at every duration. At {label(told[-1])}: {check}"
    return dataclasses.replace(
        verdicts[told[-1]],
        levels=pd.concat({x: v.levels for x, v in verdicts.items()}, names=["duration"]),
        level_advice=advice,
        alarms=alarms,
    )
