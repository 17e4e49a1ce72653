"""The fit: what can be asked of it. Each method hands its work to the layers below."""

import dataclasses
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.dependence.empirical import LEVELS
from pymc_maxid.diagnostics import checks, together
from pymc_maxid.diagnostics.convergence import Convergence
from pymc_maxid.diagnostics.modes import principal_modes
from pymc_maxid.diagnostics.station_fit import station_checks
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.model.structure.inputs import Inputs, suppliable
from pymc_maxid.model.structure.status import warn_of_model
from pymc_maxid.prediction import design_table as design
from pymc_maxid.prediction import draws as predictive
from pymc_maxid.prediction import lifetime, rarity
from pymc_maxid.prediction.design_table import DesignTable
from pymc_maxid.prediction.pointwise import as_group, pointwise_groups
from pymc_maxid.prediction.risk import require_dependence
from pymc_maxid.prediction.year_table import Loss, YearTable
from pymc_maxid.scoring import holdout, years
from pymc_maxid.scoring.score import Score
from pymc_maxid.system.counts import refuse_too_many_years, whole
from pymc_maxid.system.seeds import fresh_seed
from pymc_maxid.workflow import display, held_out_scores, joint_risks, storage
from pymc_maxid.workflow.design_tables import tabulate
from pymc_maxid.workflow.destinations import reserved
from pymc_maxid.workflow.record import Record
from pymc_maxid.workflow.scenarios import (
    Climate,
    YearCovariates,
    YearlyCovariates,
    between,
    checked_sites,
    climate_words,
    climates,
    dated,
    lifetime_scenario,
    scenario,
)
from pymc_maxid.workflow.stacked import stack


