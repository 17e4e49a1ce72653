"""The margins that "levels" chooses from the data, with its reasons."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.messages import option
from pymc_maxid.distributions.rough_margins import gumbel_moments
from pymc_maxid.model.presets.duration_margins import one_duration
from pymc_maxid.model.presets.margins import Margins, why_no_log_link
from pymc_maxid.model.presets.station_columns import Column, helpful_columns

_TEMPERATURE_UNITS = re.compile(r"(°|º|deg(ree)?s?)?[ _]?([cfk]|celsius|fahrenheit|kelvin)", re.I)
_TEMPERATURE_NAMES = re.compile(r"temp|heat|(?<![a-z])(t_?max|tas(max)?|txx?|t2m)(?![a-z])", re.I)
# Of sigma / mu. Rain, flows and wind lie above it. Heat in any unit lies below, and so does
# whatever is measured from a distant zero, for which the two links hardly differ.
_LEAST_DISPERSION = 0.09


def _why_not_amounts(data: xr.Dataset) -> str:
    units, name = (str(data.attrs[key]).strip() for key in ("units", "long_name"))
    if _TEMPERATURE_UNITS.fullmatch(units) or _TEMPERATURE_NAMES.search(name):
        return "the values are temperatures, whose zero is arbitrary"
    if why := why_no_log_link(data):
        return why
    if (data["maxima"] < 0.0).any():
        return "some values are negative"
    location, scale = gumbel_moments(data["maxima"].to_numpy())
    if np.median(location / scale) > 1.0 / _LEAST_DISPERSION:
        return "the values vary little beside their size, as temperatures do"
    return ""


def _named_in(priors: Any, *names: str) -> bool:
    return isinstance(priors, Mapping) and any(str(key).startswith(names) for key in priors)


def _about_columns(columns: list[Column], share: float) -> str:
    names = " and ".join(repr(column.name) for column in columns)
    said = [f"stations that are left out are predicted with {share:.0%} less error given {names}"]
    for column in columns:
        if column.gaps:
            said.append(
                f"The {column.gaps} gap(s) in {column.name!r} are filled from the neighbours"
            )
        said.append(
            f"At points that lack {column.name!r}, it is interpolated with its uncertainty"
            if column.is_smooth
            else f"New points need {column.name!r}, which varies too much to be interpolated"
        )
    return ". ".join([*said, f"To use no column, give {option('mu', '1')}"])


def choose_margins(
    data: xr.Dataset, given: Mapping[str, Any], priors: Any
) -> tuple[Margins, list[str]]:
    """The `given` options completed, and a sentence on each choice. `priors` must still apply."""
    chosen, reasons, has_durations = dict(given), [], "duration" in data.dims
    every, data = data, one_duration(data)

    def choose(name: str, value: Any, why: str) -> None:
        if name not in chosen:
            chosen[name] = value
            reasons.append(f"{name}={value!r}: {why}.")

    is_paper = (priors.get("defaults") if isinstance(priors, Mapping) else priors) == "paper"
    if is_paper or _named_in(priors, "mu", "log_sigma"):
        choose("link", "identity", "the priors that were given are those of mu and log sigma")
    elif _named_in(priors, "log_mu", "log_dispersion"):
        choose("link", "log", "the priors that were given are this link's")
    elif not has_durations and (why := _why_not_amounts(data)):
        choose("link", "identity", why)
    choose("link", "log", "the values are positive amounts, so effects act in proportion")

    is_alone = data.sizes["station"] == 1
    if is_alone and not any(
        _named_in(priors, f"{name}_") for name in Margins(link=chosen["link"]).names
    ):
        choose("margins", "constant", "one gauge says nothing of other places")
    if is_alone or chosen.get("margins") == "constant":
        choose("local_effects", False, "the margins are the same everywhere")
    choose("local_effects", True, "a station may depart from its neighbours")

    if _named_in(priors, "xi_variance", "xi_length_scale"):
        choose("xi", "gp", "the priors that were given are those of a field")
    elif is_paper or (isinstance(priors, Mapping) and "xi" in priors):
        choose("xi", "constant", "the prior that was given is that of one shape")
    elif is_alone or chosen.get("margins") == "constant":
        choose("xi", "constant", "the margins are the same everywhere")
    choose("xi", "shrunk", "the shape varies in space only as far as the data ask")

    if "mu" not in chosen and chosen.get("margins") != "constant":
        columns, share = helpful_columns(every, chosen["link"])
        if columns:
            choose("mu", " + ".join(c.term for c in columns), _about_columns(columns, share))
    return Margins(**chosen), reasons
