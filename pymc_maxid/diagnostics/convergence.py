"""R-hat, ESS and divergences, for quantities that do not depend on how factors are labelled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from pymc_maxid.diagnostics.modes import principal_modes
from pymc_maxid.prediction.draws import return_levels
from pymc_maxid.prediction.posterior import Posterior

MAX_R_HAT = 1.05
MIN_ESS = 200
MAX_DIVERGENT = 0.005
STATION_SHARE = 0.99
_SAME_FACTOR = 0.9  # correlation between two chains' mean basis functions


class ConvergenceWarning(UserWarning):
    """A result comes from a fit that has not converged."""


@dataclass(frozen=True, repr=False)
class Convergence:
    """Whether a fit's chains can be trusted. Print it for the full account.

    Attributes
    ----------
    parameters : pandas.DataFrame
        Mean, sd, 95% HPD interval, R-hat and ESS of each scalar parameter.
    levels : pandas.DataFrame
        The same for each station's 100-year level (in the last year, if it changes).
    divergences : int
    problems : list of str
        The checks that failed, in plain words.
    advice : list of str
        What they mean, and what to do.
    """

    parameters: pd.DataFrame
    levels: pd.DataFrame
    divergences: int
    problems: list[str]
    advice: list[str]

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def verdict(self) -> str:
        """The outcome and any advice, as a few lines of text."""
        if self.converged:
            head = f"Converged: R-hat <= {MAX_R_HAT} and bulk ESS >= {MIN_ESS} throughout."
        else:
            head = "NOT CONVERGED. " + " ".join(self.problems)
        return "\n".join([head, *self.advice])

    def __repr__(self) -> str:
        r_hat, ess = self.levels["r_hat"], self.levels["ess_bulk"]
        digits = {
            "r_hat": "{:.3f}".format,
            "ess_bulk": "{:.0f}".format,
            "ess_tail": "{:.0f}".format,
        }
        return (
            f"{self.parameters.to_string(formatters=digits, float_format='{:.4g}'.format)}\n"
            f"100-year levels: R-hat median {r_hat.median():.3f}, worst {r_hat.max():.3f}; "
            f"bulk ESS median {ess.median():.0f}, least {ess.min():.0f}. "
            f"Divergences: {self.divergences}.\n{self.verdict}"
        )


def summarise(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """One row for each quantity in values (quantity, chain, draw)."""
    pooled = values.reshape(len(values), -1)
    interval = array_stats.hdi(pooled, 0.95).reshape(-1, 2) if len(values) else np.empty((0, 2))
    table = {
        "mean": pooled.mean(1),
        "sd": pooled.std(1),
        "hpd95_low": interval[:, 0],
        "hpd95_high": interval[:, 1],
    }
    if not len(values) or values.shape[2] < 8:
        return pd.DataFrame(table | dict.fromkeys(("r_hat", "ess_bulk", "ess_tail"), np.nan), index)
    half = values.shape[2] // 2
    # ArviZ wants two chains; a single one can still disagree with itself.
    pairs = values if values.shape[1] > 1 else values[:, :, : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        table["r_hat"] = array_stats.rhat(pairs)
        table["ess_bulk"] = array_stats.ess(values)
        table["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    return pd.DataFrame(table, index)


def _scalars(draws: xr.Dataset) -> dict[str, np.ndarray]:
    found = {}
    for name, variable in draws.data_vars.items():
        if variable.ndim == 2:
            found[str(name)] = variable.to_numpy()
        elif variable.ndim == 3 and str(variable.dims[2]).endswith("_term"):
            for i, label in enumerate(variable[variable.dims[2]].to_numpy()):
                found[f"{name}[{label}]"] = variable.to_numpy()[..., i]
    return found


def _mode_advice(posterior: Posterior, levels: np.ndarray) -> list[str]:
    basis = posterior.structure["parameters"].get("basis", {})
    if basis.get("kind") != "log-gp-basis" or posterior.shape[0] < 2:
        return []
    agreement = principal_modes(posterior, None, 200)["agreement"].to_numpy()
    if agreement.min() >= _SAME_FACTOR:
        return []
    gap = np.ptp(levels.mean(axis=2), axis=1) / levels.std(axis=(1, 2))
    return [
        f"The chains agree on {(agreement >= _SAME_FACTOR).sum()} of {agreement.size} basis "
        "functions, so they may sit in separate modes, which longer chains seldom leave. Their "
        f"100-year levels differ by {np.median(gap):.1f} posterior sd at the median station and "
        f"{gap.max():.1f} at most. Results pool the chains equally. More chains cover more modes, "
        "and fit.stack_chains() weights them by how well they predict."
    ]


def assess(
    posterior: Posterior, stats: xr.Dataset, stacking: dict[str, Any] | None = None
) -> Convergence:
    """Run every check on a fit. One made by `stacking` has the verdict of the chains behind it."""
    scalars = _scalars(posterior.draws)
    stacked = np.array(list(scalars.values()), float).reshape(-1, *posterior.shape)
    parameters = summarise(stacked, pd.Index(list(scalars), name="parameter"))
    latest = posterior.at(years=posterior.data["year"].to_numpy()[-1:])
    draws = return_levels(latest, 100).transpose("site", ...).to_numpy()
    levels = summarise(draws, posterior.data.indexes["station"])
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0

    if stacking:
        weights = ", ".join(f"{weight:.2f}" for weight in stacking["weights"])
        note = f"These draws stack chains with weights {weights}; the verdict is on those chains."
        return Convergence(parameters, levels, divergences, stacking["problems"], [note])

    problems, advice = [], []
    # A Deterministic may be constant, as theta is while it rests on its point mass.
    moving = parameters[(parameters["sd"] > 0) | (parameters["sd"].max() == 0)]
    for column, passes, words, style in (
        ("r_hat", lambda x: x <= MAX_R_HAT, f"R-hat is above {MAX_R_HAT}", ".2f"),
        ("ess_bulk", lambda x: x >= MIN_ESS, f"Bulk ESS is below {MIN_ESS}", ".0f"),
    ):
        failing = [f"{n} ({x:{style}})" for n, x in moving[column].items() if not passes(x)]
        if (good := passes(levels[column])).mean() < STATION_SHARE:
            failing.append(f"the 100-year level at {(~good).sum()} of {len(good)} stations")
        if failing:
            problems.append(f"{words} for {', '.join(failing)}.")
    if problems:
        advice.append(
            "Treat estimates and intervals as rough. Run more draws (a checkpoint lets you add "
            "them), or try fewer basis functions or a simpler model."
        )
    if divergences > MAX_DIVERGENT * posterior.size:
        problems.append(f"{divergences} of {posterior.size} draws diverged.")
        advice.append("Divergences can bias a fit. Raise target_accept toward 0.99.")
    return Convergence(
        parameters, levels, divergences, problems, advice + _mode_advice(posterior, draws)
    )
