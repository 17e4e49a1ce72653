"""The self-contained HTML report: the answer first, then how far to trust it, then the details."""

import base64
import io
import os
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from pymc_maxid import plots
from pymc_maxid.data.durations import describe, label
from pymc_maxid.data.geometry import map_coordinates
from pymc_maxid.data.messages import figure
from pymc_maxid.data.table.spans import DAY
from pymc_maxid.data.writing import atomic_path
from pymc_maxid.dependence.empirical import LEVELS
from pymc_maxid.diagnostics.places import everywhere
from pymc_maxid.model.structure.status import doubts
from pymc_maxid.plots.station_map import flagged_stations
from pymc_maxid.prediction.doubts import joined, listed
from pymc_maxid.prediction.draws import sign_of
from pymc_maxid.prediction.summary import summarize
from pymc_maxid.report import trust, wording
from pymc_maxid.report.results import PERIODS, Results, marks_of, verdict_already_given
from pymc_maxid.report.station_curves import station_curves
from pymc_maxid.report.station_list import Stations
from pymc_maxid.screening.statistics import plotting_positions
from pymc_maxid.system.progress import tracked

_CHI_LEVELS = sorted({*LEVELS, 0.1, 0.4, 0.6, 0.85, 0.95})
_MAP_DPI, _CHOSEN_MAP_DPI = 140, 80
_FEW_DRAWS = 200
_MOST_CLIENT_POINTS = 50

type Parts = dict[str, Any]


class Page(NamedTuple):
    """The arguments of `Fit.report` of the same names. `points` are a Dataset along ``site``."""

    boundary: Any = None
    mask_sea: bool | None = None
    title: str | None = None
    author: str | None = None
    points: xr.Dataset | None = None
    duration: Any = None
    interval_factor: float | None = None

    def checked(self) -> "Page":
        if self.points is not None and (count := self.points.sizes["site"]) > _MOST_CLIENT_POINTS:
            raise ValueError(
                f"A report holds the tables of {_MOST_CLIENT_POINTS} points at most, not {count}. "
                "For more, use fit.design_table (pymc-maxid table)."
            )
        return self


