"""The stations' return-level curves and data, as the numbers that the page's script draws."""

from typing import Any

import numpy as np

from pymc_maxid.kernels import gev
from pymc_maxid.plots.curves import plotting_periods
from pymc_maxid.prediction.draws import mean_margins, sign_of
from pymc_maxid.prediction.summary import interval_ends
from pymc_maxid.workflow.result import Fit

_PERIODS = (1.01, 1.05, 1.2, 1.5, 2, 3, 5, 10, 25, 50, 100, 200, 500)
_DRAWS, _DRAWS_OF_A_MEAN = 1000, 100


def _comparable(fit: Fit, shown: np.ndarray) -> np.ndarray:
    """The data (year, station) as modelled; under a trend, moved to the last year's margins."""
    values = fit.data["maxima"].to_numpy()
    if not fit.changes_with_year:
        return values[:, shown]
    means = mean_margins(fit._posterior.at(), _DRAWS_OF_A_MEAN)
    values, *margins = (part[:, shown] for part in np.broadcast_arrays(values, *means))
    moved = gev.from_log_t(gev.to_log_t(values, *margins), *(margin[-1] for margin in margins))
    return np.where(np.isinf(moved), values, moved)


def _curves(fit: Fit, shown: np.ndarray, prob: float) -> dict[str, np.ndarray]:
    """The median and the ends of the interval, each (station, period)."""
    posterior, stations = fit._posterior, fit.data.sizes["station"]
    latest = posterior.at(years=fit.data["year"].to_numpy()[-1:])
    draws = posterior.evenly_spaced(_DRAWS)
    parts = [
        [np.broadcast_to(m[:, 0], (len(chunk), stations)).T[shown] for m in latest.margins(chunk)]
        for chunk in latest.chunks(draws)
    ]
    margins, found = np.concatenate(parts, axis=2), []
    for log_t in gev.period_log_t(_PERIODS):
        levels = sign_of(fit.data) * gev.from_log_t(log_t, *margins)
        found.append(np.quantile(levels, [0.5, *interval_ends(prob)], axis=1))
    return dict(zip(("median", "lower", "upper"), np.transpose(found, (1, 2, 0)), strict=True))


def station_curves(
    fit: Fit, shown: np.ndarray, decimals: np.ndarray, prob: float = 0.95
) -> dict[str, Any]:
    """``periods``, and for each of the ``stations`` its curve and its observed ``points``.

    A point is a period, a value and a year. `shown` holds the stations' numbers, and `decimals`
    how many each is to have.
    """
    curves, years, stations = _curves(fit, shown, prob), fit.data["year"].to_numpy(), []
    for index, (values, digits) in enumerate(zip(_comparable(fit, shown).T, decimals, strict=True)):
        order = np.argsort(-values)[: np.isfinite(values).sum()]
        observed = (sign_of(fit.data) * values[order]).round(digits)
        columns = plotting_periods(len(order)).round(2), observed, years[order]
        points = list(zip(*(column.tolist() for column in columns), strict=True))
        curve = {name: part[index].round(digits).tolist() for name, part in curves.items()}
        stations.append(curve | {"points": points})
    return {"periods": _PERIODS, "stations": stations}
