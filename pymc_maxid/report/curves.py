"""Every station's return-level curve and data, as the numbers that the page's script draws."""

from typing import Any

import numpy as np

from pymc_maxid.diagnostics.checks import mean_margins
from pymc_maxid.kernels import gev
from pymc_maxid.plots.curves import plotting_periods
from pymc_maxid.prediction.draws import sign_of
from pymc_maxid.prediction.summary import summarize
from pymc_maxid.report.results import reference_year
from pymc_maxid.workflow.result import Fit

_PERIODS = (1.01, 1.05, 1.2, 1.5, 2, 3, 5, 10, 25, 50, 100, 200, 500)
_DRAWS = 1000


def _comparable(fit: Fit) -> np.ndarray:
    """The data (year, station) as modelled; under a trend, moved to the last year's margins."""
    values = fit.data["maxima"].to_numpy()
    if not fit.changes_with_year:
        return values
    margins = mean_margins(fit._posterior.at(), _DRAWS)
    moved = gev.from_log_t(gev.to_log_t(values, *margins), *(margin[-1] for margin in margins))
    return np.where(np.isinf(moved), values, moved)


def station_curves(fit: Fit, decimals: int) -> dict[str, Any]:
    """``periods``, and for each of the ``stations`` its curve and its observed ``points``.

    A point is a period, a value and a year.
    """
    levels = fit.return_level(_PERIODS, year=reference_year(fit), draws=_DRAWS, progressbar=False)
    summary = summarize(levels)[["mean", "lower", "upper"]].transpose("site", ...).round(decimals)
    curves = {name: values.to_numpy().tolist() for name, values in summary.items()}
    years, stations = fit.data["year"].to_numpy(), []
    for index, values in enumerate(_comparable(fit).T):
        order = np.argsort(-values)[: np.isfinite(values).sum()]
        observed = (sign_of(fit.data) * values[order]).round(decimals)
        columns = plotting_periods(len(order)).round(2), observed, years[order]
        points = list(zip(*(column.tolist() for column in columns), strict=True))
        stations.append({name: curve[index] for name, curve in curves.items()} | {"points": points})
    return {"periods": _PERIODS, "stations": stations}
