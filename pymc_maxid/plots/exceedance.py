"""The exceedance curve of simulated years."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from pymc_maxid.plots import style
from pymc_maxid.plots.curves import plotting_periods
from pymc_maxid.prediction.year_table import YearTable


def exceedance_curve(table: YearTable, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The ``"loss"`` or the count ``"hit"`` by return period, from `Fit.year_table`.

    By default it is `of` the loss, if there is one. Observed years are shown where the sites are
    gauges, at Gringorten's plotting positions.
    """
    curve, marks, colour = table.curve, table.attrs, style.COLOURS[0]
    names = [name for name in ("loss", "hit") if name in curve]
    if (of := of or names[0]) not in names:
        raise ValueError(f"This table has a curve of {' and '.join(map(repr, names))}, not {of!r}.")
    ax, band = style.axes(ax, 6.4, 4.8), f"{100 * marks['prob']:g}% interval"
    ends = curve[f"{of}_lower"], curve[f"{of}_upper"]
    ax.fill_between(curve.index, *ends, color=colour, alpha=0.25, linewidth=0, label=band)
    ax.plot(curve.index, curve[of], color=colour, label="posterior median")
    if table.observed is not None and len(seen := table.observed.dropna(subset=of)):
        values, periods = np.sort(seen[of])[::-1], plotting_periods(len(seen))
        scaled = ", scaled up for gaps" if (seen["sites"] < marks["sites"]).any() else ""
        label = f"{len(seen)} observed years{scaled}"
        ax.plot(periods, values, "o", color="black", markersize=3.5, label=label)
    hit = textwrap.fill(f"sites of {marks['sites']} that pass their {marks['level']}", 45)
    note = textwrap.fill(f"{marks['together']} {marks['caution']}", 85)
    ax.set(xscale="log", ylabel="loss in a year" if of == "loss" else style.literal(hit))
    ax.set_xlabel("return period (years)")
    ax.set_title(note, size="small", loc="left")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(loc="upper left")
    style.mark_convergence(ax, table)
    return ax
