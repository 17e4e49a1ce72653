"""The fit, and what can be asked of it."""

import dataclasses
import html
import math
import os
from typing import Any

import xarray as xr

from pymc_maxid.diagnostics import stacking
from pymc_maxid.reading.guard import warn_of_model
from pymc_maxid.structure.inputs import Inputs, suppliable
from pymc_maxid.structure.posterior import Posterior
from pymc_maxid.structure.status import UNTRUSTED
from pymc_maxid.workflow import storage
from pymc_maxid.workflow.fit_checks import Checks
from pymc_maxid.workflow.fit_risks import Risks
from pymc_maxid.workflow.fit_scores import Scores


class Fit(Risks, Scores, Checks):
    """A fitted model, as `fit` and `load` return it.

    Results are in the data's units. Their ``attrs`` hold the fit's ``converged`` and ``stable``
    (1 or 0), its ``status``, and ``approximate`` if it is by Laplace's method. Methods share these
    arguments:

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

    def _headline(self) -> str:
        chains, draws = self._posterior.shape
        order = " (margins first)" if self.settings.get("margins_first") else ""
        made = f"{chains} chains of {draws} draws"
        if "approximation" in self.settings:
            made = f"{chains * draws} draws by Laplace's method"
        count = self.data.sizes["station"]
        return (
            f"Fit of {self.settings['model']}{order} to {count} station{'s' * (count > 1)} and "
            f"{self.data.sizes['year']} years: {made}"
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

        posterior = Posterior(self.data, self._posterior.structure, chosen(self._posterior.draws))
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
        storage.refuse_to_overwrite(path, overwrite)
        storage.write(path, self._posterior, self._stats, self.settings)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        at: Any = None,
        boundary: Any = None,
        mask_sea: bool | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page about the fit.

        Parameters
        ----------
        at : optional
            Points for the maps; by default a grid over the stations' hull.
        boundary : path or GeoDataFrame, optional
            Outlines to draw on the maps.
        mask_sea : bool, optional
            Hide the maps' values at sea; by default, if nine in ten stations are on land.
        """
        # The one import against the layering: the page is made from this class's own methods.
        from pymc_maxid.report.page import write_report

        storage.refuse_to_overwrite(path, overwrite)
        write_report(self, path, at, boundary, mask_sea)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release."""
    return Fit(*storage.read(path))
