"""Dependence curves, QQ plots, return-level curves and model comparisons."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pymc_maxid.model.structure.status import NOT_CONVERGED
from pymc_maxid.plots import style
from pymc_maxid.prediction.summary import summarize


def _chi(chi: xr.Dataset, along: str, curves: dict[str, xr.Dataset], ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    for (label, curve), colour in zip(curves.items(), cycle(style.COLOURS), strict=False):
        x = curve[along]
        ax.plot(x, curve["chi"], ".-", color=colour, label=label, markersize=4, linewidth=1.2)
        if "chi_low" in curve:
            ax.vlines(
                x, curve["chi_low"], curve["chi_high"], color=colour, alpha=0.45, linewidth=0.8
            )
        if "model" in curve:
            ax.fill_between(
                x, curve["model_low"], curve["model_high"], color=colour, alpha=0.3, linewidth=0
            )
        ax.plot(x, 1 - curve["level"] + 0 * x, "-.", color="0.65", linewidth=0.7, zorder=0)
    if "model" in chi:
        ax.set_title("Lines: data. Ribbons: model. Grey: independence.", size="medium")
    ax.set(ylabel=r"$\chi_u$", ylim=(0, 1))
    ax.legend(fontsize="small", ncols=2, loc="upper right")
    style.mark_convergence(ax, chi)
    return ax


def chi_by_distance(chi: xr.Dataset, levels: Any = None, *, ax: Axes | None = None) -> Axes:
    """`Fit.chi` or `dependence.empirical_chi` against distance, at the nearest to `levels`."""
    chosen = chi if levels is None else chi.sel(level=np.atleast_1d(levels), method="nearest")
    curves = {f"u = {u:g}": chosen.isel(level=i) for i, u in enumerate(chosen["level"].to_numpy())}
    ax = _chi(chi, "distance", curves, ax)
    ax.set_xlabel("distance (km)")
    return ax


def chi_by_level(chi: xr.Dataset, distances: Any = None, *, ax: Axes | None = None) -> Axes:
    """The same against level, at the bins nearest to `distances` in km; by default at four."""
    if distances is None:
        chosen = chi.isel(
            distance=np.unique(
                np.linspace(0, 0.7 * (chi.sizes["distance"] - 1), 4).round().astype(int)
            )
        )
    else:
        chosen = chi.sel(distance=np.atleast_1d(distances), method="nearest")
    curves = {
        f"{h:.3g} km" if h < 999 else f"{h:.0f} km": chosen.isel(distance=i)
        for i, h in enumerate(chosen["distance"].to_numpy())
    }
    ax = _chi(chi, "level", curves, ax)
    ax.set_xlabel("level u")
    return ax


def group_qq(quantiles: xr.Dataset, *, fig: Any = None) -> Any:
    """Observed against modelled yearly minima, means and maxima, from `Fit.group_quantiles`."""
    fig = style.figure(fig, 11.0, 3.8)
    for ax, statistic in zip(fig.subplots(1, 3), quantiles["statistic"].to_numpy(), strict=True):
        one = quantiles.sel(statistic=statistic)
        ax.fill_between(
            one["model"], one["model_low"], one["model_high"], color="0.85", label="95% band"
        )
        ax.plot(one["model"], one["model"], color="0.4", linewidth=0.8)
        ax.plot(
            one["model"],
            one["observed"],
            "o",
            color=style.COLOURS[0],
            markersize=3.5,
            label="years",
        )
        ax.set(
            title=f"{statistic.capitalize()} over stations",
            xlabel="model (Gumbel scale)",
            ylabel="observed",
        )
        style.mark_convergence(ax, quantiles)
    fig.axes[0].legend(loc="upper left")
    return fig


def plotting_periods(count: int) -> np.ndarray:
    """Gringorten's return periods of `count` annual values, the most extreme first."""
    return (count + 0.12) / (np.arange(1, count + 1) - 0.44)


