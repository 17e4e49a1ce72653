"""A fit's subject and settings, in words that a client can use."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from pymc_maxid.workflow.result import Fit

# Words in the names of columns, as files abbreviate them.
_SPELLED_OUT = {
    **dict.fromkeys(("precip", "prcp", "pr", "ppt", "rr"), "precipitation"),
    "rain": "rainfall",
    "temp": "temperature",
    **dict.fromkeys(("tmax", "tasmax", "tx", "txx"), "daily maximum temperature"),
    **dict.fromkeys(("tmin", "tasmin", "tn", "tnn"), "daily minimum temperature"),
    "q": "flow",
}
_METHODS = {
    "hmc": "Hamiltonian Monte Carlo",
    "nuts": "the No-U-Turn sampler",
    "block": "block Metropolis sampling",
    "laplace": "Laplace's approximation",
    "pm.sample": "PyMC's own sampler",
}


def subject(data: xr.Dataset) -> str:
    """What was measured, such as "precipitation" for a column called ``precip``."""
    words = str(data.attrs["long_name"]).replace("_", " ").split()
    if words in ([], ["value"], ["maxima"], ["depth"]):
        return f"annual {data.attrs['extreme']}"
    return " ".join(_SPELLED_OUT.get(word.lower(), word) for word in words)


def _listed(values: Mapping[str, Any], between: str = ": ") -> str:
    return "; ".join(
        f"{name.replace('_', ' ')}{between}{_listed(x, ' ') if isinstance(x, Mapping) else x}"
        for name, x in values.items()
    )


def settings(fit: Fit) -> list[tuple[str, str]]:
    """What someone who repeats or audits the fit needs. `Fit.settings` has the rest."""
    own, (chains, draws) = fit.settings, fit._posterior.shape
    method, length = _METHODS.get(own["sampler"], ""), f"{chains * draws:,}"
    if own["has_chains"] and "approximation" in own:
        method = f"{method} for the levels, then {_METHODS['hmc']} for the dependence"
    elif own["margins_first"]:
        method = f"{method}, with the levels fitted first, allowing for years that stations share"
    if own["has_chains"]:
        length += f", from {chains} independent run{'s' * (chains > 1)}"
        length += f" after {own['tune']} steps of warm-up" if "tune" in own else ""
    rows = {
        "Model": own["model"],
        "Options": _listed(own["options"]),
        "Method": method,
        "Draws from the posterior": length,
        "Random seed": own.get("random_seed", ""),
        "Fingerprint of the data": own["data"],
        "Software": _listed(own["versions"], " "),
    }
    return [(name, str(value)) for name, value in rows.items() if value != ""]
