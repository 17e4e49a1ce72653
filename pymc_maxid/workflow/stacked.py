"""One chain made of several, each in proportion to how well it predicts."""

import dataclasses
import math
from typing import Any

import xarray as xr

from pymc_maxid.diagnostics import stacking
from pymc_maxid.model.graph.guard import warn_of_model
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.workflow.judged import Judged


def stack(judged: Judged, progressbar: bool) -> tuple[Posterior, xr.Dataset, dict[str, Any]]:
    """The posterior, statistics and settings of `Fit.stack_chains`."""
    if "approximation" in judged.settings:
        raise ValueError(
            "A fit by Laplace's method has independent draws, and no chains that could "
            "disagree. Use it as it is."
        )
    weights = stacking.stacking_weights(judged.posterior, progressbar)
    if judged.settings.get("margins_first"):
        warn_of_model(
            "Stacking assumes a Bayesian posterior, and a margins-first fit is not one, so its "
            "weights may be mostly noise. Keep the stacked fit only if it scores better on "
            "held-out data."
        )
    chains, draws = stacking.weighted_choice(weights, judged.posterior.shape[1])

    def chosen(values: xr.Dataset) -> xr.Dataset:
        if not values:  # adopted draws may come without statistics
            return values
        picked = values.drop_vars(["chain", "draw"]).isel(
            chain=xr.Variable("draw", chains), draw=xr.Variable("draw", draws)
        )
        return picked.expand_dims(chain=[0]).assign_coords(draw=range(len(draws)))

    posterior = dataclasses.replace(judged.posterior, draws=chosen(judged.posterior.draws))
    record = {
        "weights": weights.tolist(),
        "problems": judged.convergence.problems,
        "only_modes": judged.convergence.only_modes,
    }
    # Unequal weights average over fewer chains. The record is JSON, which has no infinity.
    error = judged.convergence.relative_error * math.sqrt(len(weights) * (weights @ weights))
    record |= {"relative_error": error} if math.isfinite(error) else {}
    return posterior, chosen(judged.stats), judged.settings | {"stacking": record}
