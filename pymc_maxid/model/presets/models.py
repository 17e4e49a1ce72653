"""The presets: the paper's models, its baseline, our hybrid, the null, and the levels alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.data.geometry import positions
from pymc_maxid.data.messages import warn
from pymc_maxid.distributions.graphs import require_float64
from pymc_maxid.distributions.hougaard import Hougaard
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels import copula
from pymc_maxid.model.bases import BasisKind, Gaussian, LogGP, SymmetricLogGP
from pymc_maxid.model.blocks.spatial import NEIGHBORS, coords
from pymc_maxid.model.families import FAMILIES
from pymc_maxid.model.families.family import Family
from pymc_maxid.model.presets.choosing import choose_margins
from pymc_maxid.model.presets.duration_margins import checked_durations
from pymc_maxid.model.presets.margins import Margins, declare_margins
from pymc_maxid.model.presets.priors import Priors
from pymc_maxid.ops.base import Tensor


class Copula(NamedTuple):
    """Which of a copula's parameters are inferred besides its range, and its neighbours."""

    nugget: bool = False
    anisotropic: bool = False
    powered: bool = False
    neighbors: int = copula.NEIGHBORS


class Preset(NamedTuple):
    """`n_basis` replaces the basis's own default, and `priors` some rows of `priors._table`."""

    family: Family
    basis: type[BasisKind] | None = None
    tilted: bool = False
    copula: Copula | None = None
    n_basis: int | None = None
    priors: Mapping[str, tuple[Any, ...]] = {}
    chooses_margins: bool = False
    least_stations_a_function: int = 1


# Beside a copula, a small nugget and a small power look alike, and this prior shortens that ridge.
# Near alpha = 1 the factors mean nothing. The bandwidth stays near the knots' spacing, since far
# wider, all functions would be alike.
_BESIDE_A_COPULA = {
    "alpha": (pm.Beta, 2.0, 2.0),
    "copula_nugget": (pm.Beta, 2.0, 2.0),
    "K_bandwidth": (pm.LogNormal, "log_knot_spacing", 0.25),
}

PRESETS = {
    "M1": Preset(FAMILIES["max-id"], Gaussian),
    "M2": Preset(FAMILIES["max-id"], Gaussian, tilted=True),
    "M3": Preset(FAMILIES["max-id"], LogGP),
    "M4": Preset(FAMILIES["max-id"], LogGP, tilted=True),
    "gev-gp": Preset(FAMILIES["gaussian-copula"], copula=Copula()),
    "hybrid": Preset(
        FAMILIES["hybrid"],
        Gaussian,
        tilted=True,
        copula=Copula(nugget=True, anisotropic=True, powered=True),
        # The copula takes the short scales. More functions then score little better, and mix worse.
        n_basis=12,
        # A large theta and a small alpha look alike too.
        priors=_BESIDE_A_COPULA | {"theta": (pm.Gamma, "alpha", 3.0)},
    ),
    "independent": Preset(FAMILIES["independent"]),
    "levels": Preset(FAMILIES["independent"], chooses_margins=True),
    "risk": Preset(
        FAMILIES["hybrid"],
        Gaussian,
        # Fewer neighbours halve the cost of the nested chains.
        copula=Copula(nugget=True, anisotropic=True, powered=True, neighbors=10),
        n_basis=6,  # more score no better in unseen years, and can mix badly where alpha is near 1
        priors=_BESIDE_A_COPULA,
        least_stations_a_function=4,  # with fewer, a function looks like one station's nugget
        chooses_margins=True,
    ),
}


def preset_name(model: str) -> str:
    """The preset's name as `PRESETS` spells it."""
    for name in PRESETS:
        if isinstance(model, str) and name.lower() == model.lower().replace("_", "-"):
            return name
    raise ValueError(f"Unknown model {model!r}. Choose one of {list(PRESETS)}.")


def chosen_preset(name: str, symmetric_basis: bool) -> Preset:
    """The row of `PRESETS`, with the kind of basis that was asked for."""
    if symmetric_basis and PRESETS[name].basis is not LogGP:
        raise ValueError(f"{name} does not take symmetric_basis. Leave it out, or use M3 or M4.")
    return PRESETS[name]._replace(basis=SymmetricLogGP) if symmetric_basis else PRESETS[name]


