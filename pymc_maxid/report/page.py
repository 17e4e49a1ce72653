"""The self-contained HTML report: the answer first, then how far to trust it, then the details."""

import base64
import io
import json
import os
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid import plots
from pymc_maxid.data.export import atomic_path
from pymc_maxid.data.table.names import key
from pymc_maxid.dependence import kpss_screen
from pymc_maxid.dependence.empirical import LEVELS
from pymc_maxid.geo.geometry import map_coordinates
from pymc_maxid.plots.style import doubts
from pymc_maxid.prediction.draws import sign_of
from pymc_maxid.prediction.summary import summarize
from pymc_maxid.progress import tracked
from pymc_maxid.report import trust
from pymc_maxid.report.curves import station_curves
from pymc_maxid.report.results import (
    PERIODS,
    map_points,
    marks_of,
    reference_year,
    station_levels,
    verdict_already_given,
)
from pymc_maxid.workflow.result import Fit

_CHI_LEVELS = sorted({*LEVELS, 0.1, 0.4, 0.6, 0.85, 0.95})
_MAP_DPI = 140

type Parts = dict[str, Any]


def _png(drawn: Any, dpi: int = 90, crop: Any = "tight") -> str:
    figure, buffer = drawn.figure, io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, bbox_inches=crop)
    plt.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _clickable_map(values: xr.DataArray, label: str, around: Parts) -> Parts:
    """A map, with its size and each station's place on it in pixels from the top left."""
    ax: Any = plots.field(values, label=label, **around)
    for mark in ax.texts:  # of a doubtful fit, which would cover stations in its corner
        mark.set_y(1.03)
    ax.figure.set_dpi(_MAP_DPI)
    ax.figure.draw_without_rendering()
    ax.figure.set_layout_engine("none")  # nothing may move once the stations are measured
    crop = ax.figure.get_tightbbox().padded(0.05)
    (left, _), (_, top) = crop.get_points() * _MAP_DPI
    places = map_coordinates(around["stations"], values.to_dataset(name="values"))
    pixels = (ax.transData.transform(places) - (left, top)) * (1.0, -1.0)
    size = (crop.size * _MAP_DPI).astype(int)
    return {"png": _png(ax, _MAP_DPI, crop), "size": size, "pixels": pixels.round(1).tolist()}


def _names(data: xr.Dataset) -> list[str]:
    """The stations' names, where the data have a column of them."""
    for column, values in data.data_vars.items():
        if key(column) in ("name", "stationname", "sitename") and values.dims == ("station",):
            return ["" if pd.isna(name) else str(name) for name in values.to_numpy()]
    return []


def _data_part(fit: Fit, at: Any, around: Parts) -> Parts:
    counts, screen = fit.data["maxima"].count("year"), kpss_screen(fit.data)["stationary"].dropna()
    return {
        "values": int(counts.sum()),
        "records": (int(counts.min()), int(counts.max())),
        "longest": int(np.argmax(counts.to_numpy())),
        "names": _names(fit.data),
        "screened": len(screen),
        "stationary": int(screen.sum()),
    }


def _levels_part(fit: Fit, at: Any, around: Parts) -> Parts:
    if not fit.has_gev_margins:
        return {"of_levels": trust.of_levels(fit, None)}
    levels = fit.return_level(100, at, year=reference_year(fit), draws=1000, progressbar=False)
    summary, what = summarize(levels), levels.attrs["long_name"]
    table = station_levels(fit, PERIODS)
    hundred = table[table["period"] == 100]
    reach = float((hundred["upper"] - hundred["lower"]).median()) / 2
    # Two digits of the uncertainty, or of a hundredth of a level that has none.
    scale = reach or float(hundred["mean"].abs().median()) / 100 or 1.0
    decimals = int(max(1 - np.floor(np.log10(scale)), 0))
    sd_map = plots.field(summary["sd"], label=f"standard deviation of the {what}", **around)
    return {
        "map": _clickable_map(summary["mean"], what, around),
        "sd_map": _png(sd_map),
        "span": (hundred["mean"].min(), hundred["mean"].max()),
        "reach": reach,
        "level": lambda value: f"{value:.{decimals}f}",
        "curves": station_curves(fit, decimals + 1),
        "rows": [
            (name, rows.to_dict("records"), fit.convergence.levels.loc[name])
            for name, rows in table.groupby("station", sort=False)
        ],
        "of_levels": trust.of_levels(fit, fit.exceedance_rates()),
    }


def _year_part(fit: Fit, at: Any, around: Parts) -> Parts:
    maxima = fit.data["maxima"]
    counts = maxima.count("station")
    anomaly = (maxima - maxima.mean("year")).sum("station") / counts.where(
        counts >= counts.median()
    )
    year = int(anomaly.idxmax("year"))
    asked: Parts = {"at": at, "year": year, "random_seed": 0, "progressbar": False}
    observed = sign_of(fit.data) * maxima.sel(year=year)
    maps = {"year_maps": _png(plots.year_maps(observed, fit.predict(draws=100, **asked), **around))}
    if fit.has_gev_margins:
        maps["rarity_maps"] = _png(
            plots.summary_maps(fit.return_period(draws=200, **asked), **around)
        )
    return {"shown_year": year, **maps}


def _dependence_part(fit: Fit, at: Any, around: Parts) -> Parts:
    try:
        chi, quantiles = fit.chi(levels=_CHI_LEVELS), fit.group_quantiles()
        joint = fit.joint_exceedances()
    except ValueError as error:
        return {"of_dependence": trust.unchecked_dependence(str(error))}
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    plots.chi_by_level(chi, ax=left)
    plots.chi_by_distance(chi, LEVELS, ax=right)
    return {
        "chi": _png(figure),
        "qq": _png(plots.group_qq(quantiles)),
        "joint": _png(plots.joint_exceedances(joint)),
        "of_dependence": trust.of_dependence(joint, chi, quantiles),
    }


def _basis_part(fit: Fit, at: Any, around: Parts) -> Parts:
    if not fit.settings.get("n_basis"):
        return {}
    return {"basis": _png(plots.basis_functions(fit.basis_functions(at), **around))}


_PARTS = _data_part, _levels_part, _year_part, _dependence_part, _basis_part


def write_report(
    fit: Fit, path: str | os.PathLike[str], at: Any, boundary: Any, mask_sea: bool | None
) -> None:
    """See `Fit.report`."""
    parts: Parts = {}
    around = {"stations": fit.data, "boundary": boundary, "mask_sea": mask_sea}
    with verdict_already_given(), plt.ioff():
        at, why_stations = map_points(fit, at)
        if fit.has_point_mass:
            parts["max_stable"] = fit.probability_max_stable()
        for part in tracked(_PARTS, "report", True):
            parts |= part(fit, at, around)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pymc_maxid.report", "."), autoescape=True
    )
    environment.filters["figure"] = lambda x: f"{x:.0f}" if abs(x) >= 100 else f"{x:#.3g}"
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("page.html").render(
        fit=fit,
        data=fit.data,
        convergence=fit.convergence,
        doubts=doubts(marks_of(fit)),
        findings=[trust.of_computation(fit), parts["of_levels"], parts["of_dependence"]],
        periods=PERIODS,
        year=reference_year(fit),
        why_stations=why_stations,
        settings={
            key: json.dumps(value, ensure_ascii=False) for key, value in fit.settings.items()
        },
        **parts,
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
