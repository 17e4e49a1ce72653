"""How a fit samples: the caller's choices, completed and checked."""

import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import Variable
from pytensor.tensor.random.op import RNGConsumerOp

SAMPLERS = ("hmc", "nuts", "block", "laplace")
CHAINS = 2
_PACKAGES = ("pymc-maxid", "pymc", "pytensor", "arviz", "numba", "numpy", "scipy", "xarray")


class Settings(NamedTuple):
    """The arguments of `fit` of the same names, with none left open."""

    sampler: str
    draws: int
    tune: int
    thin: int
    chains: int
    target_accept: float
    random_seed: int
    margins_first: bool


# A run can continue another only with the same of these. It may have more draws and chains.
FIXED = ("sampler", "tune", "thin", "target_accept", "random_seed", "margins_first")


def checked(choices: Mapping[str, Any]) -> Settings:
    """Settings of plain Python types, or an error that names the bad one."""
    given = Settings(**choices)
    if given.sampler not in SAMPLERS:
        raise ValueError(f"Unknown sampler {given.sampler!r}. Choose one of {list(SAMPLERS)}.")
    if not 0 < given.target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {given.target_accept}.")
    counts: dict[str, Any] = {}
    for name, least in (("draws", 1), ("tune", 0), ("thin", 1), ("chains", 1)):
        if not isinstance(count := choices[name], int | np.integer) or count < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}.")
        counts[name] = int(count)
    if given.margins_first not in (True, False):
        raise ValueError(f"margins_first is True or False, not {given.margins_first!r}.")
    counts["margins_first"] = bool(given.margins_first)
    return given._replace(target_accept=float(given.target_accept), **counts)


def described(value: Any) -> Any:
    """An option as JSON."""
    if isinstance(value, Mapping):
        return {str(key): described(item) for key, item in value.items()}
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Variable) and value.owner and isinstance(value.owner.op, RNGConsumerOp):
        return pm.printing.str_for_dist(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "to_dict") and not isinstance(value, xr.Dataset | xr.DataArray):
        return described(value.to_dict())
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    return described(value.tolist()) if hasattr(value, "tolist") else str(value)


def versions() -> dict[str, str]:
    """Of Python and of the packages that a fit's numbers depend on."""
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
