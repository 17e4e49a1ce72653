"""Simulated years, each with the count of sites hit and a loss, and their exceedance curve."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_maxid.data.geometry import positions
from pymc_maxid.data.messages import some
from pymc_maxid.data.table.names import match
from pymc_maxid.kernels import gev
from pymc_maxid.model.structure.posterior import Parameters
from pymc_maxid.prediction.draws import (
    chosen_draws,
    mean_margins,
    one_period,
    sign_of,
    site_coords,
)
from pymc_maxid.prediction.held_out import SAME_STATION_KM
from pymc_maxid.prediction.rarity import by_label
from pymc_maxid.prediction.risk import GROUPS, Question, Years, answers
from pymc_maxid.prediction.summary import interval_ends
from pymc_maxid.system.counts import whole
from pymc_maxid.system.memory import require

type Loss = Callable[[np.ndarray], Any]

_CURVE_PERIODS = np.array([2, 3, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000, 2000, 5000, 10_000])
_LEAST_YEARS = 2500  # in each draw, so that its own curve reaches 500 years
_LEAST_OBSERVED = 0.5  # of the sites or of their weight, for a year of the record to be shown


@dataclass(repr=False)
class YearTable:
    """What `Fit.year_table` gives.

    Attributes
    ----------
    years : pandas.DataFrame
        By simulated ``year``, from 1: the posterior ``draw`` that it came from, the count of sites
        ``hit``, and any ``loss``. Each year is equally likely.
    curve : pandas.DataFrame
        By return ``period`` in years: the posterior medians of the ``hit`` and the ``loss`` that
        are passed so often, and their intervals in ``hit_lower``, ``hit_upper`` and so on.
        It needs more years than a short table has, and those are simulated when it is first read
        or the table is printed.
    observed : pandas.DataFrame or None
        If all sites are gauges, ``hit`` and ``loss`` in the years of the record, and the count of
        ``sites`` with a value. Totals are scaled up for the gaps, and years with under half of the
        sites are left out. A loss from a function is NaN in years with gaps.
    attrs : dict
        The fit's verdict and ``caution``, the ``period`` of a hit, and the interval's ``prob``.
    """

    years: pd.DataFrame
    _curve: pd.DataFrame | Callable[[], pd.DataFrame]
    observed: pd.DataFrame | None
    attrs: dict[str, Any]

    @property
    def curve(self) -> pd.DataFrame:
        """The exceedance curve."""
        if not isinstance(self._curve, pd.DataFrame):
            self._curve = self._curve()
        return self._curve

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the curve, and not the fit that makes it."""
        return vars(self) | {"_curve": self.curve}

    def __len__(self) -> int:
        return len(self.years)

    def __str__(self) -> str:
        return self._text(self.curve)

    def __repr__(self) -> str:
        return self._text(self._curve if isinstance(self._curve, pd.DataFrame) else None)

    def _text(self, curve: pd.DataFrame | None) -> str:
        marks, shown = self.attrs, "Read .curve, or print this table, for the exceedance curve."
        if curve is not None:
            shown = f"The exceedance curve, as medians with {100 * marks['prob']:g}% intervals:\n"
            shown += curve.to_string(float_format="{:,.6g}".format)
        lines = [
            f"{len(self):,} simulated years at {marks['sites']} sites, each hit when it passes its "
            f"{marks['level']}. The fit's status: {marks['status']}.",
            shown,
            marks["together"],
            marks["caution"] and f"Caution: {marks['caution']}",
            marks["doubts"] and f"Doubts: {marks['doubts']}.",
        ]
        return "\n".join(filter(None, lines))