def basis_count(data: xr.Dataset, preset: Preset, n_basis: int | None, knots: Any) -> int | None:
    """The number of basis functions that these arguments amount to."""
    if preset.basis is None or n_basis is not None:
        return n_basis
    if knots is not None:
        return as_sites(knots, data).sizes["site"]
    most = data.sizes["station"] // preset.least_stations_a_function
    return max(min(preset.n_basis or preset.basis.default_count, most), 2)


def margins_of(
    data: xr.Dataset, preset: Preset, options: Mapping[str, Any]
) -> tuple[Margins, list[str]]:
    """The margins that these arguments of `build_model` amount to, and why any were chosen."""
    given = {name: options[name] for name in Margins._fields if options.get(name) is not None}
    if preset.chooses_margins:
        return choose_margins(data, given, options.get("priors"))
    return Margins(**given), []


def _theta_with_point_mass(alpha: Tensor, switch: Tensor) -> Tensor:
    """theta = max(switch, 0)^(2 / alpha), under which the likelihood is smooth at 0."""
    positive = switch > 0
    power = pt.switch(positive, switch, 1.0) ** (2.0 / alpha)
    return pm.Deterministic("theta", pt.switch(positive, power, 0.0))


def _factors(
    data: xr.Dataset, preset: Preset, prior: Priors, knots: Any, process: Any, point_mass: bool
) -> dict[str, Any]:
    assert preset.basis
    alpha = prior("alpha")
    if point_mass:
        theta = _theta_with_point_mass(alpha, prior("theta_switch"))
    else:
        theta = prior("theta") if preset.tilted else 0.0
    basis = preset.basis.declare(data, prior, knots, process)
    coefficients = Hougaard("A", alpha, theta, dims=("year", "basis"))
    return {"basis": basis, "coefficients": coefficients, "alpha": alpha, "theta": theta}


def _copula(data: xr.Dataset, inferred: Copula, prior: Priors) -> dict[str, Any]:
    given = {"data": data, "length_scale": prior("copula_length_scale")}
    share_places = len(np.unique(positions(data), axis=0)) < data.sizes["station"]
    if share_places and not inferred.nugget:
        warn(
            "Some stations share a place, which a Gaussian copula can only explain "
            "with a nugget. Using nugget=True."
        )
    if inferred.nugget or share_places:
        given["nugget"] = prior("copula_nugget")
    if inferred.anisotropic:
        given["stretch"] = prior("copula_stretch_east"), prior("copula_stretch_northeast")
    if inferred.powered:
        given["power"] = prior("copula_power")
    return given


