"""Maps."""

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm

from pymc_maxid.data.geometry import GEOGRAPHIC, map_coordinates
from pymc_maxid.geo.grids import as_raster
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.plots import geography, style
from pymc_maxid.prediction.summary import CAN_BE_INFINITE, summarize

_MISSING = "0.7"
_PERIOD_CLASSES = (1, 2, 5, 10, 25, 50, 100, 250, 1000)
_RATIO_CLASSES = (0.01, 0.04, 0.1, 0.2, 0.5, 0.8, 1.25, 2, 5, 10, 25, 100)
_WIDE = 10  # times their median: values that reach this, as rivers' do, get a logarithmic scale
_HUGE = 1e30  # stands in for infinity, which Matplotlib would leave blank


def _places(values: xr.DataArray) -> xr.Dataset:
    names = [name for name in ("lon", "lat", "x", "y") if name in values.coords]
    if values.ndim != 1 or not names:
        raise ValueError(
            f"A map needs one value at each place, with its coordinates; these have {values.dims}."
        )
    coords = {name: ("site", values[name].to_numpy()) for name in names}
    return xr.Dataset(coords=coords, attrs={"crs": GEOGRAPHIC if "lon" in names else "local"})


def _east_north(places: xr.Dataset, around: xr.Dataset | None = None) -> tuple[Any, Any]:
    east, north = map_coordinates(places, around).T
    return east, north


def _panel_size(places: xr.Dataset, width: float) -> tuple[float, float]:
    east, north = np.ptp(map_coordinates(places), axis=0) + 1e-9
    shape = float(np.clip(north * geography.aspect(places) / east, 0.3, 1.5))
    return width, 0.7 + 0.72 * width * shape