def _checked_weights(weights: Any, parameters: Parameters) -> np.ndarray:
    ids = site_coords(parameters)["site"]
    places = parameters.posterior.data if parameters.sites is None else parameters.sites
    if isinstance(weights, str):
        columns = [
            str(n) for n, v in places.data_vars.items() if v.dims in (("site",), ("station",))
        ]
        if not (column := match(weights, columns)):
            raise ValueError(f"The sites have no column {weights!r}. They have {columns}.")
        weights = places[column].to_numpy()
    given = np.asarray(by_label(weights, ids))
    if given.shape != ids.shape:
        raise ValueError(f"Give a weight for each of the {len(ids)} sites, not {given.shape}.")
    numbers = np.array(pd.to_numeric(given, errors="coerce"), float)
    if (bad := ~(np.isfinite(numbers) & (numbers >= 0))).any():
        raise ValueError(
            f"The weights at {some(ids[bad])} are {some(given[bad])}. Give every site a plain "
            "number of 0 or more."
        )
    return numbers


def _for_each(take: Callable[[Years], None], count: int) -> Question:
    """A question with no answer, which hands `count` years of each draw to `take`."""

    def per_year(years: Years) -> np.ndarray:
        take(years)
        return np.empty((len(years.log_t), 0))

    return Question(np.empty(0), per_year, lambda _: np.empty(0), lambda x: x, count)


