"""How well each station is fitted, and how rare its rarest value is."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, eval_sh_legendre

from pymc_maxid.data.messages import option, some
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.kernels import gev
from pymc_maxid.model.structure.expressions import Local
from pymc_maxid.screening.statistics import mean

_FALSE_ALARMS = 0.01
_SHORTEST = 5  # years in a record that is judged
_DRAWS = 200
# What the model gets wrong, when each of the first three components is too low or too high.
_MISFITS = (
    ("are milder than", "are more extreme than"),
    ("vary less than", "vary more than"),
    ("have a shorter tail than", "have a longer tail than"),
)
_FAULTS = {
    "repeat": "repeats another record",
    "step": "a step change",
    "level": "a level unlike its neighbours'",
    "value": "a value that is ruled out",
    "discordancy": "a spread or shape unlike its neighbours'",
}


def _chance(log_t: np.ndarray) -> np.ndarray:
    """The yearly probability of a more extreme value."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(log_t))


def goodness_of_fit(residuals: Residuals) -> pd.DataFrame:
    """Neyman's (1937) smooth test of each record against its fitted margins.

    It looks only at the mean, spread and skew of the values' probabilities, so rounding and single
    values do not sway it. The margins were fitted to the same values, which makes it cautious.
    """
    uniform, n = 1.0 - _chance(residuals.log_t), residuals.network.lengths
    orders = np.arange(1, 4)
    # Left unscaled, so that the first is the largest when a record lies wholly in one tail.
    components = np.array([mean(eval_sh_legendre(k, uniform)) for k in orders])
    p_values = np.where(n >= _SHORTEST, chdtrc(3, n * ((2 * orders + 1) @ components**2)), np.nan)
    poor, misfits = p_values * len(n) < _FALSE_ALARMS, np.full(len(n), "", object)
    for i in np.flatnonzero(poor):
        worst = int(np.abs(components[:, i]).argmax())
        misfits[i] = f"Its values {_MISFITS[worst][int(components[worst, i] > 0)]} the model says."
    columns = {"fit_p_value": p_values, "poorly_fitted": poor, "misfit": misfits}
    return pd.DataFrame(columns, residuals.screen.index)


def _rarest(residuals: Residuals) -> pd.DataFrame:
    network, posterior = residuals.network, residuals.posterior
    # Values beyond the end of a bounded tail all have no chance, so their sizes decide.
    rows = np.lexsort((-residuals.standard, residuals.log_t), axis=0)[0]
    cell, at = (rows, np.arange(network.size)), posterior.at()
    draws = posterior.evenly_spaced(_DRAWS)
    chances = []
    for chunk in at.chunks(draws):
        shape = len(chunk), *network.values.shape
        margins = (np.broadcast_to(m, shape)[:, *cell] for m in at.margins(chunk))
        chances += list(_chance(gev.to_log_t(residuals.values[cell], *margins)))
    with np.errstate(divide="ignore", over="ignore"):
        periods = 1.0 / np.median(chances, axis=0)
    columns = {
        "rarest_value": network.values[cell],
        "rarest_year": pd.arrays.IntegerArray(network.years[rows], network.lengths == 0),
        "rarest_period": periods,
    }
    return pd.DataFrame(columns, residuals.screen.index)


def station_checks(residuals: Residuals, left_out: dict[str, str]) -> pd.DataFrame:
    """See `Fit.station_checks`. `left_out` is that of the fit's `Settings`."""
    checks = pd.concat([residuals.screen, goodness_of_fit(residuals), _rarest(residuals)], axis=1)
    for station, what in left_out.items():
        reason = f"Left out of the fit: {what}. {checks.at[station, 'reason']}".rstrip()
        checks.loc[station, ["suspect", "reason", "check"]] = True, reason, "left out"
    return checks


def _faults(residuals: Residuals) -> dict[str, str]:
    checks = residuals.screen["check"][residuals.suspect]
    return {str(station): _FAULTS[check] for station, check in checks.items()}


def flagged(residuals: Residuals) -> dict[str, dict[str, str]]:
    """The "suspects", and the other stations that are a "misfit", each with its fault in brief."""
    table = goodness_of_fit(residuals)
    poor = table[table["poorly_fitted"] & ~residuals.suspect].sort_values("fit_p_value")
    misfit = {str(station): f"i{text[1:-1]}" for station, text in poor["misfit"].items()}
    return {"suspects": _faults(residuals), "misfit": misfit}


def with_faults(faults: dict[str, str]) -> str:
    """The first few stations, each with its fault."""
    return some(f"{station} ({fault})" for station, fault in faults.items())


def suspects(residuals: Residuals) -> str:
    """The alarm for stations whose records are probably wrong."""
    if not (faults := _faults(residuals)):
        return ""
    return (
        f"{len(faults):,} SUSPECT STATION{'S' * (len(faults) > 1)}: {with_faults(faults)}. A wrong "
        "record bends the levels around it. See fit.station_checks() or the report, and mend or "
        "leave out what is wrong."
    )


def misfits(residuals: Residuals) -> str:
    """The alarm for stations that the model does not suit, where no suspect explains that."""
    suspect, table = residuals.suspect, goodness_of_fit(residuals)
    poor = table[table["poorly_fitted"] & ~suspect & ~suspect[residuals.network.neighbours].any(0)]
    if poor.empty:
        return ""
    cure = "A covariate may explain why they differ from their neighbours"
    if not any(isinstance(x, Local) for x in residuals.posterior.structure.expressions()):
        cure += f", and {option('local_effects', True)} lets them differ without one"
    return (
        f"THE MODEL FITS {len(poor):,} STATION{'S' * (len(poor) > 1)} POORLY: "
        f"{some(poor['fit_p_value'].sort_values().index)}. Their own records contradict their "
        f"levels: see fit.station_checks(). {cure}."
    )
