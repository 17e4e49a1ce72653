"""A posterior in other units."""

import dataclasses

import xarray as xr

from pymc_maxid.data.table.units import conversion, kind
from pymc_maxid.model.structure.expressions import Apply, Constant, Expression
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import sign_of


def factor_and_offset(data: xr.Dataset, units: str) -> tuple[float, float]:
    """A rate and a depth convert into each other where the data have one known duration."""
    own, lengths = data.attrs["units"], data.coords.get("duration")
    has_minutes = lengths is not None and not lengths.ndim
    needs_minutes = {kind(own), kind(units)} == {"length", "rate"}
    return conversion(
        own, units, float(data["duration"]) if has_minutes and needs_minutes else None
    )


def converted_data(data: xr.Dataset, units: str) -> xr.Dataset:
    factor, offset = factor_and_offset(data, units)
    values = factor * data["maxima"].to_numpy() + sign_of(data) * offset
    return data.assign(maxima=(data["maxima"].dims, values)).assign_attrs(units=units)


def converted(posterior: Posterior, units: str) -> Posterior:
    """Its data and its margins in these `units`. The draws of its variables stay as they are."""
    data, parameters = posterior.data, posterior.structure.parameters
    factor, offset = factor_and_offset(data, units)

    def scaled(expression: Expression) -> Expression:
        return Apply("mul", (expression, Constant(factor, ())))

    mu = Apply("add", (scaled(parameters["mu"]), Constant(sign_of(data) * offset, ())))
    margins = {"mu": mu, "sigma": scaled(parameters["sigma"])}
    structure = dataclasses.replace(posterior.structure, parameters=parameters | margins)
    return dataclasses.replace(posterior, data=converted_data(data, units), structure=structure)