class YearLog:
    """Collects the simulated years. `write` gets the table's rows, with the values (year, site)."""

    def __init__(
        self,
        parameters: Parameters,
        n_years: int,
        period: float,
        weights: Any,
        loss: Loss | None,
        prob: float,
        draws: int | None,
    ) -> None:
        n_years = whole(n_years, "The number of years")
        is_function = loss is None or callable(loss)
        if callable(weights) or not is_function or (loss and weights is not None):
            raise ValueError("Give either weights=, a column or numbers, or loss=, a function.")
        self._at, self._data, self._loss = parameters, parameters.posterior.data, loss
        self.period, self._ends = one_period(period, self._data), interval_ends(prob)
        self._weights = None if weights is None else _checked_weights(weights, parameters)
        self._names = ["hit"] if weights is None and loss is None else ["hit", "loss"]
        self._draws = draws
        numbers = chosen_draws(parameters.posterior, draws).ravel().tolist()
        # Draws take turns, so that the first rows are a fair sample too.
        self._turns, self._n_years = {number: i for i, number in enumerate(numbers)}, n_years
        require(100.0 * n_years, "This table", "Ask for fewer years.")
        self._totals: list[np.ndarray] = []
        self.write: Callable[[pd.DataFrame, np.ndarray], None] | None = None

    @property
    def question(self) -> Question:
        """It asks for the table's own years alone."""
        return _for_each(self._take, -(-self._n_years // len(self._turns)))

    def _losses(self, values: np.ndarray) -> np.ndarray:
        assert self._loss
        losses = np.asarray(self._loss(sign_of(self._data) * values), float)
        if losses.shape != values.shape[:1] or not np.isfinite(losses).all():
            raise ValueError(
                "loss= is given values (year, site), and must return one finite number for each "
                f"year, as lambda x: x.sum(axis=1) does. For {values.shape} it gave "
                f"{losses.shape}, with {np.sum(~np.isfinite(losses))} not finite."
            )
        return losses

    def _rows(self, years: np.ndarray, totals: np.ndarray) -> pd.DataFrame:
        """Those of these `years`, counted from 0, that the table has room for."""
        kept = years < self._n_years
        columns = {"draw": np.array(list(self._turns))[years[kept] % len(self._turns)]}
        columns |= dict(zip(self._names, totals[kept].T, strict=True))
        columns["hit"] = columns["hit"].astype(int)
        return pd.DataFrame(columns, pd.Index(years[kept] + 1, name="year"))

    def _totals_of(self, years: Years) -> np.ndarray:
        """The count of sites hit and any loss, as (year, name)."""
        hits = years.log_t < gev.period_log_t(self.period)
        columns = [hits.sum(axis=1)]
        columns += [] if self._weights is None else [hits @ self._weights]
        columns += [] if self._loss is None else [self._losses(years.values)]
        return np.column_stack(columns).astype(float)

    def _take(self, years: Years) -> None:
        self._totals.append(totals := self._totals_of(years))
        numbers = self._turns[years.draw] + len(self._turns) * (
            years.first + np.arange(len(totals))
        )
        if self.write and numbers[0] < self._n_years:
            rows = self._rows(numbers, totals)
            self.write(rows, sign_of(self._data) * years.values[: len(rows)])

    def _by_draw(self, parts: list[np.ndarray]) -> np.ndarray:
        """Totals (draw, year, name), from their parts in the order of simulation."""
        return np.concatenate(parts).reshape(len(self._turns), -1, len(self._names))

    def _simulated_curve(self, progressbar: bool) -> pd.DataFrame:
        """From a simulation of its own, which leaves the table's years as they are."""
        parts: list[np.ndarray] = []
        question = _for_each(lambda years: parts.append(self._totals_of(years)), _LEAST_YEARS)
        answers(self._at, [question], self._draws, progressbar)
        return self._curve(self._by_draw(parts))

    def _curve(self, totals: np.ndarray) -> pd.DataFrame:
        """From the totals (draw, year, name)."""
        periods = _CURVE_PERIODS[totals.shape[1] >= GROUPS * _CURVE_PERIODS]
        columns, levels = {}, 1.0 - 1.0 / periods
        for name, own in zip(self._names, np.moveaxis(totals, -1, 0), strict=True):
            # Of the years on either side of a quantile, the higher is the nearer to it in median.
            by_draw = np.quantile(own, levels, axis=1, method="higher")
            found = np.quantile(by_draw, [0.5, *self._ends], axis=1, method="inverted_cdf")
            columns[name], columns[f"{name}_lower"], columns[f"{name}_upper"] = found
        return pd.DataFrame(columns, pd.Index(periods, name="period"))

    def _observed(self) -> pd.DataFrame | None:
        gaps, own = KDTree(positions(self._data)).query(self._at.positions)
        if (gaps > SAME_STATION_KM).any():
            return None
        named = self._data.indexes["station"].get_indexer(site_coords(self._at)["site"])
        # Two gauges may share a place, and then their ids tell them apart.
        is_there = (positions(self._data)[named] == positions(self._data)[own]).all(axis=1)
        own = np.where((named >= 0) & is_there, named, own)
        margins = mean_margins(self._at.posterior.at(), len(self._turns))
        log_t = gev.to_log_t(self._data["maxima"].to_numpy(), *margins)[:, own]
        seen, hits = ~np.isnan(log_t), log_t < gev.period_log_t(self.period)

        def scaled(weights: np.ndarray) -> np.ndarray:
            share = seen @ weights / max(weights.sum(), 1e-300)
            return hits @ weights / np.where(share >= _LEAST_OBSERVED, share, np.nan)

        rows = pd.DataFrame({"hit": scaled(np.ones(len(own)))}, self._data.indexes["year"])
        if self._weights is not None:
            rows["loss"] = scaled(self._weights)
        elif self._loss:
            # Under a trend, each year is moved to the climate of the simulated ones.
            values = gev.from_log_t(log_t, *mean_margins(self._at, len(self._turns)))
            rows["loss"] = np.nan
            if (complete := np.isfinite(values).all(axis=1)).any():
                rows.loc[complete, "loss"] = self._losses(values[complete])
        return rows.assign(sites=seen.sum(axis=1)).dropna(subset="hit")

    def table(self, attrs: dict[str, Any], progressbar: bool) -> YearTable:
        """Once the `question` has been answered."""
        totals = self._by_draw(self._totals)
        in_turns = totals.swapaxes(0, 1).reshape(-1, len(self._names))
        years, observed = self._rows(np.arange(len(in_turns)), in_turns), self._observed()
        if totals.shape[1] >= _LEAST_YEARS:
            return YearTable(years, self._curve(totals), observed, attrs)
        curve = partial(self._simulated_curve, progressbar)
        # A caller's function may give other losses later, as a lambda in a loop does.
        return YearTable(years, curve() if self._loss else curve, observed, attrs)
