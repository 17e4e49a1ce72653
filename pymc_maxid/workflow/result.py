"""The fit, and what can be asked of it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.data.dataset import fingerprint
from pymc_maxid.data.sites import make_grid
from pymc_maxid.dependence.empirical import LEVELS
from pymc_maxid.diagnostics import checks, stacking
from pymc_maxid.diagnostics.convergence import Convergence, ConvergenceWarning, assess
from pymc_maxid.diagnostics.modes import principal_modes
from pymc_maxid.prediction import draws as predictive
from pymc_maxid.prediction import risk
from pymc_maxid.prediction.log_likelihood import lazy_log_likelihood
from pymc_maxid.prediction.posterior import Parameters, Posterior
from pymc_maxid.scoring import holdout
from pymc_maxid.scoring.score import Score
from pymc_maxid.workflow import storage

type Covariates = Mapping[str, float] | None

_PACKAGE = (str(Path(__file__).parents[1]),)
_POINTS_IN_A_POLYGON = 100


def fresh_seed(seed: int | np.random.Generator | None) -> int:
    """A plain integer for any kind of seed."""
    if isinstance(seed, int | np.integer):
        if seed < 0:
            raise ValueError(f"random_seed must not be negative, but it is {seed}.")
        return int(seed)
    return int(np.random.default_rng(seed).integers(2**31))


def warn_unconverged(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, skip_file_prefixes=_PACKAGE)


class Fit:
    """A fitted model, as `fit` and `load` return it.

    Results are in the data's units, and carry ``attrs["converged"]`` (1 or 0). Methods share
    these arguments:

    - ``at``: points to predict at, as a GeoDataFrame in any CRS, a table or file of coordinates,
      or a grid from `make_grid`, with any station covariates as columns. By default the stations.
    - ``year``, ``covariates``: for margins that change over time, the year, or values of the
      year covariates such as ``{"warming": 1.5}``.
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

    def __init__(
        self, posterior: Posterior, stats: xr.Dataset, settings: dict[str, Any], model: Any = None
    ) -> None:
        self._posterior, self._stats = posterior, stats
        self.data, self.settings, self.model = posterior.data, settings, model
        self._evaluation: tuple[Any, holdout.Evaluation] | None = None

    def __repr__(self) -> str:
        chains, draws = self._posterior.shape
        return (
            f"Fit of {self.settings['model']} to {self.data.sizes['station']} stations and "
            f"{self.data.sizes['year']} years: {chains} chains of {draws} draws\n{self.convergence}"
        )

    @cached_property
    def idata(self) -> xr.DataTree:
        """The DataTree that ArviZ reads. Its ``log_likelihood`` is computed when first used."""
        observed = {
            self._posterior.structure["observed"]: self.data["maxima"].reset_coords(drop=True)
        }
        return xr.DataTree.from_dict(
            {
                "posterior": self._posterior.draws,
                "sample_stats": self._stats,
                "observed_data": xr.Dataset(observed),
                "log_likelihood": lazy_log_likelihood(self._posterior),
            }
        )

    @cached_property
    def convergence(self) -> Convergence:
        """Estimates, R-hat, ESS and divergences, with a verdict."""
        return assess(self._posterior, self._stats, self.settings.get("stacking"))

    @property
    def converged(self) -> bool:
        """Whether every check of `convergence` passed."""
        return self.convergence.converged

    @property
    def changes_with_year(self) -> bool:
        """Whether results need ``year`` or ``covariates``."""
        return self._posterior.changes_with_year

    def probability_max_stable(self) -> float:
        """Posterior probability that theta = 0, for a fit with ``theta_point_mass=True``.

        Its complement is the evidence for asymptotic independence.
        """
        if "theta_switch" not in self._posterior.draws:
            raise ValueError("This model cannot tell. Fit M2 or M4 with theta_point_mass=True.")
        return self._marked((self._posterior.draws["theta_switch"] <= 0).mean()).item()

    def stack_chains(self, *, progressbar: bool = True) -> "Fit":
        """Combine chains that disagree, by how well each predicts left-out values (stacking).

        This improves predictions; it does not make the chains converge.

        Returns
        -------
        Fit
            With one chain, which holds each chain's draws in proportion to its weight. The
            weights are ``settings["stacking"]["weights"]``. It keeps this fit's failed checks.
        """
        weights = stacking.stacking_weights(self._posterior, progressbar)
        chains, draws = stacking.weighted_choice(weights, self._posterior.shape[1])

        def chosen(values: xr.Dataset) -> xr.Dataset:
            picked = values.drop_vars(["chain", "draw"]).isel(
                chain=xr.Variable("draw", chains), draw=xr.Variable("draw", draws)
            )
            return picked.expand_dims(chain=[0]).assign_coords(draw=range(len(draws)))

        posterior = Posterior(self.data, self._posterior.structure, chosen(self._posterior.draws))
        record = {"weights": weights.tolist(), "problems": self.convergence.problems}
        return Fit(posterior, chosen(self._stats), self.settings | {"stacking": record}, self.model)

    def _marked[T: (xr.DataArray, xr.Dataset)](self, result: T) -> T:
        if not self.converged:
            warn_unconverged(
                "This result comes from a fit that has not converged: see fit.convergence."
            )
        return result.assign_attrs(converged=int(self.converged))

    def _scenario(
        self, at: Any, within: Any, year: int | None, covariates: Covariates, seed: Any
    ) -> Parameters:
        if within is not None:
            if at is not None:
                raise ValueError("Give either at= or within=, not both.")
            at = make_grid(self.data, within=within, n_points=_POINTS_IN_A_POLYGON)
        sites = predictive.sites_for(at, self.data)
        return self._posterior.scenario(sites, year, covariates, fresh_seed(seed))

    def return_level(
        self,
        period: float | Sequence[float] = 100,
        at: Any = None,
        *,
        year: int | None = None,
        covariates: Covariates = None,
        draws: int | None = None,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The level that is passed once in `period` years on average.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, site)
            With ``period`` before ``site`` when several are given.
        """
        parameters = self._scenario(at, None, year, covariates, random_seed)
        return self._marked(predictive.return_levels(parameters, period, draws, progressbar))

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
            With ``replicate`` before ``site`` when `n_years` is given.
        """
        sites, seed = predictive.sites_for(at, self.data), fresh_seed(random_seed)
        return self._marked(
            predictive.fields(
                self._posterior, sites, year, n_years, covariates, seed, draws, progressbar
            )
        )

    def impute(
        self, *, draws: int | None = None, random_seed: int | None = None, progressbar: bool = True
    ) -> xr.DataArray:
        """The data with each gap drawn given the rest; observed values stay as they are.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, year, station)
        """
        filled = predictive.station_years(
            self._posterior, True, fresh_seed(random_seed), draws, progressbar
        )
        attrs = predictive.value_attrs(self.data, self.data.attrs["long_name"])
        return self._marked((predictive.sign_of(self.data) * filled).assign_attrs(attrs))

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
        draws: int | None = 200,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """The probability that several sites pass their own `period`-year level in one year.

        Parameters
        ----------
        within : shapely polygon, GeoDataFrame or path, optional
            A catchment, represented by a grid of about 100 points, in place of `at`.
        share : "any", "all" or float
            The least share of the sites that must pass.
        n_years : int, optional
            Years to simulate in each draw: by default 100 periods, and at least 2,000.

        Returns
        -------
        xarray.DataArray, shape (chain, draw)
            Its coordinate ``monte_carlo_sd`` is the part of the spread due to simulation.
        """
        parameters = self._scenario(at, within, year, covariates, random_seed)
        return self._marked(
            risk.exceedance_probability(parameters, period, share, n_years, draws, progressbar)
        )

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
        draws: int | None = 200,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Return level of the ``"mean"`` or ``"max"`` over sites of their annual maxima.

        The maxima may fall on different days. The rest is as for `exceedance_probability`.
        """
        parameters = self._scenario(at, within, year, covariates, random_seed)
        sites, weights = parameters.sites, None
        if within is not None and sites is not None and "lat" in sites.coords:
            weights = np.cos(np.radians(sites["lat"].to_numpy()))  # the grid's cell areas
        return self._marked(
            risk.areal_return_level(
                parameters, period, statistic, weights, n_years, draws, progressbar
            )
        )

    def _evaluate(
        self, test: xr.Dataset, quantile: float, seed: Any, progressbar: bool
    ) -> holdout.Evaluation:
        test, seed = holdout.checked_test(test, self.data), fresh_seed(seed)
        key = fingerprint(test), quantile, seed
        if (
            self._evaluation is None
            or self._evaluation[0][0] != key
            or not self._evaluation[0][1].equals(test)
        ):
            evaluation = holdout.evaluate(self._posterior, test, quantile, seed, progressbar)
            self._evaluation = (key, test.copy(deep=True)), evaluation
        return self._evaluation[1]

    def log_score(
        self,
        test: xr.Dataset,
        kind: str = "pointwise",
        *,
        quantile: float = 0.9,
        random_seed: int | None = 0,
        progressbar: bool = True,
    ) -> Score:
        """Log predictive density of other stations, given the training data of the same year.

        Parameters
        ----------
        test : xarray.Dataset
            Stations that were not in training.
        kind : {"pointwise", "station", "tail", "paper"}
            "pointwise" sums each value's log predictive density, and "station" that of each
            station's whole record. "tail" is pointwise, censored below a threshold. These are
            proper. "paper" is the mean over draws of the total log-likelihood, and is not.
        quantile : float
            The threshold of "tail" is this quantile of the five nearest training stations.
        """
        if kind not in holdout.LOG_SCORES:
            raise ValueError(f"Unknown kind {kind!r}. Choose one of {holdout.LOG_SCORES}.")
        return Score(
            kind,
            *self._evaluate(test, quantile, random_seed, progressbar).scores[kind],
            self.converged,
        )

    def crps(
        self, test: xr.Dataset, *, random_seed: int | None = 0, progressbar: bool = True
    ) -> Score:
        """The continuous ranked probability score, in the data's units. Lower is better."""
        return Score(
            "crps",
            *self._evaluate(test, 0.9, random_seed, progressbar).scores["crps"],
            self.converged,
        )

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
        return self._marked(
            holdout.coverage(self._evaluate(test, 0.9, random_seed, progressbar).pit, levels)
        )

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
            each (statistic, rank).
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
            along ``period``.
        """
        return self._marked(checks.exceedance_rates(self._posterior, test, period, draws))

    def modes(self, at: Any = None, *, draws: int = 200) -> xr.Dataset:
        """The basis functions, aligned across draws and ranked by their coefficients' variance.

        Returns
        -------
        xarray.Dataset
            ``basis`` (mode, site), the posterior mean; ``share`` (mode,) of the coefficients'
            year-to-year variance; ``coefficients`` (mode, year), the posterior median; and
            ``agreement`` (mode,), the least correlation between two chains' basis functions.
        """
        return self._marked(
            principal_modes(self._posterior, predictive.sites_for(at, self.data), draws)
        )

    def add_posterior_predictive(
        self, *, random_seed: int | None = None, progressbar: bool = True
    ) -> xr.DataTree:
        """Add new years with the data's gaps to `idata`, for ArviZ's predictive plots."""
        values = predictive.station_years(
            self._posterior, False, fresh_seed(random_seed), None, progressbar
        )
        self.idata["posterior_predictive"] = values.reset_coords(drop=True).to_dataset(
            name=self._posterior.structure["observed"]
        )
        return self.idata

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to one NetCDF file, which `load` reads and can predict from."""
        storage.refuse_to_overwrite(path, overwrite)
        storage.write(path, self._posterior, self._stats, self.settings)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        at: Any = None,
        boundary: Any = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page about the fit.

        Parameters
        ----------
        at : optional
            Points for the maps; by default a grid over the stations' hull.
        boundary : path or GeoDataFrame, optional
            Outlines to draw on the maps.
        """
        # The one import against the layering: the page is made from this class's own methods.
        from pymc_maxid.report.page import write_report

        storage.refuse_to_overwrite(path, overwrite)
        write_report(self, path, at, boundary)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release."""
    return Fit(*storage.read(path))
