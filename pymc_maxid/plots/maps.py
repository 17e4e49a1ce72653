"""Maps."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes

from pymc_maxid.data.geometry import GEOGRAPHIC, map_coordinates, unwrap_longitudes
from pymc_maxid.data.sites import as_raster, as_sites
from pymc_maxid.plots import style
from pymc_maxid.prediction.summary import summarize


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


def _aspect(places: xr.Dataset) -> float:
    if "lat" not in places.variables:
        return 1.0
    return 1.0 / max(np.cos(np.radians(float(places["lat"].min() + places["lat"].max()) / 2)), 0.1)


def _frame(ax: Axes, places: xr.Dataset, boundary: Any) -> None:
    on_earth = "lat" in places.variables
    if boundary is not None:
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        shapes = boundary if hasattr(boundary, "geometry") else gpd.read_file(boundary)
        if on_earth and shapes.crs is None:
            raise ValueError("The boundary has no CRS. Give it one with set_crs.")
        parts = shapely.get_parts(
            (shapes.to_crs(GEOGRAPHIC) if on_earth else shapes).geometry.to_numpy()
        )
        for line in [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]:
            east, north = shapely.get_coordinates(line).T
            if on_earth:
                east = unwrap_longitudes(east, places["lon"].to_numpy())
                east = np.where(np.abs(np.diff(east, prepend=east[0])) > 180, np.nan, east)
            ax.plot(east, north, color="0.15", linewidth=0.6)
        ax.set(**limits)
    ax.locator_params(nbins=5)
    ax.set_aspect(_aspect(places))
    ax.set_xlabel("longitude (°E)" if on_earth else "x (km)")
    ax.set_ylabel("latitude (°N)" if on_earth else "y (km)")


def _panel_size(places: xr.Dataset, width: float) -> tuple[float, float]:
    east, north = np.ptp(map_coordinates(places), axis=0) + 1e-9
    return width, 0.9 + 0.72 * width * float(np.clip(north * _aspect(places) / east, 0.3, 1.5))


def stations(
    data: xr.Dataset,
    *,
    knots: Any = None,
    test: xr.Dataset | None = None,
    boundary: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The stations of `data`, with any `knots` (a table of coordinates) and `test` stations."""
    ax = style.axes(ax, *_panel_size(data, 6.0))
    ax.scatter(*_east_north(data), s=9, color="black", label="stations")
    if test is not None:
        points = _east_north(test, data)
        ax.scatter(*points, s=16, marker="^", color=style.COLOURS[0], label="test stations")
    if knots is not None:
        points = _east_north(as_sites(knots, data), data)
        ax.scatter(*points, s=45, marker="+", color=style.COLOURS[1], label="knots")
    if test is not None or knots is not None:
        ax.legend()
    _frame(ax, data, boundary)
    return ax


def field(
    values: xr.DataArray,
    *,
    label: str | None = None,
    boundary: Any = None,
    ax: Axes | None = None,
    **colours: Any,
) -> Axes:
    """One value at each place: an image for a regular grid, otherwise dots, grey where missing.

    `colours` are Matplotlib's ``cmap``, ``vmin`` and ``vmax``. `label` names the colour bar.
    """
    places = _places(values)
    ax, numbers = style.axes(ax, *_panel_size(places, 6.0)), values.to_numpy()
    colours = {"cmap": "viridis", **colours}
    raster = as_raster(numbers, places) if "site" in values.dims else None
    drawn: Any
    if raster is None:
        (east, north), size = _east_north(places), float(np.clip(7000 / len(numbers), 4, 70))
        ax.scatter(
            east[np.isnan(numbers)], north[np.isnan(numbers)], s=size, color="0.75", linewidths=0
        )
        drawn = ax.scatter(east, north, c=numbers, s=size, linewidths=0, **colours)
    else:
        north, east = (raster[dim].to_numpy() for dim in raster.dims)
        drawn = ax.pcolormesh(east, north, raster.to_numpy(), rasterized=True, **colours)
    _frame(ax, places, boundary)
    what = label or values.attrs.get("long_name") or str(values.name or "")
    beyond = "max" if (numbers > colours.get("vmax", np.inf)).any() else "neither"
    ax.figure.colorbar(
        drawn, extend=beyond, ax=ax, shrink=0.85, pad=0.03, label=style.with_units(what, values)
    )
    style.mark_convergence(ax, values)
    return ax


def fields(
    panels: Mapping[str, xr.DataArray],
    *,
    label: str | None = None,
    columns: int = 3,
    same_scale: bool = True,
    boundary: Any = None,
    fig: Any = None,
) -> Any:
    """Several maps, such as simulated fields, by title. See `field`."""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    width, height = _panel_size(_places(next(iter(panels.values()))), 5.4 if columns < 3 else 4.4)
    fig = style.figure(fig, columns * width, rows * height)
    limits = {}
    if same_scale:
        pooled = np.concatenate([values.to_numpy() for values in panels.values()])
        # A few huge values would leave the rest one colour.
        limits = {"vmin": np.nanmin(pooled), "vmax": np.nanquantile(pooled, 0.995)}
    for number, (title, values) in enumerate(panels.items(), start=1):
        ax = fig.add_subplot(rows, columns, number)
        field(values, label=label, boundary=boundary, ax=ax, **limits).set_title(
            style.literal(title)
        )
    return fig


def return_level_maps(levels: xr.DataArray, *, boundary: Any = None, fig: Any = None) -> Any:
    """Posterior mean and standard deviation of `Fit.return_level`, for one period."""
    summary = summarize(levels)
    panels = {"Posterior mean": summary["mean"], "Posterior standard deviation": summary["sd"]}
    return fields(
        panels, label=levels.attrs.get("long_name"), same_scale=False, boundary=boundary, fig=fig
    )


def year_maps(
    observed: xr.DataArray, draws: xr.DataArray, *, boundary: Any = None, fig: Any = None
) -> Any:
    """A year's `observed` values (station,), and one draw and the mean of `Fit.predict` for it."""
    panels = {
        "Observed": observed.assign_attrs(units=draws.attrs.get("units", "")),
        "One predictive draw": draws.isel(chain=0, draw=-1),
        "Predictive mean": summarize(draws)["mean"],
    }
    return fields(panels, label=draws.attrs.get("long_name"), boundary=boundary, fig=fig)


def modes(principal: xr.Dataset, count: int = 6, *, boundary: Any = None, fig: Any = None) -> Any:
    """The `count` leading basis functions from `Fit.modes`."""
    panels = {}
    for mode in principal["mode"].to_numpy()[:count]:
        one = principal.sel(mode=mode)
        doubt = "; chains differ" if one["agreement"] < 0.9 else ""
        panels[f"Mode {mode}: {float(one['share']):.0%}{doubt}"] = one["basis"].assign_attrs(
            principal.attrs
        )
    return fields(panels, label="basis weight", same_scale=False, boundary=boundary, fig=fig)
