"""The fitted model beside its data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.dependence.empirical import LEVELS
from pymc_maxid.diagnostics import checks, together
from pymc_maxid.diagnostics.modes import principal_modes
from pymc_maxid.diagnostics.stations import station_checks
from pymc_maxid.prediction import draws as predictive
from pymc_maxid.prediction.pointwise import as_group, pointwise_groups
from pymc_maxid.workflow.fit_base import FitBase, fresh_seed


class Checks(FitBase):
    """See `Fit`."""

    def station_checks(self) -> pd.DataFrame:
        """`screen` of the fit's data, with how well each station is fitted, and its rarest value.

        Returns
        -------
        pandas.DataFrame
            By station id, the columns of `screen`, and: ``fit_p_value``, of the record under its
            fitted margins; ``poorly_fitted`` (bool), which allows for the number of stations, with
            the ``misfit`` in plain words; and the ``rarest_value`` in the data's units, with its
            ``rarest_year`` and its ``rarest_period``, the posterior median return period in years.
            Several durations are checked one by one, and the index is then (duration, station).

        Examples
        --------
        >>> checks = fit.station_checks()
        >>> checks[checks["suspect"] | checks["poorly_fitted"]]
        """
        if fits := self._by_duration:
            tables = {length: fit.station_checks() for length, fit in fits.items()}
            return pd.concat(tables, names=["duration"]).query("years > 0")
        self._posterior.require_gev("station checks (mx.screen needs no model)")
        return station_checks(self._residuals)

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
        return self._marked(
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
        return self._marked(checks.group_quantiles(self._posterior, test, draws))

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
            pairs = self._with_test_data(test)
            rates = [fit.exceedance_rates(own, period=period, draws=draws) for fit, own in pairs]
            return xr.concat(rates, "duration").assign_coords(
                duration=[float(fit.data["duration"]) for fit, _ in pairs]
            )
        return self._marked(checks.exceedance_rates(self._posterior, test, period, draws))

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
        return self._marked(found)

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
        return self._marked(found)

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
        return self._marked(ranked.rename(mode="function"))

    def modes(self, at: Any = None, *, draws: int = 200) -> xr.Dataset:
        """The earlier name of `basis_functions`, whose result runs along ``mode``."""
        return self.basis_functions(at, draws=draws).rename(function="mode")

    def probability_max_stable(self) -> float:
        """Posterior probability that theta = 0, for a fit with ``theta_point_mass=True``.

        Its complement is the evidence for asymptotic independence.
        """
        if not self.has_point_mass:
            raise ValueError("This model cannot tell. Fit M2 or M4 with theta_point_mass=True.")
        at = self._posterior.at()
        share = np.mean([at.scalar("theta", draw) == 0.0 for draw in range(self._posterior.size)])
        return self._marked(xr.DataArray(share)).item()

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
            group.attrs["caution"] = self._caution(progressbar)
        else:
            group = pointwise_groups(posterior, seed)["posterior_predictive"]
        self.idata["posterior_predictive"] = group
        return self.idata
