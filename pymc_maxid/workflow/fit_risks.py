"""How often places are hit together."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import xarray as xr

from pymc_maxid.data.export import refuse_to_overwrite
from pymc_maxid.prediction import risk
from pymc_maxid.prediction.draws import site_coords
from pymc_maxid.prediction.year_file import check_suffix, year_file
from pymc_maxid.prediction.year_table import Loss, YearLog, YearTable
from pymc_maxid.workflow.fit_predictions import Covariates, Predictions

DRAWS = 200


class TableRequest(NamedTuple):
    """The arguments of `Fit.year_table` of the same names."""

    n_years: int
    period: float
    weights: Any = None
    loss: Loss | None = None
    prob: float = 0.95
    path: str | os.PathLike[str] | None = None
    values: bool = False
    overwrite: bool = False


class Risks(Predictions):
    """See `Fit`."""

    def _risks(
        self,
        at: Any,
        within: Any,
        year: int | None,
        covariates: Covariates,
        draws: int | None,
        random_seed: int | None,
        progressbar: bool,
        *,
        period: Any = None,
        n_years: int | None = None,
        shares: Sequence[float | str] = (),
        statistics: Sequence[str] = (),
        table: TableRequest | None = None,
    ) -> list[Any]:
        """An answer for each share, each statistic and the table, all from one simulation."""
        self._posterior.require_one_duration("a joint risk")
        parameters = self._scenario(at, within, year, covariates, random_seed)
        questions = [risk.exceedance_probability(parameters, period, s, n_years) for s in shares]
        questions += [
            risk.areal_return_level(parameters, period, statistic, n_years, within is not None)
            for statistic in statistics
        ]
        log = table and YearLog(parameters, *table[:5], draws)
        if table and table.path is not None:
            check_suffix(table.path)
            refuse_to_overwrite(table.path, table.overwrite)
        elif table and table.values:
            raise ValueError("values=True needs a path=. For values in memory, use fit.predict.")
        self._posterior.require_gev("joint risks")
        # Only what is measured in the data's units depends on the levels being right.
        needs_levels = statistics or (table and (table.loss or table.values))
        marks = (self._as_levels if needs_levels else self._marked)(xr.DataArray()).attrs
        marks |= self._caution_attrs(progressbar)

        with ExitStack() as stack:
            if table and log:
                level = xr.DataArray(attrs={"long_name": f"{log.period:g}-year level"})
                attrs = marks | {
                    "level": self._dated(level, year, covariates).attrs["long_name"],
                    "period": log.period,
                    "prob": table.prob,
                    "sites": len(parameters.positions),
                    "units": self.data.attrs["units"],
                }
                if table.path is not None:
                    ids = site_coords(parameters)["site"] if table.values else None
                    log.write = stack.enter_context(year_file(table.path, ids, attrs))
            asked = [*questions, log.question] if log else questions
            found = risk.answers(parameters, asked, draws, progressbar)[: len(questions)]
        results: list[Any] = [self._dated(x, year, covariates).assign_attrs(marks) for x in found]
        return [*results, log.table(attrs)] if log else results

    def exceedance_probability(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        within: Any = None,
        share: float | str = "any",
        year: int | None = None,
        covariates: Covariates = None,
        n_years: int | None = None,
        draws: int | None = DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The probability that several sites pass their own `period`-year level in one year.

        Parameters
        ----------
        within : shapely polygon, GeoDataFrame, path or grid, optional
            A catchment, in place of `at`. A grid of about 100 points stands for it, unless you
            give your own from `make_grid`, as a model with station covariates needs.
        share : "any", "all" or float
            The least share of the sites that must pass.
        n_years : int, optional
            Years to simulate in each draw: by default 100 periods, and at least 2,000.

        Returns
        -------
        xarray.DataArray, shape (chain, draw)
            Its coordinate ``monte_carlo_sd`` is the part of the spread due to simulation. If the
            model fails a check of joint risk, a warning and the attribute ``caution`` say how.

        Examples
        --------
        >>> mx.summarize(fit.exceedance_probability(20, within="catchment.gpkg", share=0.5))
        """
        shared = at, within, year, covariates, draws, random_seed, progressbar
        return self._risks(*shared, period=period, n_years=n_years, shares=[share])[0]

    def areal_return_level(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        within: Any = None,
        statistic: str = "mean",
        year: int | None = None,
        covariates: Covariates = None,
        n_years: int | None = None,
        draws: int | None = DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Return level of the ``"mean"`` or ``"max"`` over sites of their annual maxima.

        The maxima may fall on different days. The rest is as for `exceedance_probability`.
        """
        shared = at, within, year, covariates, draws, random_seed, progressbar
        return self._risks(*shared, period=period, n_years=n_years, statistics=[statistic])[0]

    def year_table(
        self,
        at: Any = None,
        *,
        n_years: int = 10_000,
        period: float = 100,
        weights: Any = None,
        loss: Loss | None = None,
        prob: float = 0.95,
        path: str | os.PathLike[str] | None = None,
        values: bool = False,
        overwrite: bool = False,
        within: Any = None,
        year: int | None = None,
        covariates: Covariates = None,
        draws: int | None = DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> YearTable:
        """Simulated years, each with the count of sites hit and a loss, and their exceedance curve.

        Parameters
        ----------
        n_years : int
            In the table, shared evenly among the draws. The curve rests on at least 2,500 years
            from each draw, and reaches a fifth as far.
        period : float
            A site is hit when it passes its own level of this return period, in years.
        weights : str or array (site,), optional
            A column of the sites, such as their insured value. The loss is its sum over those hit.
        loss : function, optional
            In place of `weights`: from values (year, site) in the data's units to losses (year,).
        prob : float
            Within the curve's interval.
        path : path, optional
            A ``.csv`` or ``.parquet`` file, to which the years are written as they come.
        values : bool
            Give the file a column of values for each site too.
        within
            As for `exceedance_probability`.

        Returns
        -------
        YearTable
            With the DataFrames ``years``, ``curve`` and, if the sites are gauges, ``observed``.

        Examples
        --------
        >>> table = fit.year_table(n_years=1000, period=20, draws=20)
        >>> mx.plots.exceedance_curve(table)
        """
        shared = at, within, year, covariates, draws, random_seed, progressbar
        request = TableRequest(n_years, period, weights, loss, prob, path, values, overwrite)
        return self._risks(*shared, table=request)[0]
