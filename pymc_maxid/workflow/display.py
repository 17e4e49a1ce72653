"""A fit as the terminal and a notebook show it."""

import html

import numpy as np

from pymc_maxid.data.durations import describe, label
from pymc_maxid.data.messages import figure
from pymc_maxid.model.structure.status import UNTRUSTED
from pymc_maxid.workflow.record import Record


def _headline(record: Record) -> str:
    chains, draws = record.posterior.shape
    order = " (margins first)" if record.settings.margins_first else ""
    made = f"{chains} chains of {draws} draws"
    if not record.settings.has_chains:
        made = f"{chains * draws} draws by Laplace's method"
    count, lengths = record.data.sizes["station"], np.ravel(record.data.coords.get("duration", []))
    over = " to ".join(map(label, lengths[[0, -1]])) if len(lengths) > 1 else describe(record.data)
    return (
        f"Fit of {record.settings.model}{order} to {count} station{'s' * (count > 1)} and "
        f"{record.data.sizes['year']} years{over and f' ({over})'}: {made}"
    )


def as_text(record: Record) -> str:
    chosen = (f"Chose {choice}" for choice in record.settings.chosen)
    return "\n".join([_headline(record), *chosen, str(record.convergence)])


def as_html(record: Record) -> str:
    convergence = record.convergence
    colour = "#0072b2"
    if convergence.status == UNTRUSTED or not convergence.levels_agree:
        colour = "#d55e00"
    elif not convergence.converged or convergence.cautions or convergence.alarms:
        colour = "#e69f00"
    chosen = [f"Chose {choice}" for choice in record.settings.chosen]
    lines = "".join(
        f"<p>{html.escape(line)}</p>" for line in convergence.verdict.splitlines() + chosen
    )
    table = convergence.parameter_table.dropna(axis=1, how="all")
    return (
        f"<div><p><strong>{html.escape(_headline(record))}</strong></p>"
        f'<div style="border-left: 6px solid {colour}; padding-left: 1em">{lines}</div>'
        f"{table.to_html(float_format=figure)}</div>"
    )