def joint_exceedances(check: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """How often many stations pass their level in one year, from `Fit.joint_exceedances`."""
    ax, places, colour = style.axes(ax), np.arange(check.sizes["share"]), style.COLOURS[0]
    low, high, years = check["model_low"], check["model_high"], check.attrs["years"]
    band = f"model: 95% of records of {years} years"
    ax.bar(places, high - low, 0.4, bottom=low, color=colour, alpha=0.25, label=band)
    ax.hlines(check["model"], places - 0.2, places + 0.2, color=colour, label="model: mean")
    ax.plot(places, check["observed"], "o", color="black", label="observed", clip_on=False)
    ax.set_xticks(places, [f"at least {100 * share:.3g}%" for share in check["share"].to_numpy()])
    # The room above is for the legend, and that below for the mark of a doubtful fit.
    top = max(float(high.max()), float(check["observed"].max()), 1.0 / years)
    ax.set(
        xlabel=f"stations that pass their {check.attrs['period']:g}-year level in one year",
        ylabel="share of years",
        xlim=(-0.6, len(places) - 0.4),
        ylim=(-0.12 * top, 1.35 * top),
    )
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= min(1.35 * top, 1.001)])
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.legend(fontsize="small", loc="upper right")
    style.mark_convergence(ax, check)
    return ax


def return_level_curve(
    levels: xr.DataArray,
    observed: xr.DataArray | None = None,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One site's `Fit.return_level` (chain, draw, period), over its `observed` values (year,).

    Observations stand at Gringorten's plotting positions.
    """
    if set(levels.dims) != {"chain", "draw", "period"}:
        raise ValueError("Give the levels of one site for several periods, as with .sel(site=...).")
    ax, summary = style.axes(ax), summarize(levels.sortby("period"), prob)
    periods, colour = summary["period"], style.COLOURS[0]
    ax.fill_between(
        periods,
        summary["lower"],
        summary["upper"],
        color=colour,
        alpha=0.25,
        linewidth=0,
        label=f"{100 * prob:g}% interval",
    )
    ax.plot(periods, summary["median"], color=colour, label="posterior median")
    if observed is not None:
        values = np.sort(observed.dropna("year").to_numpy())
        rising = summary["median"][-1] >= summary["median"][0]  # levels of minima fall
        ax.plot(
            plotting_periods(len(values)),
            values[::-1] if rising else values,
            "o",
            color="black",
            markersize=3.5,
            label="observed",
        )
    ax.set(
        xscale="log",
        xlabel="return period (years)",
        ylabel=style.with_units("return level", levels),
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_title(style.literal(levels["site"].item()) if "site" in levels.coords else "")
    ax.legend(loc="upper left")
    style.mark_convergence(ax, levels)
    style.keep_glyphs(ax)
    return ax


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's difference from the best, with two paired standard errors, from `compare`."""
    ax = style.axes(ax, 6.8, 1.3 + 0.36 * len(table))
    for row, (_, model) in enumerate(table.iterrows()):
        face = style.COLOURS[0] if model["converged"] else "white"
        if np.isfinite(model["difference"]):
            error = 2 * model["difference_se"]
            ax.errorbar(
                model["difference"],
                row,
                xerr=error,
                fmt="o",
                color=style.COLOURS[0],
                markerfacecolor=face,
            )
        else:
            ax.annotate("not finite", (0.02, row), xycoords=ax.get_yaxis_transform(), va="center")
    status = table.get("status", pd.Series(NOT_CONVERGED, table.index))
    marks = ["" if ok else f" ({why})" for ok, why in zip(table["converged"], status, strict=True)]
    if "rise" in table:
        further = table["difference"] + table["rise"]
        words = "if the score rose as much again with more draws"
        ax.plot(further, range(len(table)), ">", color=style.COLOURS[1], markersize=4, label=words)
        ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    ax.set_yticks(
        range(len(table)), [style.literal(n) + m for n, m in zip(table.index, marks, strict=True)]
    )
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set(
        xlabel=f"{table.attrs.get('kind', '')} score less the best, ± 2 s.e.",
        ylim=(len(table) - 0.5, -0.5),
    )
    style.keep_glyphs(ax)
    return ax