def _png(drawn: Any, dpi: int = 90, crop: Any = "tight") -> str:
    buffer = io.BytesIO()
    drawn.figure.savefig(buffer, format="png", dpi=dpi, bbox_inches=crop)
    plt.close(drawn.figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _clickable_map(values: xr.DataArray, label: str, shown: np.ndarray, around: Parts) -> Parts:
    """A map, with its size and each `shown` station's place, in pixels from the top left."""
    ax: Any = plots.field(values, label=label, **around)
    ax.figure.set_dpi(_MAP_DPI)
    ax.figure.draw_without_rendering()
    ax.figure.set_layout_engine("none")  # nothing may move once the stations are measured
    crop = ax.figure.get_tightbbox().padded(0.05)
    (left, _), (_, top) = crop.get_points() * _MAP_DPI
    places = map_coordinates(around["stations"], values.to_dataset(name="values"))[shown]
    pixels = (ax.transData.transform(places) - (left, top)) * (1.0, -1.0)
    size = (crop.size * _MAP_DPI).astype(int)
    return {"png": _png(ax, _MAP_DPI, crop), "size": size, "pixels": pixels.round(1).tolist()}


def _data_part(results: Results, stations: Stations, around: Parts) -> Parts:
    counts = results.fit.data["maxima"].count("year").to_numpy()
    parts = {
        "values": int(counts.sum()),
        "records": (int(counts.min()), int(counts.max())),
        "longest": int(np.argmax(counts[stations.shown])),
    }
    if len(stations.listed):
        drawn = flagged_stations(stations.flagged, results.fit.data, around["boundary"])
        parts["flagged_map"] = _png(drawn)
    return parts


def _levels_part(results: Results, stations: Stations, around: Parts) -> Parts:
    fit = results.fit
    if not fit.has_gev_margins:
        return {"of_levels": trust.of_levels(fit, None)}
    summary, what = (
        summarize(results.map_levels, results.prob),
        results.map_levels.attrs["long_name"],
    )
    table = results.station_levels(periods := sorted({*PERIODS, results.period}))
    # (station, period, median or end of the interval)
    cells = table[["median", "lower", "upper"]].to_numpy().reshape(-1, len(periods), 3)
    own, lower, upper = cells[:, periods.index(results.period)].T
    reach, shown = (upper - lower) / 2, stations.shown
    decimals = _decimals(reach, own)
    sd_map = plots.field(summary["sd"], label=f"standard deviation of the {what}", **around)
    mixing = fit.convergence.levels.iloc[shown].to_dict("records")
    shared = everywhere(fit.convergence)
    own_doubts = [
        joined(x for x in listed(cell) if x not in shared)
        for cell in table["doubts"].to_numpy()[:: len(periods)][shown]
    ]
    return {
        "shared_doubts": joined(shared),
        "own_doubts": own_doubts,
        "map": _clickable_map(summary["median"], what, shown, around),
        "sd_map": _png(sd_map),
        "span": [f"{own[i]:.{decimals[i]}f}" for i in (own.argmin(), own.argmax())],
        "periods": periods,
        "reach": f"{np.median(reach):.{int(np.median(decimals))}f}",
        "curves": station_curves(fit, shown, decimals[shown] + 1, results.prob),
        "rows": list(
            zip(shown, cells[shown].tolist(), decimals[shown].tolist(), mixing, strict=True)
        ),
        "of_levels": trust.of_levels(
            fit, fit.exceedance_rates() if results.has_dependence else None
        ),
    }


def _decimals(reach: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For two digits of each level's uncertainty, or of a hundredth of a level that has none."""
    scale = np.where(reach > 0, reach, np.abs(levels) / 100)
    scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
    # Stations of a like size read better with one number of decimals.
    usual = np.median(scale)
    scale = np.where(np.abs(np.log10(scale / usual)) < 0.5, usual, scale)
    return np.maximum(1 - np.floor(np.log10(scale)), 0).astype(int)


def _year_part(results: Results, stations: Stations, around: Parts) -> Parts:
    fit, maxima = results.fit, results.fit.data["maxima"]
    counts = maxima.count("station")
    # On ranks, so that neither the largest river nor a wrong value picks the year.
    ranks = maxima.copy(data=plotting_positions(maxima.to_numpy())).sum("station")
    is_well_observed = counts >= 0.75 * counts[counts > 0].median()
    year = int((ranks / counts.where(is_well_observed)).idxmax("year"))
    observed = sign_of(fit.data) * maxima.sel(year=year)
    asked: Parts = {"year": year, "random_seed": 0, "progressbar": False}
    if not results.has_dependence:
        # Such a model knows nothing of the year between the stations.
        periods = summarize(fit.return_period(observed, draws=200, **asked))["median"]
        units = {"units": fit.data.attrs["units"], "long_name": fit.data.attrs["extreme"]}
        periods.attrs["long_name"] = "return period"
        panels = {"Observed": observed.assign_attrs(units), "How rare it was": periods}
        drawn = plots.fields(panels, same_scale=False, **around)
        return {"shown_year": year, "observed_maps": _png(drawn)}
    asked["at"] = results.map_points[0]
    maps = {"year_maps": _png(plots.year_maps(observed, fit.predict(draws=100, **asked), **around))}
    if fit.has_gev_margins:
        maps["rarity_maps"] = _png(
            plots.summary_maps(fit.return_period(draws=200, **asked), **around)
        )
    return {"shown_year": year, **maps}


def _dependence_part(results: Results, stations: Stations, around: Parts) -> Parts:
    fit = results.fit
    if not results.has_dependence:
        return {"of_dependence": trust.WITHOUT_DEPENDENCE}
    if isinstance(checks := fit._record.joint_checks(), str):
        return {"of_dependence": trust.unchecked_dependence(checks)}
    try:
        chi, quantiles = fit.chi(levels=_CHI_LEVELS), fit.group_quantiles()
    except ValueError as error:
        return {"of_dependence": trust.unchecked_dependence(str(error))}
    both, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    plots.chi_by_level(chi, ax=left)
    plots.chi_by_distance(chi, LEVELS, ax=right)
    return {
        "chi": _png(both),
        "qq": _png(plots.group_qq(quantiles)),
        "joint": _png(plots.joint_exceedances(fit._record.marked(checks.joint))),
        "of_dependence": trust.of_dependence(checks, chi, quantiles),
    }


def _basis_part(results: Results, stations: Stations, around: Parts) -> Parts:
    if not results.fit.settings.get("n_basis") or not results.has_dependence:
        return {}
    ranked = results.fit.basis_functions(results.map_points[0])
    return {"basis": _png(plots.basis_functions(ranked, **around))}


_PARTS = _data_part, _levels_part, _year_part, _dependence_part, _basis_part


def _design_part(results: Results, page: Page) -> Parts:
    """Of all durations: the client's tables with their curves, and the maps to choose from."""
    fit, parts = results.fit, {}
    if page.points is not None:
        table = fit.design_table(
            page.points, prob=results.prob, year=results.year, interval_factor=page.interval_factor
        )
        pictures = [_png(plots.design_curves(table, site)) for site in page.points["site"].values]
        parts = {"design": table, "clients": list(zip(table.points(), pictures, strict=True))}
        parts["of_points"] = trust.of_points(table)
    if not fit.has_gev_margins or fit.data.sizes["station"] == 1:
        return parts
    periods, maps = sorted({*PERIODS, results.period}), {}
    around = {"stations": fit.data, "boundary": page.boundary, "mask_sea": page.mask_sea}
    levels = fit.return_level(periods, results.map_points[0], year=results.year, draws=_FEW_DRAWS)
    medians = levels.median(("chain", "draw"), keep_attrs=True)
    for one in medians.transpose("duration", ...) if "duration" in medians.dims else [medians]:
        row = label(one["duration"].item()) if "duration" in medians.dims else ""
        for period in periods:
            what = f"{period:g}-year {medians.attrs['long_name']} {row}".rstrip()
            drawn = plots.field(one.sel(period=period), label=what, **around)
            maps[f"{period:g}-year", row] = _png(drawn, _CHOSEN_MAP_DPI)
    return parts | {"maps": maps}


def _one_duration(results: Results, duration: Any) -> Results:
    """The results at the duration asked for, or else at the one nearest to a day."""
    fit = results.fit
    if duration is None and "duration" in fit.data.dims:
        lengths = fit.data["duration"].to_numpy()
        duration = lengths[np.abs(np.log(lengths / DAY)).argmin()]
    return results.at_duration(duration)


def write_page(whole: Results, path: str | os.PathLike[str], page: Page) -> None:
    """See `Fit.report`."""
    with verdict_already_given(), plt.ioff():
        results = _one_duration(whole, page.duration)
        fit = results.fit
        around = {"stations": fit.data, "boundary": page.boundary, "mask_sea": page.mask_sea}
        stations, parts = Stations(fit), _design_part(whole, page)
        if fit.has_point_mass:
            parts["max_stable"] = fit.probability_max_stable()
        for part in tracked(_PARTS, "report", True):
            parts |= part(results, stations, around)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pymc_maxid.report", "."), autoescape=True
    )
    environment.filters["figure"] = figure
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    if whole is not results:  # the verdict is on every duration
        parts["of_levels"] = trust.of_levels(whole.fit, None)
        parts["durations"] = list(map(label, whole.fit.data["duration"].to_numpy()))
    text = environment.get_template("page.html").render(
        fit=fit,
        page=page,
        subject=wording.subject(fit.data),
        over=describe(fit.data),
        duration=label(float(fit.data["duration"])) if whole is not results else "",
        period=results.period,
        percent=f"{100 * results.prob:g}%",
        data=fit.data,
        convergence=fit.convergence,
        doubts=doubts(marks_of(fit)),
        findings=[
            trust.of_computation(fit),
            parts["of_levels"],
            trust.of_alarms(whole.fit),
            parts["of_dependence"],
        ],
        stations=stations,
        sampled=fit.convergence.approximation is None,
        year=results.year,
        why_stations=results.map_points[1],
        settings=wording.settings(fit),
        **parts,
    )
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