def _scale(numbers: np.ndarray, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The colours of what a linear scale would serve badly, such as periods and changes."""
    if CAN_BE_INFINITE.items() <= attrs.items():
        is_ratio = "neutral" in attrs
        cmap = mpl.colormaps["RdBu_r" if is_ratio else "YlOrRd"]
        classes = _RATIO_CLASSES if is_ratio else _PERIOD_CLASSES
        norm = BoundaryNorm(classes, cmap.N, extend="both" if is_ratio else "max")
        return {"cmap": cmap, "norm": norm}
    if "neutral" in attrs:
        reach = float(np.nanmax(np.abs(numbers))) or 1.0
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    known = numbers[np.isfinite(numbers)]
    if len(known) and known.min() > 0 and known.max() > _WIDE * np.median(known):
        return {"norm": LogNorm(known.min(), known.max())}
    return {}


def stations(
    data: xr.Dataset,
    *,
    knots: Any = None,
    test: xr.Dataset | None = None,
    boundary: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The stations of `data`, with any `knots` (a table of coordinates) and `test` stations."""
    ax, above = style.axes(ax, *_panel_size(data, 6.0)), geography.DOTS
    points = _east_north(data)
    shrink = min(geography.CROWD / len(points[0]), 1.0)
    dots: dict[str, Any] = {"linewidths": shrink, "zorder": above}
    ax.scatter(*points, s=9 * shrink, color="black", label="stations", **dots)
    if test is not None:
        points, label = _east_north(test, data), "test stations"
        ax.scatter(*points, s=16 * shrink, marker="^", color=style.COLOURS[0], label=label, **dots)
    if knots is not None:
        points = _east_north(as_sites(knots, data), data)
        ax.scatter(*points, s=45, marker="+", color=style.COLOURS[1], label="knots", zorder=above)
    if test is not None or knots is not None:
        ax.legend()
    geography.frame(ax, data, boundary)
    return ax


def _paint(ax: Axes, values: xr.DataArray, colours: dict[str, Any]) -> Any:
    places, numbers = _places(values), np.clip(values.to_numpy().astype(float), -_HUGE, _HUGE)
    raster, missing = as_raster(numbers, places), np.isnan(numbers)
    if raster is None or not ("site" in values.dims or geography.is_dense_grid(places)):
        (east, north), size = _east_north(places), float(np.clip(7000 / len(numbers), 5, 70))
        # In a crowd, the edges of the dots would hide their colours, and the dots the coast.
        is_crowd = len(numbers) > geography.CROWD
        edge, layer = (0, geography.CROWDED_DOTS) if is_crowd else (size / 100, geography.DOTS)
        dots: dict[str, Any] = {"s": size, "zorder": layer, "edgecolors": "0.25"}
        ax.scatter(east[missing], north[missing], color=_MISSING, linewidths=0, **dots)
        return ax.scatter(east, north, c=numbers, linewidths=edge, **dots, **colours)
    north, east = (raster[dim].to_numpy() for dim in raster.dims)
    image: dict[str, Any] = {"rasterized": True, "zorder": geography.IMAGE}
    if missing.any():
        gaps: Any = as_raster(np.where(missing, 1.0, np.nan), places)
        ax.pcolormesh(east, north, gaps.to_numpy(), cmap=ListedColormap([_MISSING]), **image)
    return ax.pcolormesh(east, north, raster.to_numpy(), **image, **colours)


def _panel(
    ax: Axes,
    values: xr.DataArray,
    colours: dict[str, Any],
    boundary: Any = None,
    stations: xr.Dataset | None = None,
    mask_sea: bool | None = None,
) -> Any:
    """Draw a map without its colour bar, and return what that is to describe."""
    if not colours.keys() & {"vmin", "vmax", "norm"}:
        colours = _scale(values.to_numpy(), values.attrs) | colours
    drawn = _paint(ax, values, {"cmap": "viridis", **colours})
    geography.frame(ax, _places(values), boundary, stations, mask_sea)
    style.mark_convergence(ax, values)
    return drawn


def _colour_bar(
    drawn: Any, ax: Axes, numbers: np.ndarray, label: str | None, values: xr.DataArray
) -> None:
    what = label or values.attrs.get("long_name") or str(values.name or "")
    ticks: dict[str, Any] = {"extend": "max" if (numbers > drawn.norm.vmax).any() else "neither"}
    if isinstance(drawn.norm, BoundaryNorm):
        ticks = {"ticks": drawn.norm.boundaries, "format": "%g"}
    # An inset keeps the bar as tall as the map, whose own height follows from its shape.
    beside = ax.inset_axes((1.03, 0.0, 0.04, 1.0))
    text = textwrap.fill(style.with_units(what, values), 42)
    ax.figure.colorbar(drawn, cax=beside, label=text, **ticks)
    style.keep_glyphs(beside)


def field(
    values: xr.DataArray,
    *,
    label: str | None = None,
    boundary: Any = None,
    stations: xr.Dataset | None = None,
    mask_sea: bool | None = None,
    ax: Axes | None = None,
    **colours: Any,
) -> Axes:
    """One value at each place: an image for a regular grid, otherwise dots, grey where missing.

    Parameters
    ----------
    values : DataArray (site,) or (station,)
        With its coordinates.
    label : str, optional
        Of the colour bar.
    boundary : path or GeoDataFrame, optional
        Your own outlines, in any CRS.
    stations : xarray.Dataset, optional
        Stations to mark, such as ``fit.data``.
    mask_sea : bool, optional
        Draw the sea and large lakes over an image. By default, if nine in ten of the `stations` are
        on land.
    **colours
        Matplotlib's ``cmap``, ``vmin``, ``vmax`` or ``norm``.

    Examples
    --------
    >>> levels = fit.return_level(100, at=mx.make_grid(fit.data))
    >>> mx.plots.field(mx.summarize(levels)["upper"], stations=fit.data, cmap="Blues")
    """
    ax = style.axes(ax, *_panel_size(_places(values), 6.0))
    drawn = _panel(ax, values, colours, boundary, stations, mask_sea)
    _colour_bar(drawn, ax, values.to_numpy(), label, values)
    return ax


def fields(
    panels: Mapping[str, xr.DataArray],
    *,
    label: str | None = None,
    columns: int = 3,
    same_scale: bool = True,
    fig: Any = None,
    **around: Any,
) -> Any:
    """Several maps, such as simulated fields, by title. `around` is as for `field`.

    That is, it takes ``boundary``, ``stations`` and ``mask_sea``.
    """
    columns, first = min(columns, len(panels)), next(iter(panels.values()))
    rows = -(-len(panels) // columns)
    width, height = _panel_size(_places(first), 5.4 if columns < 3 else 4.4)
    height += 0.16 * max(len(style.doubt_lines(values)) for values in panels.values())
    fig = style.figure(fig, columns * width - 0.7 * same_scale * (columns - 1), rows * height)
    pooled, colours = np.concatenate([values.to_numpy() for values in panels.values()]), {}
    if same_scale:
        # A few huge values would leave the rest one colour.
        colours = _scale(pooled, first.attrs) or {
            "vmin": np.nanmin(pooled),
            "vmax": np.nanquantile(pooled, 0.995),
        }
    for number, (title, values) in enumerate(panels.items(), start=1):
        ax = fig.add_subplot(rows, columns, number, title=style.literal(title))
        drawn = _panel(ax, values, colours, **around)
        if not same_scale or number % columns == 0 or number == len(panels):
            _colour_bar(drawn, ax, pooled if same_scale else values.to_numpy(), label, values)
        style.keep_glyphs(ax)
    return fig


def return_level_maps(levels: xr.DataArray, *, fig: Any = None, **around: Any) -> Any:
    """Posterior median and standard deviation of `Fit.return_level`, for one period.

    Examples
    --------
    >>> levels = fit.return_level(100, at=mx.make_grid(fit.data))
    >>> mx.plots.return_level_maps(levels, stations=fit.data).savefig("map.png")
    """
    summary, label = summarize(levels), levels.attrs.get("long_name")
    # A standard deviation has no neutral value to centre its colours on.
    summary["sd"].attrs.pop("neutral", None)
    panels = {"Posterior median": summary["median"], "Posterior standard deviation": summary["sd"]}
    return fields(panels, label=label, same_scale=False, fig=fig, **around)


def duration_maps(levels: xr.DataArray, *, fig: Any = None, **around: Any) -> Any:
    """A map for each duration, of the estimate of a result (chain, draw, duration, site)."""
    if "duration" not in levels.dims:
        raise ValueError("Give a result along duration, such as return_level of a fit to several.")
    summaries = map(summarize, levels.transpose("duration", ...))
    panels = {textwrap.fill(x["over"].item(), 36): x[x.attrs["estimate"]] for x in summaries}
    return fields(panels, same_scale=False, fig=fig, **around)


def summary_maps(draws: xr.DataArray, prob: float = 0.95, *, fig: Any = None, **around: Any) -> Any:
    """Any result (chain, draw, site), between the ends of its `prob` interval, on one scale.

    Return periods and probability ratios are coloured in classes, the last of which holds infinity.

    Examples
    --------
    >>> mx.plots.summary_maps(fit.return_period(year=2011, draws=200))
    """
    summary = summarize(draws, prob)
    estimate = summary.attrs["estimate"]
    panels = {
        f"Lower end of the {100 * prob:g}% interval": summary["lower"],
        f"Posterior {estimate}": summary[estimate],
        "Upper end": summary["upper"],
    }
    return fields(panels, label=draws.attrs.get("long_name"), fig=fig, **around)


def year_maps(
    observed: xr.DataArray, draws: xr.DataArray, *, fig: Any = None, **around: Any
) -> Any:
    """A year's `observed` values (station,), and one draw and the median of its `Fit.predict`."""
    panels = {
        "Observed": observed.assign_attrs(units=draws.attrs.get("units", "")),
        "One predictive draw": draws.isel(chain=0, draw=-1),
        "Predictive median": summarize(draws)["median"],
    }
    return fields(panels, label=draws.attrs.get("long_name"), fig=fig, **around)


def basis_functions(ranked: xr.Dataset, count: int = 6, *, fig: Any = None, **around: Any) -> Any:
    """The `count` leading functions from `Fit.basis_functions`."""
    panels = {}
    for rank in ranked["function"].to_numpy()[:count]:
        one = ranked.sel(function=rank)
        doubt = "; chains differ" if one["agreement"] < 0.9 else ""
        title = f"Function {rank}: {float(one['share']):.0%}{doubt}"
        panels[title] = one["basis"].assign_attrs(ranked.attrs)
    return fields(panels, label="basis weight", same_scale=False, fig=fig, **around)