class Fit:
    """A fitted model, as `fit` and `load` return it.

    Results are in the data's units. Their ``attrs`` hold the fit's ``converged`` and ``stable``
    (1 or 0), its ``status``, and ``approximate`` if it is by Laplace's method. Those of a joint
    fit say by how much its intervals are ``too_narrow``. Methods share these arguments:

    - ``at``: points to predict at, as a GeoDataFrame in any CRS, a table or file of coordinates,
      or a grid from `make_grid`, with any station covariates as columns. By default the stations.
    - ``year``, ``covariates``: for margins that change over time, the year, or values of the
      year covariates such as ``{"warming": 1.5}``.
    - ``duration``: for a fit to several, one or a list within their range, in minutes or such as
      "6h". By default the data's. Methods without it take the fit `at_duration`.
    - ``draws``: use about this many evenly spaced posterior draws; None for all.
    - ``random_seed``, ``progressbar``.

    Attributes
    ----------
    data : xarray.Dataset
        The training data.
    model : pymc.Model or None
        None after `load`.
    settings : dict
        What is needed to repeat the run, with the packages' versions and the time it took.
    """

    def __init__(self, record: Record) -> None:
        self._record, self._posterior, self.data = record, record.posterior, record.data
        self.model = record.reading.model if record.reading else None
        self.settings = {n: x for n, x in record.settings.to_json().items() if x is not None}

    @cached_property
    def _by_duration(self) -> dict[float, "Fit"]:
        return {minutes: Fit(part) for minutes, part in self._record.by_duration.items()}

    def __repr__(self) -> str:
        return display.as_text(self._record)

    def _repr_html_(self) -> str:
        return display.as_html(self._record)

    # The draws, and the verdict on them.

    @cached_property
    def idata(self) -> xr.DataTree:
        """The DataTree that ArviZ reads.

        Its ``log_likelihood`` and ``posterior_predictive`` are of each value given the draw and all
        other values, and are computed when first used. Like ``observed_data``, they run along
        ``observation``, which leaves out the gaps. With several durations, see `at_duration`.

        For a margins-first fit those two leave out the allowance for shared years, so that
        ``az.loo`` agrees with refits. ``log_prior`` holds the priors of the scalars and slopes.
        """
        record = self._record
        groups = {"posterior": self._posterior.draws, "sample_stats": record.stats}
        groups |= {"log_prior": record.log_prior} if record.log_prior else {}
        groups |= {} if self._by_duration else self._pointwise(0)
        return xr.DataTree.from_dict(groups)

    def _pointwise(self, seed: int) -> dict[str, xr.Dataset]:
        record = self._record
        return pointwise_groups(
            self._posterior, record.settings.margins_first, record.unwidened, seed
        )

    @property
    def convergence(self) -> Convergence:
        """Estimates, R-hat, ESS and divergences, with a verdict."""
        return self._record.convergence

    @property
    def converged(self) -> bool:
        """Whether every check of `convergence` passed."""
        return self.convergence.converged

    @property
    def stable(self) -> bool:
        """Whether another run would give much the same 100-year levels, converged or not.

        That is, their Monte Carlo error, which counts the disagreement between chains, is at most
        0.3 posterior sd at 99% of the stations.
        """
        return self.convergence.stable

    @property
    def changes_with_year(self) -> bool:
        """Whether results need ``year`` or ``covariates``."""
        return self._posterior.changes_with_year

    @property
    def has_gev_margins(self) -> bool:
        """False for a variant that gives no return levels, since its margins are not its GEV."""
        return not self._posterior.structure.why_not_gev

    @property
    def has_point_mass(self) -> bool:
        """Whether the prior lets theta be exactly 0, so that `probability_max_stable` applies."""
        return self._posterior.structure.point_mass

    # Levels, rarity and fields.

    def return_level(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        year: int | Sequence[int] | None = None,
        covariates: YearCovariates = None,
        duration: Any = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The level that is passed once in `period` years on average.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            With ``period``, ``duration`` and ``year`` before ``site``, each if there are several.
            The draws are skewed, so the estimate to quote is their median.

        Examples
        --------
        >>> levels = fit.return_level(100, at=mx.make_grid(fit.data))
        >>> mx.summarize(levels)

        References
        ----------
        Coles (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.
        """
        refuse_too_many_years(year)
        parameters = scenario(self._record, at, None, year, covariates, random_seed, duration, True)
        levels = predictive.return_levels(parameters, period, draws, progressbar)
        return self._record.as_levels(dated(self._record, levels, year, covariates))

    def return_period(
        self,
        values: Any = None,
        at: Any = None,
        *,
        year: int | Sequence[int] | None = None,
        covariates: YearCovariates = None,
        duration: Any = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """How rare a value is: 1 over the yearly probability of passing it.

        Parameters
        ----------
        values : float, or array of shape (site,), optional
            In the data's units; for minima, as observed, and the period is of falling below them.
            A Series or DataArray is matched to the sites by its labels. NaN gives NaN.
        year : int, optional
            Without `values`, the year of the data whose field to judge. The stations keep the
            values that they saw. Their gaps, and any points `at`, are drawn given those. A fit
            with no dependence, such as "levels", gives NaN in the gaps, and refuses several points.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            In years. It is inf in a draw whose bounded tail ends before the value, so `summarize`
            gives the median and not the mean.

        Examples
        --------
        >>> mx.summarize(fit.return_period(120.0))
        >>> storm = fit.return_period(year=2011, at=mx.make_grid(fit.data))
        >>> mx.plots.summary_maps(storm, stations=fit.data)
        """
        if values is None and (year is None or covariates):
            raise ValueError(
                "Give the values to judge, or else a year of the data with no covariates=, since "
                "it has its own."
            )
        if values is None and duration is not None:
            return self.at_duration(duration).return_period(
                None, at, year=year, draws=draws, random_seed=random_seed, progressbar=progressbar
            )
        refuse_too_many_years(year)
        when = year, covariates, random_seed, duration
        parameters = scenario(self._record, at, None, *when, many_years=values is not None)
        found = rarity.return_periods(parameters, values, draws, progressbar)
        return self._record.as_levels(
            dated(self._record, found, None if values is None else year, covariates)
        )

    def probability_ratio(
        self,
        values: Any = None,
        at: Any = None,
        *,
        before: Climate,
        after: Climate,
        period: float | None = None,
        duration: Any = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """How many times as likely an event is in one climate as in another.

        Parameters
        ----------
        values : float, or array of shape (site,), optional
            The event is passing these, as for `return_period`.
        before, after : int or dict
            Each a year, or values of the year covariates such as ``{"warming": 1.2}``.
        period : float, optional
            In place of `values`: the event is passing the level that has this return period in
            the climate `after`.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            The yearly probability `after` over that `before`. Under a bounded tail it is inf where
            the event was impossible before, and NaN where it is impossible in both.

        Examples
        --------
        >>> mx.summarize(fit.probability_ratio(period=100, before=1960, after=2020))
        >>> fit.probability_ratio(38.0, before={"warming": 0.0}, after={"warming": 1.2})

        References
        ----------
        Philip et al. (2020). A protocol for probabilistic extreme event attribution analyses.
        Advances in Statistical Climatology, Meteorology and Oceanography 6, 177-203.
        """
        if (values is None) == (period is None):
            raise ValueError("Name the event by either its values or its return period=.")
        earlier, later = climates(self._record, at, random_seed, duration, before, after)
        ratios = rarity.probability_ratios(earlier, later, values, period, draws, progressbar)
        return self._record.as_levels(
            between(dated(self._record, ratios, None, None), before, after)
        )

    def level_change(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        before: Climate,
        after: Climate,
        relative: bool = False,
        duration: Any = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The `period`-year level in the climate `after`, less that `before`.

        Parameters
        ----------
        before, after : int or dict
            As for `probability_ratio`.
        relative : bool
            Give the change in percent of the level `before`, as is usual for rain and flows. It is
            refused for values whose zero is arbitrary, such as temperatures and sea levels.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            In the data's units, or in percent. With ``period`` when several are given.

        Examples
        --------
        >>> mx.summarize(fit.level_change(100, before=1960, after=2020, relative=True))
        """
        earlier, later = climates(self._record, at, random_seed, duration, before, after)
        changes = rarity.level_changes(earlier, later, period, relative, draws, progressbar)
        return self._record.as_levels(
            between(dated(self._record, changes, None, None), before, after)
        )

    def predict(
        self,
        at: Any = None,
        *,
        year: int | None = None,
        n_years: int | None = None,
        covariates: YearCovariates = None,
        draws: int | None = None,
        random_seed: int | None = None,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Joint draws of annual maxima.

        With `year` alone, the field of that year of the data, given what the stations saw.
        Without it, a new year. With `n_years`, that many new years in each draw, whose margins
        are those of `year` or `covariates`. At several points this needs a model of dependence,
        such as "risk".

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            With ``replicate`` before ``site`` when `n_years` is given. New years have the attribute
            ``caution`` of `exceedance_probability`.

        Examples
        --------
        >>> mx.summarize(fit.predict(at=mx.make_grid(fit.data), year=2011, draws=200))
        """
        sites, seed = checked_sites(self._record, at), fresh_seed(random_seed)
        require_dependence(self._posterior, sites, "a year's values at several places")
        n_years = None if n_years is None else whole(n_years, "n_years")
        fields = predictive.fields(
            self._posterior, sites, year, n_years, covariates, seed, draws, progressbar
        )
        is_observed = year is not None and n_years is None
        return self._record.marked(dated(self._record, fields, None, None)).assign_attrs(
            {}
            if is_observed
            else joint_risks.cautions(self._record, fields.sizes["site"], progressbar)
        )

    def impute(
        self, *, draws: int | None = None, random_seed: int | None = None, progressbar: bool = True
    ) -> xr.DataArray:
        """The data with each gap drawn given the rest; observed values stay as they are.

        With several stations this needs a model of dependence, such as "risk".

        Returns
        -------
        xarray.DataArray, shape (chain, draw, year, station)
        """
        require_dependence(self._posterior, None, "a gap's value from the other stations")
        self._posterior.require_one_duration("imputing")
        filled = predictive.station_years(
            self._posterior, True, fresh_seed(random_seed), draws, progressbar
        )
        attrs = predictive.value_attrs(self.data, self.data.attrs["long_name"])
        return self._record.marked((predictive.sign_of(self.data) * filled).assign_attrs(attrs))

    # Design.

    def design_table(
        self,
        at: Any = None,
        *,
        period: float | Sequence[float] = design.PERIODS,
        duration: Any = None,
        prob: float = 0.95,
        units: str | None = None,
        intensity: bool = False,
        series: str = "annual",
        interval_factor: float | None = None,
        year: int | None = None,
        covariates: YearCovariates = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> DesignTable:
        """Depth or intensity at each point, with durations down and return periods across.

        Parameters
        ----------
        at : optional
            The points. A column ``name`` names them.
        period : float or array (period,)
            In years; by default from 2 to 1000.
        prob : float
            Within each interval.
        units : str, optional
            Such as "mm" or "in". A rate, such as "mm/h" or "l/(s ha)", asks for intensities.
        intensity : bool
            Give depth per hour.
        series : {"annual", "partial"}
            Under "partial", a period is the mean time between all storms that pass the level, as in
            NOAA Atlas 14. That raises the 2-year level, and hardly changes those from 10 years on.
        interval_factor : float, optional
            By default, data that are known to be of fixed intervals, such as clock hours or
            calendar days, get Weiss's factor for each duration. A number multiplies every row in
            its place, and 1 turns it off. The table states the factor.

        Returns
        -------
        DesignTable

        Examples
        --------
        >>> table = fit.design_table(at=data.isel(station=[0]), prob=0.9, units="in")
        >>> table.save("design.xlsx", overwrite=True)
        """
        parameters = scenario(self._record, at, None, year, covariates, random_seed, duration)
        return tabulate(
            self._record,
            parameters,
            period=period,
            prob=prob,
            units=units,
            intensity=intensity,
            series=series,
            interval_factor=interval_factor,
            climate=climate_words(self._record, year, covariates),
            draws=draws,
            progressbar=progressbar,
        )

    def lifetime_risk(
        self,
        values: Any,
        at: Any = None,
        *,
        years: Sequence[int],
        duration: Any = None,
        covariates: YearlyCovariates = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The probability that a value is passed in at least one of these years.

        **Quote the posterior mean.** It is the chance of failure given all that is known. The
        median leaves out the draws in which the risk is far higher.

        Parameters
        ----------
        values : float, or array of shape (site,)
            As for `return_period`.
        years : sequence of int
            Every year of the structure's life, up to 10,000 of them.
        covariates : dict, optional
            For each year covariate, one value or one for each year.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, [duration,] site)

        Examples
        --------
        >>> mx.summarize(fit.lifetime_risk(100.0, years=range(2026, 2076)))
        """
        refuse_too_many_years(years)
        parameters = lifetime_scenario(self._record, at, years, covariates, random_seed, duration)
        risks = lifetime.lifetime_risks(parameters, values, draws, progressbar)
        return self._record.as_levels(dated(self._record, risks, None, None))

    def design_life_level(
        self,
        risk: float,
        at: Any = None,
        *,
        years: Sequence[int],
        duration: Any = None,
        covariates: YearlyCovariates = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The level that is passed with the probability `risk` in at least one of these years.

        **Design to the coordinate** ``at_mean_risk``, at which the mean of `lifetime_risk` is
        `risk`. At the draws' median, the risk is as likely to be above `risk` as below, and can be
        far above. The rest is as for `lifetime_risk`.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, [duration,] site)

        Examples
        --------
        >>> fit.design_life_level(0.1, years=range(2026, 2076))["at_mean_risk"]

        References
        ----------
        Rootzén & Katz (2013). Design Life Level: quantifying risk in a changing climate. Water
        Resources Research 49, 5964-5972.
        """
        refuse_too_many_years(years)
        parameters = lifetime_scenario(self._record, at, years, covariates, random_seed, duration)
        levels = lifetime.design_life_levels(parameters, risk, draws, progressbar)
        return self._record.as_levels(dated(self._record, levels, None, None))

    # Places hit together.

    def exceedance_probability(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        within: Any = None,
        share: float | str = "any",
        year: int | None = None,
        covariates: YearCovariates = None,
        n_years: int | None = None,
        draws: int | None = joint_risks.DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The probability that several sites pass their own `period`-year level in one year.

        This needs a model of dependence, such as "risk". "levels" has none, and refuses.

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
        return joint_risks.answers(
            self._record, *shared, period=period, n_years=n_years, shares=[share]
        )[0]

    def areal_return_level(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        within: Any = None,
        statistic: str = "mean",
        year: int | None = None,
        covariates: YearCovariates = None,
        n_years: int | None = None,
        draws: int | None = joint_risks.DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Return level of the ``"mean"`` or ``"max"`` over sites of their annual maxima.

        The maxima may fall on different days. The rest is as for `exceedance_probability`.
        """
        shared = at, within, year, covariates, draws, random_seed, progressbar
        return joint_risks.answers(
            self._record, *shared, period=period, n_years=n_years, statistics=[statistic]
        )[0]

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
        covariates: YearCovariates = None,
        draws: int | None = joint_risks.DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> YearTable:
        """Simulated years, each with the count of sites hit and a loss, and their exceedance curve.

        Parameters
        ----------
        n_years : int
            In the table, shared evenly among the draws. The curve rests on at least 2,500 years
            from each draw, and reaches a fifth as far. Without `loss`, it is made when first read.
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
        request = joint_risks.TableRequest(
            n_years, period, weights, loss, prob, path, values, overwrite
        )
        return joint_risks.answers(self._record, *shared, table=request)[0]

    # Scores on unseen data.

    def log_score(
        self,
        test: xr.Dataset,
        kind: str = "pointwise",
        *,
        quantile: float = 0.9,
        draws: int | None = years.DRAWS,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> Score:
        """Log predictive density of other stations in the same years, or of other years.

        Parameters
        ----------
        test : xarray.Dataset
            Stations that were not in training; for "year" and "risk", years that were not. Several
            durations are each scored on their own, and summed.
        kind : {"pointwise", "station", "tail", "paper", "year", "risk"}
            "pointwise" sums each value's log predictive density, given the training data of its
            year, and "station" that of each station's whole record. "tail" is pointwise, censored
            below a threshold. "year" sums the joint log predictive density of each whole year,
            with its coefficients integrated out. "risk" sums each year's log probability of the
            share of stations above their 10-year level, in groups from six neighbours to a third of
            the network. These are proper. "paper" is the mean over draws of the total
            log-likelihood, and is not.
        quantile : float
            The threshold of "tail" is this quantile of the five nearest training stations.
        draws : int or None
            "year" and "risk" average over about this many draws. "year" repeats them if the fit
            has fewer.

        Warns
        -----
        ConvergenceWarning
            For "year", if too few draws count or the integral fails; see `Score.doubts`.
        """
        return held_out_scores.log_score(
            self._record, test, kind, quantile, draws, random_seed, progressbar
        )

    def crps(
        self, test: xr.Dataset, *, random_seed: int | None = 0, progressbar: bool = True
    ) -> Score:
        """The continuous ranked probability score, in the data's units. Lower is better."""
        evaluation = held_out_scores.evaluate(self._record, test, 0.9, random_seed, progressbar)
        return held_out_scores.labelled(self._record, "crps", *evaluation.scores["crps"])

    def coverage(
        self,
        test: xr.Dataset,
        levels: ArrayLike = (0.5, 0.8, 0.95),
        *,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """How often test values fall in their central predictive intervals.

        Returns
        -------
        xarray.Dataset
            ``coverage`` and its standard error ``se``, along ``level``.
        """
        return self._record.marked(
            holdout.coverage(
                held_out_scores.evaluate(self._record, test, 0.9, random_seed, progressbar).pit,
                levels,
            )
        )

    # The model beside its data.

    def station_checks(self) -> pd.DataFrame:
        """`screen` of the fit's data, with how well each station is fitted, and its rarest value.

        Returns
        -------
        pandas.DataFrame
            By station id, the columns of `screen`, and: ``fit_p_value``, of the record under its
            fitted margins; ``poorly_fitted`` (bool), which allows for the number of stations, with
            the ``misfit`` in plain words; and the ``rarest_value`` in the data's units, with its
            ``rarest_year`` and its ``rarest_period``, the posterior median return period in years.
            A station whose values the fit left out is a suspect, with the ``check`` "left out".
            Several durations are checked one by one, and the index is then (duration, station).

        Examples
        --------
        >>> checks = fit.station_checks()
        >>> checks[checks["suspect"] | checks["poorly_fitted"]]
        """
        if fits := self._by_duration:
            tables = {length: fit.station_checks() for length, fit in fits.items()}
            return pd.concat(tables, names=["duration"]).query("years > 0 or suspect")
        self._posterior.require_gev("station checks (mx.screen needs no model)")
        return station_checks(self._record.residuals, self._record.settings.left_out)

    def chi(
        self,
        test: xr.Dataset | None = None,
        *,
        levels: ArrayLike = LEVELS,
        bins: Any = 12,
        draws: int = 100,
    ) -> xr.Dataset:
        """`dependence.empirical_chi` of the training or `test` stations, beside the model's.

        Returns
        -------
        xarray.Dataset
            Adds ``model`` and its 95% band ``model_low``, ``model_high``, each (level, distance).
        """
        return self._record.marked(
            checks.chi_check(self._posterior, test, np.asarray(levels), bins, draws)
        )

    def group_quantiles(self, test: xr.Dataset | None = None, *, draws: int = 200) -> xr.Dataset:
        """Sorted yearly minima, means and maxima over the stations, on the Gumbel scale.

        Returns
        -------
        xarray.Dataset
            ``observed``, and ``model`` with its 95% band from new years with the same gaps,
            each (statistic, rank). The band holds each point alone. ``p_value`` (statistic,) is
            the chance that a whole record from the model strays as far as the data do.
        """
        return self._record.marked(checks.group_quantiles(self._posterior, test, draws))

    def exceedance_rates(
        self, test: xr.Dataset | None = None, *, period: ArrayLike = (10, 100), draws: int = 200
    ) -> xr.Dataset:
        """The share of the training or `test` values that pass their fitted return level.

        Returns
        -------
        xarray.Dataset
            ``observed``, and ``model`` with its 95% band from new years with the same gaps,
            along ``period``, and along ``duration`` if there are several.
        """
        if self._by_duration:
            pairs = {float(own.data["duration"]): x for own, x in self._record.with_test_data(test)}
            rates = [
                self._by_duration[length].exceedance_rates(own, period=period, draws=draws)
                for length, own in pairs.items()
            ]
            return xr.concat(rates, "duration").assign_coords(duration=list(pairs))
        return self._record.marked(checks.exceedance_rates(self._posterior, test, period, draws))

    def joint_exceedances(
        self,
        test: xr.Dataset | None = None,
        *,
        period: float = together.PERIOD,
        shares: ArrayLike = together.SHARES,
        draws: int = together.DRAWS,
    ) -> xr.Dataset:
        """How often many stations pass their fitted return level in one year: data and model.

        Parameters
        ----------
        test : xarray.Dataset, optional
            Other years or stations, in place of the training data.
        period : float
            Of the level, in years.
        shares : array (share,)
            The least shares of the stations that must pass, among those with a value that year.

        Returns
        -------
        xarray.Dataset
            Along ``share``: ``observed``, the fraction of years in which that happened;
            ``model``, its probability, with the Monte Carlo error ``mcse``; and ``model_low`` and
            ``model_high``, the 95% band of that fraction in simulated records of the same length
            and gaps. With the prefix ``spread_``, the same five for the standard deviation of the
            yearly share hit, which goes by ranks as `neighbor_exceedances` does.
        """
        found = together.joint_exceedances(self._posterior, test, period, shares, draws)
        return self._record.marked(found)

    def neighbor_exceedances(
        self,
        test: xr.Dataset | None = None,
        *,
        period: float = together.PERIOD,
        distance: ArrayLike | None = None,
        draws: int = together.DRAWS,
    ) -> xr.Dataset:
        """How often a hit station's neighbours are hit in the same year: data and model.

        A station is hit by the highest of every `period` values of its own record, after any trend,
        so that margins which are too high cannot hide a miss. A record shorter than the period is
        ranked among the whole network's values, each on its fitted scale.

        Parameters
        ----------
        test, period
            As for `joint_exceedances`.
        distance : float or array (distance,), optional
            Neighbours lie within this many km. By default, most stations have two.

        Returns
        -------
        xarray.Dataset
            Along ``distance``: ``observed``, the share of the neighbours that were hit too;
            ``model``, its mean in simulated records of the same length and gaps, with the Monte
            Carlo error ``mcse``; and their 95% band ``model_low`` and ``model_high``.

        Examples
        --------
        >>> fit.neighbor_exceedances(period=10, distance=[25, 50]).to_dataframe()
        """
        found = together.neighbor_exceedances(self._posterior, test, period, distance, draws)
        return self._record.marked(found)

    def basis_functions(self, at: Any = None, *, draws: int = 200) -> xr.Dataset:
        """The basis functions, aligned across draws and ranked by their coefficients' variance.

        Returns
        -------
        xarray.Dataset
            ``basis`` (function, site), the posterior mean; ``share`` (function,) of the
            coefficients' year-to-year variance; ``coefficients`` (function, year), the posterior
            median; and ``agreement`` (function,), the least correlation between two chains' means.
        """
        ranked = principal_modes(self._posterior, predictive.sites_for(at, self.data), draws)
        return self._record.marked(ranked.rename(mode="function"))

    def probability_max_stable(self) -> float:
        """Posterior probability that theta = 0, for a fit with ``theta_point_mass=True``.

        Its complement is the evidence for asymptotic independence.
        """
        if not self.has_point_mass:
            raise ValueError("This model cannot tell. Fit M2 or M4 with theta_point_mass=True.")
        at = self._posterior.at()
        share = np.mean([at.scalar("theta", draw) == 0.0 for draw in range(self._posterior.size)])
        return self._record.marked(xr.DataArray(share)).item()

    def add_posterior_predictive(
        self, *, new_years: bool = True, random_seed: int | None = None, progressbar: bool = True
    ) -> xr.DataTree:
        """Put new years with the data's gaps in `idata`, for ArviZ's predictive plots.

        ``new_years=False`` puts back what `idata` holds at first: each value given the others of
        its year. That is what ArviZ's ``loo_`` functions are meant to read.
        """
        self._posterior.require_one_duration("a predictive plot")
        posterior, seed = self._posterior, fresh_seed(random_seed)
        if new_years:
            values = predictive.station_years(posterior, False, seed, None, progressbar).to_numpy()
            group = as_group(posterior, values[..., self.data["maxima"].notnull().to_numpy()])
            group.attrs["caution"] = self._record.caution(progressbar)
        else:
            group = self._pointwise(seed)["posterior_predictive"]
        self.idata["posterior_predictive"] = group
        return self.idata

    # Other forms of this fit.

    def at_duration(self, duration: Any) -> "Fit":
        """The fit at one of its data's durations, in minutes or such as "1h".

        It answers all that a fit to that duration alone does, with its own checks and verdict.
        """
        part = self._record.at_duration(duration)
        return self if part is self._record else self._by_duration[float(part.data["duration"])]

    def with_inputs(self, inputs: Inputs) -> "Fit":
        """The same fit, told the values at new points of what it knows at its stations only.

        That is whatever was built from `pm.Data`, NumPy arrays, `pm.gp` or station effects.

        Parameters
        ----------
        inputs : dict, xarray.Dataset, DataTree, or a function that returns one
            Values by the name of a `pm.Data`, a `pm.Deterministic` or a free variable, or of
            "mu", "sigma" or "xi". Each is (site,) or (chain, draw, site), with ``year`` where the
            variable has it. The result of `pm.sample_posterior_predictive` will do. A function is
            given the points, as a Dataset along ``site`` with their columns, and so serves any.
            Other inputs serve only the points that are asked for first.

        Returns
        -------
        Fit
            `save` does not keep the inputs.
        """
        if not suppliable(self._posterior.structure):
            raise ValueError("This model needs no inputs: it can predict at any point as it is.")
        posterior = dataclasses.replace(self._posterior, inputs=inputs)
        if callable(inputs) and (differing := posterior.inputs_unlike_own()):
            warn_of_model(
                f"At the training stations, the inputs give other {' and '.join(differing)} than "
                "the fit has. That is right for station effects that are drawn anew. Otherwise, "
                "check the inputs' units and scaling."
            )
        return Fit(dataclasses.replace(self._record, posterior=posterior))

    def to_units(self, units: str) -> "Fit":
        """The same fit with its data, results and report in other units, such as "mm" or "degC".

        Values that you give it are in those units too. Use this in place of multiplying a result,
        which keeps its old label. The model's own variables, in `idata`, stay as they were fitted.
        """
        return Fit(self._record.to_units(units))

    def stack_chains(self, *, progressbar: bool = True) -> "Fit":
        """Combine chains that disagree, by how well each predicts left-out values (stacking).

        This improves predictions; it does not make the chains converge. A margins-first fit
        warns, since the weights assume a Bayesian posterior.

        Returns
        -------
        Fit
            With one chain, which holds each chain's draws in proportion to its weight. The
            weights are ``settings["stacking"]["weights"]``. It keeps this fit's failed checks.
        """
        return Fit(stack(self._record, progressbar))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to one NetCDF file, which `load` reads and can predict from."""
        with reserved([path], [], overwrite):
            storage.write(path, self._record)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        at: Any = None,
        boundary: Any = None,
        mask_sea: bool | None = None,
        title: str | None = None,
        author: str | None = None,
        points: Any = None,
        period: float = 100,
        duration: Any = None,
        prob: float = 0.95,
        interval_factor: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page about the fit, which prints well too.

        Parameters
        ----------
        at : optional
            Points for the maps; by default a grid over the stations' hull.
        boundary : path or GeoDataFrame, optional
            Outlines to draw on the maps.
        mask_sea : bool, optional
            Hide the maps' values at sea; by default, if nine in ten stations are on land.
        title, author : str, optional
        points : optional
            The client's points, as for ``at``, and at most 50. The page leads with their
            `design_table`. A column ``name`` names them.
        period, duration : optional
            Of the maps and the stations' levels. By default the duration is the nearest to a day.
        prob : float
            Within each interval.
        interval_factor : float, optional
            As for `design_table`, in the tables of the `points`.
        """
        # The one import against the layering: the page is made from this class's own methods.
        from pymc_maxid.report.page import Page, write_page
        from pymc_maxid.report.results import Results

        with reserved([path], [at, boundary, points], overwrite):
            sites = None if points is None else as_sites(points, self.data)
            page = Page(boundary, mask_sea, title, author, sites, duration, interval_factor)
            write_page(Results(self, at, prob, period), path, page.checked())


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release."""
    return Fit(storage.read(path))
