"""What can still be used of chains that sit in separate modes.

A result is *stable* if its Monte Carlo error, which counts the disagreement between chains, is
small beside its posterior standard deviation. Another run would then give much the same.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.messages import some
from pymc_maxid.diagnostics.modes import principal_modes
from pymc_maxid.kernels.monte_carlo import MAX_ERROR, STATION_SHARE, mean_error, relative_error
from pymc_maxid.model.structure.posterior import Posterior

NOT_EXACT = (
    "Pooled modes are not the exact posterior: a mode counts by how many chains found it, not by "
    "how probable it is, and one that no chain found is missing."
)
_SAME_FACTOR = 0.9  # correlation between two chains' mean basis functions
_MOST_R_HAT = math.sqrt(2.0)  # at which half of the variance lies between the chains' halves
_FEW_CHAINS = 4


def explore(levels: pd.DataFrame) -> bool:
    """Whether each chain covers most of the levels' spread by itself, at the median station.

    The mean of many chains is stable even if none of them moves, so stability alone proves little.
    """
    return levels.empty or bool(levels["r_hat"].median(skipna=False) <= _MOST_R_HAT)


def _in_words(error: float) -> str:
    # Rounded up, so that an error just past the limit does not read as the limit.
    return f"Monte Carlo error is within {np.ceil(100.0 * error) / 100.0:.2f} posterior sd"


def on_result(result: xr.DataArray | xr.Dataset) -> str:
    """A sentence on the stability of a result's own mean, if the result holds draws."""
    if not isinstance(result, xr.DataArray) or result.dims[:2] != ("chain", "draw"):
        return ""
    values = result.to_numpy().reshape(*result.shape[:2], -1)
    varies = np.ptp(values, axis=(0, 1)) > 0.0
    if not varies.any():
        return ""
    sds = values.std(axis=(0, 1))[varies]
    error = relative_error(mean_error(values)[varies], sds, len(sds))
    words = "stable" if error <= MAX_ERROR else "NOT STABLE"
    where = f" at {STATION_SHARE:.0%} of its values" if len(sds) > 1 else ""
    return f"Its mean is {words}: the {_in_words(error)}{where}. "


def _on_levels(levels: pd.DataFrame, error: float, chains: int) -> str:
    if not explore(levels) or not math.isfinite(error):
        return (
            "The chains cover too little of the levels' spread to tell whether those are stable. "
            "Tune and draw for longer."
        )
    size = f"{_in_words(error)} at {STATION_SHARE:.0%} of stations"
    if error <= MAX_ERROR:
        rough = f" From only {chains} chains, that figure is rough." if chains < _FEW_CHAINS else ""
        return f"The 100-year levels are stable: their {size} (limit {MAX_ERROR}).{rough}"
    wanted = max(math.ceil(1.25 * chains * (error / MAX_ERROR) ** 2), 2 * _FEW_CHAINS)
    return (
        f"The 100-year levels are not stable: their {size}, and the limit is {MAX_ERROR}. More "
        f"chains lower it better than longer ones: try chains={wanted}."
    )


def _on_parameters(scalars: pd.DataFrame) -> str:
    steady = scalars["mcse"] <= MAX_ERROR * scalars["sd"]
    stable = f"Stable by that measure: {some(scalars.index[steady], 12)}. " if steady.any() else ""
    others = "".join(f"{name}, " for name in scalars.index[~steady])
    return f"{stable}Not stable: {others}single basis functions and their coefficients."


def mode_advice(
    posterior: Posterior, scalars: pd.DataFrame, levels: pd.DataFrame, error: float
) -> list[str]:
    """What to know if the chains have found different basis functions; otherwise nothing.

    The tables are those of `Convergence` without their fixed rows, and `error` is the levels'
    `relative_error`.
    """
    basis, chains = posterior.structure.basis, posterior.shape[0]
    if not (basis and basis.exchangeable) or chains < 2:
        return []
    same = principal_modes(posterior, None, 200)["agreement"].to_numpy() >= _SAME_FACTOR
    if same.all():
        return []
    stability = _on_levels(levels, error, chains)
    if explore(levels):
        stability += f" {_on_parameters(scalars)}"
    return [
        f"The chains agree on {same.sum()} of {same.size} basis functions, so they may sit in "
        f"separate modes, which longer chains seldom leave. Results pool them equally. {NOT_EXACT}",
        stability,
    ]
