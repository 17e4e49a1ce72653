"""The fit, and what can be asked of it."""

import dataclasses
import html
import math
import os
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import describe, label
from pymc_maxid.data.export import refuse_to_overwrite
from pymc_maxid.diagnostics import stacking
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.prediction.units import converted
from pymc_maxid.reading.guard import warn_of_model
from pymc_maxid.structure.inputs import Inputs, suppliable
from pymc_maxid.structure.status import UNTRUSTED
from pymc_maxid.workflow import storage
from pymc_maxid.workflow.fit_checks import Checks
from pymc_maxid.workflow.fit_design import Design
from pymc_maxid.workflow.fit_risks import Risks
from pymc_maxid.workflow.fit_scores import Scores


class Fit(Risks, Design, Scores, Checks):
    """A fitted model, as `fit` and `load` return it.

    Results are in the data's units. Their ``attrs`` hold the fit's ``converged`` and ``stable``
    (1 or 0), its ``status``, and ``approximate`` if it is by Laplace's method. Methods share these
    arguments:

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

    def _headline(self) -> str:
        chains, draws = self._posterior.shape
        order = " (margins first)" if self.settings.get("margins_first") else ""
        made = f"{chains} chains of {draws} draws"
        if "approximation" in self.settings:
            made = f"{chains * draws} draws by Laplace's method"
        count, lengths = self.data.sizes["station"], np.ravel(self.data.coords.get("duration", []))
        over = (
            " to ".join(map(label, lengths[[0, -1]])) if len(lengths) > 1 else describe(self.data)
        )
        return (
            f"Fit of {self.settings['model']}{order} to {count} station{'s' * (count > 1)} and "
            f"{self.data.sizes['year']} years{over and f' ({over})'}: {made}"
        )

    def __repr__(self) -> str:
        chosen = (f"Chose {choice}" for choice in self.settings.get("chosen", ()))
        return "\n".join([self._headline(), *chosen, str(self.convergence)])

    def _repr_html_(self) -> str:
        convergence = self.convergence
        colour = "#0072b2"
        if convergence.status == UNTRUSTED or not convergence.levels_agree:
            colour = "#d55e00"
        elif not convergence.converged or convergence.cautions or convergence.alarms:
            colour = "#e69f00"
        chosen = [f"Chose {choice}" for choice in self.settings.get("chosen", ())]
        lines = "".join(
            f"<p>{html.escape(line)}</p>" for line in convergence.verdict.splitlines() + chosen
        )
        table = convergence.parameters.dropna(axis=1, how="all")
        return (
            f"<div><p><strong>{html.escape(self._headline())}</strong></p>"
            f'<div style="border-left: 6px solid {colour}; padding-left: 1em">{lines}</div>'
            f"{table.to_html(float_format='{:.4g}'.format)}</div>"
        )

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
        return Fit(posterior, self._stats, self.settings, self.model)

    def to_units(self, units: str) -> "Fit":
        """The same fit with its data, results and report in other units, such as "mm" or "degC".

        Values that you give it are in those units too. Use this in place of multiplying a result,
        which keeps its old label. The model's own variables, in `idata`, stay as they were fitted.
        """
        settings = {"fitted_units": self.data.attrs["units"]} | self.settings
        return Fit(converted(self._posterior, units), self._stats, settings)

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
        if "approximation" in self.settings:
            raise ValueError(
                "A fit by Laplace's method has independent draws, and no chains that could "
                "disagree. Use it as it is."
            )
        weights = stacking.stacking_weights(self._posterior, progressbar)
        if self.settings.get("margins_first"):
            warn_of_model(
                "Stacking assumes a Bayesian posterior, and a margins-first fit is not one, so its "
                "weights may be mostly noise. Keep the stacked fit only if it scores better on "
                "held-out data."
            )
        chains, draws = stacking.weighted_choice(weights, self._posterior.shape[1])

        def chosen(values: xr.Dataset) -> xr.Dataset:
            picked = values.drop_vars(["chain", "draw"]).isel(
                chain=xr.Variable("draw", chains), draw=xr.Variable("draw", draws)
            )
            return picked.expand_dims(chain=[0]).assign_coords(draw=range(len(draws)))

        posterior = dataclasses.replace(self._posterior, draws=chosen(self._posterior.draws))
        record = {
            "weights": weights.tolist(),
            "problems": self.convergence.problems,
            "only_modes": self.convergence.only_modes,
        }
        # Unequal weights average over fewer chains. The record is JSON, which has no infinity.
        error = self.convergence.relative_error * math.sqrt(len(weights) * (weights @ weights))
        record |= {"relative_error": error} if math.isfinite(error) else {}
        return Fit(posterior, chosen(self._stats), self.settings | {"stacking": record}, self.model)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to one NetCDF file, which `load` reads and can predict from."""
        refuse_to_overwrite(path, overwrite)
        storage.write(path, self._posterior, self._stats, self.settings)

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
        """
        # The one import against the layering: the page is made from this class's own methods.
        from pymc_maxid.report.page import Page, write_page
        from pymc_maxid.report.results import Results

        refuse_to_overwrite(path, overwrite)
        sites = None if points is None else as_sites(points, self.data)
        page = Page(boundary, mask_sea, title, author, sites, duration).checked()
        write_page(Results(self, at, prob, period), path, page)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release."""
    return Fit(*storage.read(path))
