"""What an engineer designs to: tables by duration, and risks over a structure's life."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import describe
from pymc_maxid.data.table.spans import DAY
from pymc_maxid.data.table.units import conversion, depth_of, rate_among, size_of
from pymc_maxid.geo.sites import names_of
from pymc_maxid.prediction import design_table as design
from pymc_maxid.prediction import lifetime
from pymc_maxid.prediction.design_table import DesignTable
from pymc_maxid.prediction.draws import return_levels
from pymc_maxid.prediction.summary import interval_ends, summarize
from pymc_maxid.workflow.fit_predictions import Covariates, Predictions

type YearlyCovariates = Mapping[str, float | Sequence[float]] | None

_ESTIMATES = "Each estimate is a posterior mean, and each interval is equal-tailed."
_CALENDAR_DAYS = (
    "Gauges read once a day miss part of the 24-hour peak, and no factor was applied to these. A "
    "24-hour depth is usually about 13% more."
)


class Design(Predictions):
    """See `Fit`."""

    def _table_units(self, units: str | None, intensity: bool) -> tuple[str, float, float, bool]:
        """The table's units, the factor and offset to them, and whether that is for a minute."""
        own, rate = self.data.attrs["units"], rate_among(units)
        if not (intensity or (rate and not rate_among(own))):
            return units or own, *(conversion(own, units) if units else (1.0, 0.0)), False
        if not ((size := size_of(own)) and size.kind == "length"):
            raise ValueError(f"An intensity needs depths, such as mm, but the units are {own!r}.")
        depth, in_a_minute = depth_of(rate) if rate else (units or own, 1.0 / 60.0)
        return rate or f"{depth}/h", conversion(own, depth)[0] / in_a_minute, 0.0, True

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
        year: int | None = None,
        covariates: Covariates = None,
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

        Returns
        -------
        DesignTable

        Examples
        --------
        >>> table = fit.design_table(at=data.isel(station=[0]), prob=0.9, units="in")
        >>> table.save("design.xlsx", overwrite=True)
        """
        interval_ends(prob)
        periods = np.unique(np.asarray(period, float))
        annual = design.annual_periods(periods, series)
        units, factor, offset, is_rate = self._table_units(units, intensity)
        parameters = self._scenario(at, None, year, covariates, random_seed, duration)
        minutes = np.unique(parameters.durations)
        labels = [describe(self.data, None if np.isnan(x) else x) for x in minutes]
        if np.isnan(minutes[0]) and labels[0]:  # the data are known to be daily
            minutes = np.array([float(DAY)])
        if is_rate and np.isnan(minutes[0]):
            raise ValueError(
                "An intensity needs the duration, which these data do not state. Give it in "
                "minutes before fitting, as in data.assign_coords(duration=60)."
            )
        if self._posterior.duration_range:
            parameters.durations = minutes
        levels = return_levels(parameters, annual, draws, progressbar)
        attrs = self._as_levels(levels).attrs
        levels = levels if "duration" in levels.dims else levels.expand_dims(duration=minutes)
        levels = (factor * levels + offset) / (levels["duration"] if is_rate else 1.0)
        what = "Intensity" if is_rate else "Depth" if labels[0] else "Return level"
        notes = [design.SERIES[series], _ESTIMATES]
        notes += [_CALENDAR_DAYS] * any("calendar" in x and " x " not in x for x in labels)
        if factors := [x for x in labels if "(" in x]:  # too long for a row's label
            notes.append(f"From gauges read once a day: {'; '.join(factors)}.")
        labels = [x.partition(" (")[0] for x in labels]
        notes += [] if attrs["levels_agree"] else [self.convergence.level_advice]
        attrs |= {"long_name": f"{what}{self._climate_words(year, covariates)}", "units": units}
        levels.attrs = attrs | {"series": series, "notes": "\n".join(notes)}
        summary = summarize(levels.assign_coords(period=periods), prob)
        summary = summary.assign_coords(
            name=("site", names_of(self.data if parameters.sites is None else parameters.sites)),
            label=(
                "duration",
                [label or f"annual {self.data.attrs['extreme']}" for label in labels],
            ),
        )
        return DesignTable(summary.transpose("site", "duration", "period"))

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
            Every year of the structure's life.
        covariates : dict, optional
            For each year covariate, one value or one for each year.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, [duration,] site)

        Examples
        --------
        >>> mx.summarize(fit.lifetime_risk(100.0, years=range(2026, 2076)))
        """
        parameters = self._life(at, years, covariates, random_seed, duration)
        risks = lifetime.lifetime_risks(parameters, values, draws, progressbar)
        return self._as_levels(self._dated(risks, None, None))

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
        parameters = self._life(at, years, covariates, random_seed, duration)
        levels = lifetime.design_life_levels(parameters, risk, draws, progressbar)
        return self._as_levels(self._dated(levels, None, None))

    def _life(self, at: Any, years: Any, covariates: Any, seed: Any, duration: Any) -> Any:
        if not np.ndim(years):
            raise ValueError(
                f"years= names each year of the life, as in range(2026, 2076), not {years!r}."
            )
        return self._scenario(at, None, years, covariates, seed, duration, many_years=True)
