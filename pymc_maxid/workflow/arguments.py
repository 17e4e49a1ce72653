"""The arguments of `fit`: their checks, and their form in a fit's record."""

import difflib
import inspect
import os
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import pymc as pm
import xarray as xr
from pytensor.graph import Variable
from pytensor.tensor.random.op import RNGConsumerOp

from pymc_maxid.model.presets.models import build_model
from pymc_maxid.system.counts import whole
from pymc_maxid.system.seeds import fresh_seed

SAMPLERS = ("hmc", "nuts", "block", "laplace")
# A run can continue another only with the same of these. It may have more draws and chains.
FIXED = (
    "sampler",
    "tune",
    "thin",
    "target_accept",
    "random_seed",
    "margins_first",
    "keep_suspects",
)

_SAMPLING = (*FIXED, "draws", "chains")
_OF_PRESETS = tuple(inspect.signature(build_model).parameters)[2:]
_OTHERS = ("initvals", "checkpoint", "cores", "executor", "progressbar")
_OF_PM_SAMPLE = ("step", "nuts_sampler", "nuts_sampler_kwargs", "init", "trace", "callback")
_SWITCHES = ("margins_first", "keep_suspects")
_LEAST = {"draws": 1, "tune": 0, "thin": 1, "chains": 1}
_PACKAGES = ("pymc-maxid", "pymc", "pytensor", "arviz", "numba", "numpy", "scipy", "xarray")


def _checked(name: str, value: Any) -> Any:
    """A sampling argument as a plain Python type."""
    if name == "sampler" and value not in SAMPLERS:
        raise ValueError(f"Unknown sampler {value!r}. Choose one of {list(SAMPLERS)}.")
    if name == "target_accept" and not 0 < value < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {value}.")
    if name in _SWITCHES and value not in (True, False):
        raise ValueError(f"{name} is True or False, not {value!r}.")
    if name in _LEAST:
        return whole(value, name, _LEAST[name])
    plain = {"sampler": str, "target_accept": float} | dict.fromkeys(_SWITCHES, bool)
    return fresh_seed(value) if name == "random_seed" else plain.get(name, int)(value)


def sorted_out(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that say how to sample, without any that are left open, and a preset's options."""
    for name in arguments:
        if name in _OF_PM_SAMPLE:
            raise ValueError(
                f"mx.fit runs its own samplers, and takes no {name}=. Call pm.sample with it, "
                "then mx.from_idata(data, model, idata) to score, map and save the result."
            )
        if name not in (*_SAMPLING, *_OF_PRESETS):
            near = difflib.get_close_matches(name, {*_SAMPLING, *_OF_PRESETS, *_OTHERS} - {name}, 1)
            cure = f"Did you mean {near[0]}=?" if near else "help(mx.fit) lists its options."
            raise TypeError(f"mx.fit has no option {name}=. {cure}")
    given = {n: _checked(n, x) for n, x in arguments.items() if n in _SAMPLING and x is not None}
    return given, {
        name: x for name, x in arguments.items() if name in _OF_PRESETS and x is not None
    }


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


_version = cache(version)  # it reads a file, whose package was imported long before


def versions() -> dict[str, str]:
    """Of Python and of the packages that a fit's numbers depend on."""
    return {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES}
