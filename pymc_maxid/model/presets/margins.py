"""The presets' margins: what a user can ask for, and how each is declared."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from pymc_maxid.data.messages import some
from pymc_maxid.model.blocks.covariates import effect
from pymc_maxid.model.blocks.local import LocalEffects
from pymc_maxid.model.blocks.shape import ShapeField, bounded, unbounded_shape
from pymc_maxid.model.blocks.spatial import SpatialField
from pymc_maxid.model.formulas import has_terms, quoted
from pymc_maxid.model.presets.duration_margins import duration_effects, one_duration
from pymc_maxid.model.presets.priors import Priors
from pymc_maxid.ops.base import Tensor

_CHOICES = {
    "margins": ("gp", "constant"),
    "xi": ("constant", "gp", "shrunk"),
    "link": ("identity", "log"),
    "local_effects": (False, True),
}


class Margins(NamedTuple):
    """The arguments of `build_model` of the same names, with the paper's choices as defaults."""

    margins: str = "gp"
    xi: str = "constant"
    link: str = "identity"
    local_effects: bool = False
    mu: str | None = None
    log_sigma: str | None = None
    trend: str | None = None

    @property
    def names(self) -> tuple[str, str]:
        """Of the two variables that set the location and the scale."""
        return ("log_mu", "log_dispersion") if self.link == "log" else ("mu", "log_sigma")


def why_no_log_link(data: xr.Dataset) -> str:
    """Empty if every station's location can be positive."""
    if data.attrs["extreme"] == "minima":
        return "minima are modelled as negative numbers"
    values = data["maxima"].to_numpy()
    if (
        bad := (np.fmax.reduce(values) <= 0.0)
        | (np.sum(values < 0.0, axis=0) > np.sum(values > 0.0, axis=0))
    ).any():
        return f"the values at {some(data['station'].to_numpy()[bad])} are not mostly positive"
    return ""


def _check(data: xr.Dataset, asked: Margins) -> None:
    for option, choices in _CHOICES.items():
        if (value := getattr(asked, option)) not in choices:
            raise ValueError(f"{option} is {' or '.join(map(repr, choices))}, not {value!r}.")
    if asked.link == "log" and (why := why_no_log_link(data)):
        raise ValueError(f"link='log' needs positive amounts, but {why}. Use link='identity'.")
    of_years = [str(name) for name, column in data.variables.items() if column.dims == ("year",)]
    if asked.trend is not None and asked.trend not in of_years:
        raise ValueError(
            f"trend names a year covariate, one of {of_years}, not {asked.trend!r}. For anything "
            "else, give mu a formula."
        )


def _location_formula(asked: Margins) -> str | None:
    if asked.trend is None:
        return asked.mu
    return f"{asked.mu} + {quoted(asked.trend)}" if has_terms(asked.mu) else quoted(asked.trend)


def declare_margins(
    data: xr.Dataset, asked: Margins, prior: Priors, process: Mapping[str, Any]
) -> dict[str, Tensor]:
    """mu, sigma and xi, in the model in context. `process` holds the fields' keywords."""
    every, data = data, one_duration(data)
    _check(data, asked)

    def predictor(
        name: str,
        is_field: bool,
        formula: str | None = None,
        local: bool = False,
        with_years: bool = True,
    ) -> Tensor:
        by_station = by_year = None
        if formula is not None and has_terms(formula):
            scale = prior.slope_scale(name)
            by_station = effect(f"{name}_station_slopes", data, formula, scale, of_year=False)
            if with_years:
                by_year = effect(f"{name}_year_slopes", data, formula, scale, of_year=True)
        value = prior(f"{name}_mean" if is_field else name)
        if by_station is not None:
            value = value + by_station
        if is_field:
            scales = prior(f"{name}_variance"), prior(f"{name}_length_scale")
            value = SpatialField(name, data, value, *scales, **process)
        if local:
            value = value + LocalEffects(f"{name}_local", data, prior(f"{name}_local_scale"))
        return value if by_year is None else value + by_year

    formulas = _location_formula(asked), asked.log_sigma
    location, scale = (
        predictor(name, asked.margins == "gp", formula, asked.local_effects)
        for name, formula in zip(asked.names, formulas, strict=True)
    )
    if "duration" in every.dims:
        if asked.link != "log":
            raise ValueError("Several durations need link='log', and so depths above 0.")
        is_shrunk = asked.xi == "shrunk"
        if is_shrunk:
            shape = unbounded_shape("xi", data, prior("xi_mean"), **process)
        else:
            shape = predictor("xi", asked.xi == "gp")
        effects = duration_effects(
            every, asked.margins == "gp", asked.local_effects, predictor, asked.mu
        )
        location, scale, shape = (
            pt.expand_dims(own, -1) + effect
            for own, effect in zip((location, scale, shape), effects, strict=True)
        )
        xi = bounded(shape) if is_shrunk else shape
    elif asked.xi == "shrunk":
        xi = ShapeField("xi", data, prior("xi_mean"), **process)
    else:
        xi = predictor("xi", asked.xi == "gp")
    if asked.link == "log":
        return {"mu": pt.exp(location), "sigma": pt.exp(location + scale), "xi": xi}
    return {"mu": location, "sigma": pt.exp(scale), "xi": xi}
