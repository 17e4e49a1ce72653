"""M1 to M4 and the GEV-GP baseline."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_maxid.blocks.covariates import effect
from pymc_maxid.blocks.spatial import NEIGHBORS, GaussianBasis, LogGPBasis, SpatialField, coords
from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.data.geometry import positions
from pymc_maxid.data.sites import as_sites
from pymc_maxid.distributions.copula import GaussianCopulaGEV
from pymc_maxid.distributions.hougaard import Hougaard
from pymc_maxid.distributions.maxid import MaxIdGEV
from pymc_maxid.ops.base import Tensor
from pymc_maxid.presets.priors import Priors


class Preset(NamedTuple):
    basis: str | None
    tilted: bool


PRESETS = {
    "M1": Preset("gaussian", tilted=False),
    "M2": Preset("gaussian", tilted=True),
    "M3": Preset("log-gp", tilted=False),
    "M4": Preset("log-gp", tilted=True),
    "gev-gp": Preset(None, tilted=False),
}


def preset_name(model: str) -> str:
    """The preset's name as `PRESETS` spells it."""
    for name in PRESETS:
        if isinstance(model, str) and name.lower() == model.lower().replace("_", "-"):
            return name
    raise ValueError(f"Unknown model {model!r}. Choose one of {list(PRESETS)}.")


def basis_count(data: xr.Dataset, preset: Preset, n_basis: int | None, knots: Any) -> int | None:
    """The number of basis functions that these arguments amount to."""
    if preset.basis is None or n_basis is not None:
        return n_basis
    if knots is not None:
        return as_sites(knots, data).sizes["site"]
    return max(min(15 if preset.basis == "log-gp" else 25, data.sizes["station"]), 2)


def _margin(
    name: str, data: xr.Dataset, kind: str, formula: str | None, prior: Priors, process: Any
) -> Tensor:
    if kind not in ("gp", "constant"):
        raise ValueError(f"A margin is 'gp' or 'constant', not {kind!r}.")
    by_station = by_year = None
    if formula is not None:
        scale = prior.slope_scale(name)
        by_station = effect(f"{name}_station_slopes", data, formula, scale, of_year=False)
        by_year = effect(f"{name}_year_slopes", data, formula, scale, of_year=True)
    value = prior(f"{name}_mean" if kind == "gp" else name)
    if by_station is not None:
        value = value + by_station
    if kind == "gp":
        scales = prior(f"{name}_variance"), prior(f"{name}_length_scale")
        value = SpatialField(name, data, value, *scales, **process)
    return value if by_year is None else value + by_year


def _theta_with_point_mass(alpha: Tensor, switch: Tensor) -> Tensor:
    """theta = max(switch, 0)^(2 / alpha), under which the likelihood is smooth at 0."""
    positive = switch > 0
    power = pt.switch(positive, switch, 1.0) ** (2.0 / alpha)
    return pm.Deterministic("theta", pt.switch(positive, power, 0.0))


def build_model(
    data: xr.Dataset,
    model: str = "M4",
    *,
    n_basis: int | None = None,
    knots: Any = None,
    margins: str = "gp",
    xi: str = "constant",
    mu: str | None = None,
    log_sigma: str | None = None,
    covariance: str = "exponential",
    neighbors: int = NEIGHBORS,
    nugget: bool = False,
    theta_point_mass: bool = False,
    priors: str | Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build one of the presets as an ordinary PyMC model.

    Parameters
    ----------
    data : xarray.Dataset
        As from `read_maxima`.
    model : {"M1", "M2", "M3", "M4", "gev-gp"}
        M1 and M2 have Gaussian densities at knots as their basis, M3 and M4 log-Gaussian
        processes. M1 and M3 are max-stable (theta = 0). "gev-gp" is the Gaussian copula.
    n_basis : int, optional
        The number of basis functions: by default 15 for M3 and M4 and 25 for M1 and M2, and no
        more than there are stations.
    knots : table of coordinates, GeoDataFrame or path, optional
        For M1 and M2. By default they are laid evenly over the stations.
    margins : {"gp", "constant"}
        Whether mu and log sigma are Gaussian fields, or the same everywhere.
    xi : {"constant", "gp"}
        The same for the shape.
    mu, log_sigma : str, optional
        Formulas of station and year covariates, such as ``"elevation + year"``.
    covariance : {"exponential", "matern32", "matern52"}
        Of every Gaussian process in the model.
    neighbors : int
        See `SpatialField`.
    nugget : bool
        For "gev-gp": give the copula a nugget.
    theta_point_mass : bool
        For M2 and M4: give theta = 0 prior probability 1/2. The other half makes
        theta^(alpha / 2) standard half-normal.
    priors : "paper" or dict, optional
        By default the priors follow the data's scale. A dict overrides single priors by
        variable name, each with a number, a ``.dist()`` or a function of the name; its key
        ``"defaults": "paper"`` takes the rest from the paper.

    Returns
    -------
    pymc.Model
    """
    data, name = check_dataset(data), preset_name(model)
    preset = PRESETS[name]
    for option, misplaced in {
        "n_basis": n_basis is not None and preset.basis is None,
        "knots": knots is not None and preset.basis != "gaussian",
        "nugget": nugget and preset.basis is not None,
        "theta_point_mass": theta_point_mass and not preset.tilted,
    }.items():
        if misplaced:
            raise ValueError(f"{name} does not take {option}. Leave it out, or change the model.")
    prior = Priors(data, priors)
    process: dict[str, Any] = {"covariance": covariance, "neighbors": neighbors}

    with pm.Model(coords=coords(data, basis_count(data, preset, n_basis, knots))) as built:
        gev = (
            _margin("mu", data, margins, mu, prior, process),
            pt.exp(_margin("log_sigma", data, margins, log_sigma, prior, process)),
            _margin("xi", data, xi, None, prior, process),
        )
        if preset.basis is None:
            if not nugget and len(np.unique(positions(data), axis=0)) < data.sizes["station"]:
                warnings.warn(
                    "Some stations share a place, which a Gaussian copula can only explain "
                    "with a nugget. Using nugget=True.",
                    stacklevel=2,
                )
                nugget = True
            scales = prior("copula_length_scale"), prior("copula_nugget") if nugget else 0.0
            GaussianCopulaGEV("maxima", *gev, data, *scales, covariance, observed=data["maxima"])
        else:
            alpha = prior("alpha")
            if theta_point_mass:
                theta = _theta_with_point_mass(alpha, prior("theta_switch"))
            else:
                theta = prior("theta") if preset.tilted else 0.0
            if preset.basis == "gaussian":
                basis = GaussianBasis("K", data, knots, bandwidth=prior("K_bandwidth"))
            else:
                basis = LogGPBasis(
                    "K", data, prior("K_variance"), prior("K_length_scale"), **process
                )
            coefficients = Hougaard("A", alpha, theta, dims=("year", "basis"))
            MaxIdGEV("maxima", *gev, basis, coefficients, alpha, theta, observed=data["maxima"])
    prior.check_all_used()
    return built
