"""One chain made of several, each in proportion to how well it predicts."""

import dataclasses
import math

import xarray as xr

from pymc_maxid.diagnostics import stacking
from pymc_maxid.model.structure.status import warn_of_model
from pymc_maxid.workflow.record import Record


def stack(record: Record, progressbar: bool) -> Record:
    """That of `Fit.stack_chains`."""
    if not record.settings.has_chains:
        raise ValueError(
            "A fit by Laplace's method has independent draws, and no chains that could "
            "disagree. Use it as it is."
        )
    weights = stacking.stacking_weights(record.posterior, progressbar)
    if record.settings.margins_first:
        warn_of_model(
            "Stacking assumes a Bayesian posterior, and a margins-first fit is not one, so its "
            "weights may be mostly noise. Keep the stacked fit only if it scores better on "
            "held-out data."
        )
    chains, draws = stacking.weighted_choice(weights, record.posterior.shape[1])

    def chosen(values: xr.Dataset) -> xr.Dataset:
        if not values:  # adopted draws may come without statistics
            return values
        picked = values.drop_vars(["chain", "draw"]).isel(
            chain=xr.Variable("draw", chains), draw=xr.Variable("draw", draws)
        )
        return picked.expand_dims(chain=[0]).assign_coords(draw=range(len(draws)))

    verdict = record.convergence
    found = {"problems": verdict.problems, "only_modes": verdict.only_modes}
    # Unequal weights average over fewer chains. The record is JSON, which has no infinity.
    error = verdict.relative_error * math.sqrt(len(weights) * (weights @ weights))
    found |= {"weights": weights.tolist()} | ({"relative_error": error} if error < math.inf else {})
    return Record(
        dataclasses.replace(record.posterior, draws=chosen(record.posterior.draws)),
        chosen(record.stats),
        dataclasses.replace(record.settings, stacking=found),
        record.unwidened and chosen(record.unwidened),
        record.reading,
        record.saved_log_prior and chosen(record.saved_log_prior),
    )
