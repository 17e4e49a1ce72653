"""Curves of depth or intensity by duration."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from pymc_maxid.data.durations import label
from pymc_maxid.plots import style
from pymc_maxid.prediction.design_table import DesignTable

_USUAL_PERIODS = (2, 10, 100)  # more bands would hide each other
_LABEL_WIDTH = 0.1  # of the axis


def _apart(minutes: np.ndarray) -> list[float]:
    """As many of the durations as have room for their labels."""
    kept = [minutes[0]]
    for length in minutes:
        kept += [length] * bool(length / kept[-1] > (minutes[-1] / minutes[0]) ** _LABEL_WIDTH)
    return kept


def _chosen_site(table: DesignTable, site: Any) -> int:
    ids, names = (list(map(str, table.summary[x].to_numpy())) for x in ("site", "name"))
    if site is None and len(ids) == 1:
        return 0
    if str(site) not in ids + names:
        raise ValueError(f"Give site= one of the table's points, such as {names[0]!r}.")
    return (ids + names).index(str(site)) % len(ids)


def design_curves(
    table: DesignTable,
    site: Any = None,
    *,
    period: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One point of `Fit.design_table` by duration, with a curve and its band for each `period`.

    `site` is the point's name or id. A single duration is drawn by return period instead.
    """
    one, ax = table.summary.isel(site=_chosen_site(table, site)), style.axes(ax, 6.8, 4.6)
    own = one["period"].to_numpy()
    if one.sizes["duration"] == 1:
        along, curves = "period", {one["label"].item(): one.isel(duration=0)}
        ticks, words = list(own), [f"{x:g}" for x in own]
    else:
        wanted = np.ravel(
            [x for x in _USUAL_PERIODS if x in own] or own if period is None else period
        )
        if not np.isin(wanted, own).all():
            raise ValueError(f"The table has the periods {own.tolist()}, not {period}.")
        along, curves = "duration", {f"{x:g}-year": one.sel(period=x) for x in sorted(wanted)[::-1]}
        ticks = _apart(one["duration"].to_numpy())
        words = list(map(label, ticks))
    for (name, curve), colour in zip(curves.items(), cycle(style.COLOURS), strict=False):
        ends = curve["lower"], curve["upper"]
        ax.fill_between(curve[along], *ends, color=colour, alpha=0.22, linewidth=0)
        ax.plot(curve[along], curve["median"], ".-", color=colour, label=name)
    ax.set(xscale="log", ylabel=style.with_units(table.attrs["long_name"], table))
    ax.set_xlabel("duration" if along == "duration" else "return period (years)")
    if along == "duration":
        ax.set_yscale("log")
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set_xticks(ticks, words)
    ax.set_xticks([], minor=True)
    ax.grid(color="0.9")
    ax.set_title(style.literal(one["name"].item()))
    corrected = ",\ncorrected for fixed intervals" * table.is_corrected
    ax.legend(title=f"medians, with {100 * table.attrs['prob']:g}% bands{corrected}")
    style.mark_convergence(ax, one)
    style.keep_glyphs(ax)
    return ax
