"""Return levels and periods, their changes, and fields."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import describe, label
from pymc_maxid.diagnostics.alarms import unlike_any_station
from pymc_maxid.geo.grids import make_grid
from pymc_maxid.prediction import draws as predictive
from pymc_maxid.prediction import rarity
from pymc_maxid.prediction.risk import TOGETHER
from pymc_maxid.structure.posterior import Parameters
from pymc_maxid.workflow.fit_base import FitBase, fresh_seed, warn_of_levels

type Covariates = Mapping[str, float] | None
type Climate = int | Mapping[str, float]

POINTS_IN_A_POLYGON = 100


def climate_in_words(climate: Climate) -> str:
    if isinstance(climate, Mapping):
        return ", ".join(f"{name} = {value}" for name, value in climate.items())
    return str(climate)


def _between(result: xr.DataArray, before: Climate, after: Climate) -> xr.DataArray:
    """The result, labelled with the two climates that it compares."""
    first, second = climate_in_words(before), climate_in_words(after)
    what = f"{result.attrs['long_name']}, {second} against {first}"
    return result.assign_attrs(long_name=what, before=first, after=second)


class Predictions(FitBase):
    """See `Fit`."""

    def _sites(self, at: Any) -> xr.Dataset | None:
        """The points, with a warning if the model lacks a covariate: it is there that it errs."""
        sites = predictive.sites_for(at, self.data)
        if sites is not None:
            unused = [alarm.text for alarm in self.convergence.alarms if alarm.kind == "covariate"]
            for text in unused or unlike_any_station(self._posterior, sites):
                warn_of_levels(text)
        return sites

    def _scenario(
        self,
        at: Any,
        within: Any,
        year: Any,
        covariates: Covariates,
        seed: Any,
        duration: Any = None,
        many_years: bool = False,
    ) -> Parameters:
        if np.ndim(year) and not many_years:
            raise ValueError(f"This result is for one year, not {year}.")
        minutes = self._minutes(duration)
        if within is not None:
            if at is not None:
                raise ValueError("Give either at= or within=, not both.")
            at = within
            if not isinstance(within, xr.Dataset):
                at = make_grid(self.data, within=within, n_points=POINTS_IN_A_POLYGON)
        return self._posterior.scenario(
            self._sites(at), year, covariates, fresh_seed(seed), minutes
        )

    def _climates(self, at: Any, seed: Any, duration: Any, *climates: Climate) -> list[Parameters]:
        """Scenarios that share their sites and simulated fields, and differ in time alone."""
        if not self.changes_with_year:
            raise ValueError(
                "This model's margins are the same in every year, so it has no change to report. "
                "Fit it with a trend or a year covariate, such as mu='year' (--mu year)."
            )
        sites, seed, minutes = self._sites(at), fresh_seed(seed), self._minutes(duration)
        scenarios: list[Parameters] = []
        for climate in climates:
            given = dict(climate) if isinstance(climate, Mapping) else {"year": climate}
            year: Any = given.pop("year", None)
            if not (year is None or (isinstance(year, Real) and float(year).is_integer())):
                raise ValueError(
                    f"{year!r} is not a year. Give a year, or name the covariates' values, as in "
                    f"{dict.fromkeys(self._posterior.year_covariates, 1.5)}."
                )
            whole = None if year is None else int(float(year))
            scenarios.append(self._posterior.scenario(sites, whole, given, seed, minutes))
            scenarios[-1].supplied = scenarios[0].supplied  # a user's inputs may be random
        return scenarios

    def _climate_words(self, year: Any, covariates: Covariates) -> str:
        """To follow a result's name; empty unless the margins change."""
        climate = ({} if year is None else {"year": year}) | dict(covariates or {})
        climate = {name: value for name, value in climate.items() if not np.ndim(value)}
        return f", {climate_in_words(climate)}" if self.changes_with_year and climate else ""

    def _dated(self, result: xr.DataArray, year: Any, covariates: Covariates) -> xr.DataArray:
        """The result, labelled with its duration, and with its climate if the margins change."""
        what = result.attrs["long_name"]
        if "duration" in result.dims:
            labels = [describe(self.data, length) for length in result["duration"].to_numpy()]
            result = result.assign_coords(over=("duration", labels))
        elif words := describe(
            self.data, result["duration"].item() if "duration" in result.coords else None
        ):
            what = f"{what}, {words}"
        return result.assign_attrs(long_name=what + self._climate_words(year, covariates))

    def _disagreeing(self, minutes: Any) -> str:
        """The data's durations at or beside these `minutes` whose levels fail their check."""
        own = np.array(list(self._by_duration))
        beside = np.searchsorted(own, minutes), np.searchsorted(own, minutes, "right") - 1
        failing = (
            x for x in own[np.unique(beside)] if not self._by_duration[x].convergence.levels_agree
        )
        return ", ".join(map(label, failing))

    def _as_levels(self, levels: xr.DataArray) -> xr.DataArray:
        agree, where = self.convergence.levels_agree, ""
        if self._by_duration:
            agree = not (where := self._disagreeing(levels["duration"].to_numpy()))
        if not agree:
            warn_of_levels(self.convergence.level_advice)
        marks = {"levels_agree": int(agree)} | ({"disagree_at": where} if where else {})
        return self._marked(levels).assign_attrs(marks)

    def _caution_attrs(self, progressbar: bool) -> dict[str, str]:
        """For a result that simulates new years, with a warning if there is a caution."""
        if caution := self._caution(progressbar):
            warn_of_levels(f"{caution} See fit.joint_exceedances() and fit.neighbor_exceedances().")
        return {"caution": caution, "together": TOGETHER}

    def return_level(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        year: int | Sequence[int] | None = None,
        covariates: Covariates = None,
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

        Examples
        --------
        >>> levels = fit.return_level(100, at=mx.make_grid(fit.data))
        >>> mx.summarize(levels)

        References
        ----------
        Coles (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.
        """
        parameters = self._scenario(at, None, year, covariates, random_seed, duration, True)
        levels = predictive.return_levels(parameters, period, draws, progressbar)
        return self._as_levels(self._dated(levels, year, covariates))

    def return_period(
        self,
        values: Any = None,
        at: Any = None,
        *,
        year: int | Sequence[int] | None = None,
        covariates: Covariates = None,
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
            values that they saw. Their gaps, and any points `at`, are drawn given those.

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
        when = year, covariates, random_seed, duration
        parameters = self._scenario(at, None, *when, many_years=values is not None)
        found = rarity.return_periods(parameters, values, draws, progressbar)
        return self._as_levels(self._dated(found, None if values is None else year, covariates))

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
        earlier, later = self._climates(at, random_seed, duration, before, after)
        ratios = rarity.probability_ratios(earlier, later, values, period, draws, progressbar)
        return self._as_levels(_between(self._dated(ratios, None, None), before, after))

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
            Give the change in percent of the level `before`, as is usual for rain and flows.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            In the data's units, or in percent. With ``period`` when several are given.

        Examples
        --------
        >>> mx.summarize(fit.level_change(100, before=1960, after=2020, relative=True))
        """
        earlier, later = self._climates(at, random_seed, duration, before, after)
        changes = rarity.level_changes(earlier, later, period, relative, draws, progressbar)
        return self._as_levels(_between(self._dated(changes, None, None), before, after))

    def predict(
        self,
        at: Any = None,
        *,
        year: int | None = None,
        n_years: int | None = None,
        covariates: Covariates = None,
        draws: int | None = None,
        random_seed: int | None = None,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Joint draws of annual maxima.

        With `year` alone, the field of that year of the data, given what the stations saw.
        Without it, a new year. With `n_years`, that many new years in each draw, whose margins
        are those of `year` or `covariates`.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            With ``replicate`` before ``site`` when `n_years` is given. New years have the attribute
            ``caution`` of `exceedance_probability`.

        Examples
        --------
        >>> mx.summarize(fit.predict(at=mx.make_grid(fit.data), year=2011, draws=200))
        """
        sites, seed = self._sites(at), fresh_seed(random_seed)
        fields = predictive.fields(
            self._posterior, sites, year, n_years, covariates, seed, draws, progressbar
        )
        is_observed = year is not None and n_years is None
        return self._marked(self._dated(fields, None, None)).assign_attrs(
            {} if is_observed else self._caution_attrs(progressbar)
        )

    def impute(
        self, *, draws: int | None = None, random_seed: int | None = None, progressbar: bool = True
    ) -> xr.DataArray:
        """The data with each gap drawn given the rest; observed values stay as they are.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, year, station)
        """
        self._posterior.require_one_duration("imputing")
        filled = predictive.station_years(
            self._posterior, True, fresh_seed(random_seed), draws, progressbar
        )
        attrs = predictive.value_attrs(self.data, self.data.attrs["long_name"])
        return self._marked((predictive.sign_of(self.data) * filled).assign_attrs(attrs))