def build_model(
    data: xr.Dataset,
    model: str = "M4",
    *,
    n_basis: int | None = None,
    knots: Any = None,
    symmetric_basis: bool = False,
    margins: str | None = None,
    xi: str | None = None,
    link: str | None = None,
    local_effects: bool | None = None,
    trend: str | None = None,
    mu: str | None = None,
    log_sigma: str | None = None,
    covariance: str = "exponential",
    neighbors: int | None = None,
    nugget: bool | None = None,
    anisotropic: bool | None = None,
    powered: bool | None = None,
    theta_point_mass: bool = False,
    priors: str | Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build one of the presets as an ordinary PyMC model.

    Parameters
    ----------
    data : xarray.Dataset
        As from `read_maxima`.
    model : {"levels", "risk", "M1", "M2", "M3", "M4", "gev-gp", "hybrid", "independent"}
        M1 and M2 have Gaussian densities at knots as their basis, M3 and M4 log-Gaussian
        processes. M1 and M3 are max-stable (theta = 0). "gev-gp" is the Gaussian copula, and
        "hybrid" is M2 with that copula on its noise. "independent" has the margins alone. So
        has "levels", which chooses `margins`, `xi`, `link`, `local_effects` and `mu` from the
        data, and alone takes several durations. "risk" has those margins, and the hybrid's
        dependence with theta = 0.
    n_basis : int, optional
        The number of basis functions: by default 25 for M1 and M2, 15 for M3 and M4, 12 for
        "hybrid" and 6 for "risk". It is no more than there are stations, or for "risk" a quarter
        of those.
    knots : table of coordinates, GeoDataFrame or path, optional
        For M1, M2, "hybrid" and "risk". By default they are laid evenly over the stations.
    symmetric_basis : bool
        For M3 and M4: give every log-basis function the same prior, where the paper fixes the last
        at 0.
    margins : {"gp", "constant"}, optional
        Whether the location and the scale are Gaussian fields (the default) or constants.
    xi : {"constant", "gp", "shrunk"}, optional
        The same for the shape, which is constant by default. "shrunk" is a field that stays flat
        unless the data ask, and within -0.6 and 0.6.
    link : {"identity", "log"}, optional
        By default the fields are mu and log sigma. Under "log" they are log mu and
        log(sigma / mu), so formulas and trends act in proportion. It needs positive amounts.
    local_effects : bool, optional
        Give each station `LocalEffects` on both of those. The default is False.
    trend : str, optional
        "year", or a year covariate such as warming, to add to the formula `mu`.
    mu, log_sigma : str, optional
        Formulas of station and year covariates, such as ``"elevation + year"``, for the first and
        the second of the `link`'s fields. ``"1"`` has none. Without `mu`, "levels" and "risk" use
        the station columns that clearly help to predict stations that are left out.
    covariance : {"exponential", "matern32", "matern52"}
        Of every Gaussian process in the model.
    neighbors : int, optional
        Of Vecchia's approximation: by default 30 for the fields and 15 for a copula, or 10 in
        "risk". The number of stations makes both exact.
    nugget, anisotropic, powered : bool, optional
        Whether a copula infers its nugget, its stretch and its power (see `GaussianCopulaGEV`). By
        default "hybrid" and "risk" infer all three, and "gev-gp" none.
    theta_point_mass : bool
        For M2, M4 and "hybrid": give theta = 0 prior probability 1/2. The other half makes
        theta^(alpha / 2) standard half-normal.
    priors : "paper" or dict, optional
        By default the priors follow the data's scale. A dict overrides single priors by
        variable name, each with a number, a ``.dist()`` or a function of the name; its key
        ``"defaults": "paper"`` takes the rest from the paper.

    Returns
    -------
    pymc.Model
    """
    name = preset_name(model)
    data = checked_durations(check_dataset(data), name)
    preset = chosen_preset(name, symmetric_basis)
    require_float64()
    asked = {"nugget": nugget, "anisotropic": anisotropic, "powered": powered}
    for option, misplaced in {
        "n_basis": n_basis is not None and preset.basis is None,
        "knots": knots is not None and not (preset.basis and preset.basis.takes_knots),
        "theta_point_mass": theta_point_mass and not preset.tilted,
        **{option: wanted and preset.copula is None for option, wanted in asked.items()},
    }.items():
        if misplaced:
            raise ValueError(f"{name} does not take {option}. Leave it out, or change the model.")
    prior = Priors(data, priors, preset.priors)
    wanted = Margins(margins, xi, link, local_effects, mu, log_sigma, trend)._asdict()  # type: ignore[arg-type]
    chosen = margins_of(data, preset, wanted | {"priors": priors})[0]
    process = {"covariance": covariance, "neighbors": NEIGHBORS if neighbors is None else neighbors}

    with pm.Model(coords=coords(data, basis_count(data, preset, n_basis, knots))) as built:
        given = declare_margins(data, chosen, prior, process)
        if preset.basis:
            given |= _factors(data, preset, prior, knots, process, theta_point_mass)
        if preset.copula:
            # A power belongs to the exponential covariance alone.
            usual = preset.copula._replace(
                powered=preset.copula.powered and covariance == "exponential"
            )
            inferred = usual._replace(**{k: v for k, v in asked.items() if v is not None})
            given |= _copula(data, inferred, prior) | {"covariance": covariance}
            given["neighbors"] = inferred.neighbors if neighbors is None else neighbors
        preset.family.distribution(
            "maxima", **given, observed=data["maxima"], dims=data["maxima"].dims
        )
    prior.check_all_used()
    return built
