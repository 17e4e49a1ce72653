"""The default priors, which follow the data's scale, and the paper's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.data.geometry import diameter, positions
from pymc_maxid.distributions.rough_margins import gumbel_moments
from pymc_maxid.model.blocks.spatial import declared
from pymc_maxid.model.presets.duration_margins import duration_priors, one_duration
from pymc_maxid.ops.base import Tensor


class DataScales(NamedTuple):
    """Rough magnitudes of the data, from Gumbel fits to each station by moments.

    Attributes
    ----------
    level : float
        The mean location, in the data's units.
    spread : float
        How far locations may vary: their standard deviation and `scale`, in quadrature.
    scale : float
        The median scale.
    extent : float
        The greatest distance between stations, in km.
    """

    level: float
    spread: float
    scale: float
    extent: float


def data_scales(data: xr.Dataset, link: str = "identity") -> DataScales:
    """The `level`, `spread`, `scale` and `extent` (km) that the default priors are built on.

    With ``link="log"`` the first two are those of log mu, and `scale` is the median sigma / mu.
    """
    if link not in ("identity", "log"):
        raise ValueError(f"link is 'identity' or 'log', not {link!r}.")
    locations, scales = gumbel_moments(one_duration(data)["maxima"].to_numpy())
    if link == "log":
        positive = np.maximum(locations, 0.1 * scales)  # a few floods can drive it below 0
        locations, scales = np.log(positive), scales / positive
    scale, extent = float(np.median(scales)), max(diameter(positions(data)), 1e-3)
    return DataScales(
        float(locations.mean()), float(np.hypot(locations.std(), scale)), scale, extent
    )


def _table(data: xr.Dataset, paper: bool) -> dict[str, tuple[Any, ...]]:
    """Each variable's distribution and its arguments, which may name an earlier variable."""
    middle, spread, scale, extent = data_scales(data)
    across = pm.HalfNormal, extent
    log_middle, log_spread, dispersion, _ = data_scales(data, "log")
    # The paper's N(0, 100) states a variance, and assumes inches.
    vague, vague_positive = (pm.Normal, 0.0, 10.0), (pm.HalfNormal, 10.0)
    margins = {
        "mu": ((pm.Normal, middle, 5.0 * spread), (pm.HalfNormal, 5.0 * spread**2)),
        "log_sigma": ((pm.Normal, np.log(scale), 2.0), (pm.HalfNormal, 1.0)),
        "xi": ((pm.Normal, 0.0, 0.3), (pm.HalfNormal, 0.02)),
        "log_mu": ((pm.Normal, log_middle, 5.0 * log_spread), (pm.HalfNormal, 5.0 * log_spread**2)),
        "log_dispersion": ((pm.Normal, np.log(dispersion), 2.0), (pm.HalfNormal, 0.25)),
    }
    table: dict[str, tuple[Any, ...]] = {
        "alpha": (pm.Uniform, 0.0, 1.0),
        # The data speak of theta^alpha, in which this is flat. At small alpha, a prior that
        # is flat in theta pulls theta^alpha up, and alpha down with it.
        "theta": vague_positive if paper else (pm.Gamma, "alpha", 0.1),
        "theta_switch": (pm.Normal, 0.0, 1.0),
        "K_variance": vague_positive if paper else (pm.LogNormal, np.log(5.0), 1.25),
        "K_length_scale": across,
        "K_bandwidth": across,
        "copula_length_scale": across,
        "copula_nugget": (pm.Uniform, 0.0, 1.0),
        # Ranges in two directions then seldom differ by more than a factor of 3.
        "copula_stretch_east": (pm.Normal, 0.0, 0.5),
        "copula_stretch_northeast": (pm.Normal, 0.0, 0.5),
        "copula_power": (pm.Uniform, 0.0, 2.0),
    }
    for name, (level, variance) in margins.items():
        table[name] = table[f"{name}_mean"] = vague if paper else level
        table[f"{name}_variance"] = vague_positive if paper else variance
        table[f"{name}_length_scale"] = across
    for name, width in {
        "mu": spread,
        "log_mu": log_spread,
        "log_sigma": 0.5,
        "log_dispersion": 0.5,
    }.items():
        table[f"{name}_slopes"] = None, 2.0 * width
        table[f"{name}_local_scale"] = pm.Exponential, 1.0 / (0.15 * width)
    return table | (duration_priors(data, extent) if "duration" in data.dims else {})


class Priors:
    """Declares a preset's variables by name, honouring the user's overrides."""

    def __init__(
        self,
        data: xr.Dataset,
        priors: str | Mapping[str, Any] | None,
        presets_own: Mapping[str, tuple[Any, ...]],
    ) -> None:
        self._overrides = dict(priors) if isinstance(priors, Mapping) else {"defaults": priors}
        defaults = self._overrides.pop("defaults", None)
        if defaults not in (None, "default", "paper"):
            raise ValueError(
                f"Unknown priors {defaults!r}. Use 'default', 'paper', or a dict of overrides."
            )
        self._table = (
            _table(data, True) if defaults == "paper" else _table(data, False) | dict(presets_own)
        )
        self._used: list[str] = []
        self._declared: dict[str, Tensor] = {}

    def __call__(self, name: str, **known: float) -> Tensor:
        """The variable `name`, or the constant that it is fixed at. Priors can name the `known`."""
        self._declared |= known
        self._used.append(name)
        self._declared[name] = self._declare(name)
        return self._declared[name]

    def _declare(self, name: str) -> Tensor:
        if name not in self._overrides:
            distribution, *arguments = self._table[name]
            return distribution(
                name,
                *(self._declared[a] if isinstance(a, str) else np.float64(a) for a in arguments),
            )
        override = self._overrides[name]
        if callable(override):
            return override(name)
        variable = None if isinstance(override, str) else declared(name, override)
        if variable is None or variable.ndim:
            raise ValueError(
                f"The prior of {name!r} must be a number, a scalar distribution such as "
                "pm.Normal.dist(0, 1), or a function of the name."
            )
        return variable

    def slope_scale(self, margin: str) -> float:
        """Prior standard deviation of the effect of one standard deviation of a covariate."""
        name = f"{margin}_slopes"
        self._used.append(name)
        scale = self._overrides.get(name, self._table[name][1])
        if not isinstance(scale, int | float) or scale <= 0:
            raise ValueError(f"priors[{name!r}] is a standard deviation: give a positive number.")
        return scale

    def check_all_used(self) -> None:
        if unused := sorted(set(self._overrides) - set(self._used)):
            raise ValueError(f"This model has no prior for {unused}. It has {self._used}.")
