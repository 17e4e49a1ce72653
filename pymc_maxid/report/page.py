"""The self-contained HTML report."""

import base64
import io
import json
import os
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from pymc_maxid import plots
from pymc_maxid.data.export import atomic_path
from pymc_maxid.dependence import kpss_screen
from pymc_maxid.dependence.empirical import LEVELS
from pymc_maxid.prediction.draws import sign_of
from pymc_maxid.progress import tracked
from pymc_maxid.report.results import (
    PERIODS,
    map_points,
    reference_year,
    station_levels,
    verdict_already_given,
)
from pymc_maxid.workflow.result import Fit

_CHI_LEVELS = sorted({*LEVELS, 0.1, 0.4, 0.6, 0.85, 0.95})
_MOST_OUTSIDE = 0.2  # the checks' points are strongly correlated, so a few strays mean little


def _png(drawn: Any) -> str:
    figure, buffer = drawn.figure, io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90, bbox_inches="tight")
    plt.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _fit_verdict(
    chi: xr.Dataset, quantiles: xr.Dataset, rates: xr.Dataset
) -> tuple[bool, list[str]]:
    apart = (chi["model_high"] < chi["chi_low"]) | (chi["model_low"] > chi["chi_high"])
    outside = (quantiles["observed"] < quantiles["model_low"]) | (
        quantiles["observed"] > quantiles["model_high"]
    )
    shares = outside.mean("rank").to_series()
    tails = rates.to_dataframe()
    lines = [
        *(
            f"{row.observed:.1%} of the values pass the {period:g}-year level, where the model "
            f"expects {row.model_low:.1%} to {row.model_high:.1%}."
            for period, row in tails.iterrows()
        ),
        f"The model's band for χ misses the data's at {int(apart.sum())} of {apart.size} "
        "combinations of level and distance.",
        "Years outside the model's 95% band, for the "
        + ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        + " over stations.",
    ]
    tails_fit = tails["observed"].between(tails["model_low"], tails["model_high"]).all()
    return bool(tails_fit and max(float(apart.mean()), shares.max()) <= _MOST_OUTSIDE), lines


def _data_part(fit: Fit, at: Any, boundary: Any) -> dict[str, Any]:
    counts, screen = fit.data["maxima"].count("year"), kpss_screen(fit.data)["stationary"].dropna()
    return {
        "stations": _png(plots.stations(fit.data, boundary=boundary)),
        "values": int(counts.sum()),
        "records": (int(counts.min()), int(counts.max())),
        "screened": len(screen),
        "stationary": int(screen.sum()),
    }


def _levels_part(fit: Fit, at: Any, boundary: Any) -> dict[str, Any]:
    if not fit.has_gev_margins:
        return {}
    year, observed = reference_year(fit), sign_of(fit.data) * fit.data["maxima"]
    longest = fit.data["station"].item(int(np.argmax(observed.count("year").to_numpy())))
    periods = np.geomspace(1.02, 500, 30).tolist()
    curve = fit.return_level(periods, year=year, draws=400, progressbar=False).sel(site=longest)
    levels = fit.return_level(100, at, year=year, draws=1000, progressbar=False)
    table = station_levels(fit, PERIODS).groupby("station", sort=False)
    return {
        "maps": _png(plots.return_level_maps(levels, boundary=boundary)),
        "curve": _png(plots.return_level_curve(curve, observed.sel(station=longest))),
        "rows": [
            (name, rows.to_dict("records"), fit.convergence.levels.at[name, "r_hat"])
            for name, rows in table
        ],
    }


def _year_part(fit: Fit, at: Any, boundary: Any) -> dict[str, Any]:
    maxima = fit.data["maxima"]
    counts = maxima.count("station")
    anomaly = (maxima - maxima.mean("year")).sum("station") / counts.where(
        counts >= counts.median()
    )
    year = int(anomaly.idxmax("year"))
    draws = fit.predict(at, year=year, draws=200, random_seed=0, progressbar=False)
    observed = sign_of(fit.data) * maxima.sel(year=year)
    return {
        "shown_year": year,
        "year_maps": _png(plots.year_maps(observed, draws, boundary=boundary)),
    }


def _dependence_part(fit: Fit, at: Any, boundary: Any) -> dict[str, Any]:
    try:
        chi, quantiles = fit.chi(levels=_CHI_LEVELS), fit.group_quantiles()
    except ValueError as error:
        return {"fits_well": None, "fit_lines": [str(error)]}
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    plots.chi_by_level(chi, ax=left)
    plots.chi_by_distance(chi, LEVELS, ax=right)
    fits_well, lines = _fit_verdict(chi, quantiles, fit.exceedance_rates())
    return {
        "chi": _png(figure),
        "qq": _png(plots.group_qq(quantiles)),
        "fits_well": fits_well,
        "fit_lines": lines,
    }


def _modes_part(fit: Fit, at: Any, boundary: Any) -> dict[str, Any]:
    if not fit.settings["n_basis"]:
        return {}
    return {"modes": _png(plots.modes(fit.modes(at), boundary=boundary))}


def write_report(
    fit: Fit, path: str | os.PathLike[str], at: Any, boundary: Any, mask_sea: bool | None
) -> None:
    """See `Fit.report`."""
    parts: dict[str, Any] = {}
    with verdict_already_given(), plt.ioff():
        at, why_stations = map_points(fit, at)
        if fit.has_point_mass:
            parts["max_stable"] = fit.probability_max_stable()
        for part in tracked(
            (_data_part, _levels_part, _year_part, _dependence_part, _modes_part), "report", True
        ):
            parts |= part(fit, at, boundary)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pymc_maxid.report", "."), autoescape=True
    )
    environment.filters["figure"] = lambda x: f"{x:.0f}" if abs(x) >= 100 else f"{x:#.3g}"
    page = environment.get_template("page.html").render(
        fit=fit,
        data=fit.data,
        convergence=fit.convergence,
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
