"""R-hat, ESS and divergences, for quantities that do not depend on how factors are labelled."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from pymc_maxid.diagnostics import stability
from pymc_maxid.diagnostics.alarms import Alarm, alarms
from pymc_maxid.diagnostics.approximation import Approximation
from pymc_maxid.diagnostics.levels import LevelCheck, check_levels
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.diagnostics.stability import STATION_SHARE
from pymc_maxid.kernels.monte_carlo import mean_error
from pymc_maxid.model.families import FAMILIES
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.model.structure.status import (
    SEVERAL_MODES,
    UNTRUSTED,
    ConvergenceWarning,
    status_of,
)
from pymc_maxid.prediction.draws import gev_quantiles

MAX_R_HAT = 1.05
MIN_ESS = 200
MAX_DIVERGENT = 0.005
_MOST_ENTRIES = 40  # of a vector whose entries count as scalar parameters
_MOST_UNWEIGHTED, _LEAST_FOLLOWED = 0.05, 0.5  # shares of a margins-first fit's draws
_RUN_LONGER = (
    "Treat estimates and intervals as rough. Run more draws (a checkpoint lets you add them), or "
    "try fewer basis functions or a simpler model."
)
_NOT_CHAINS = (
    "These draws show no sign of coming from Markov chains, so R-hat and ESS prove nothing: those "
    "of ADVI and SMC pass however wrong they are."
)
_FEW = 3  # stations
_TOO_FEW = (
    "So few stations say next to nothing about dependence, whose parameters therefore wander. For "
    "return levels, use the model 'levels' (--model levels)."
)
_USE_HMC = "Fit with sampler='hmc' (--sampler hmc)."
_USE_CHAINS = "Compare them with draws of mx.fit, or of pm.sample with its sample_stats."
# Without `moves.basis_bumps`, all chains err the same way, so no Monte Carlo error shows it.
_SCALES_TOO_LOW = (
    "The log-GP basis's variance and range tend to come out too low in every chain. Do not quote "
    "them, even if they look stable."
)


class LevelWarning(ConvergenceWarning):
    """A fit's return levels, or its joint risks, disagree with its own data."""


@dataclass(frozen=True, repr=False)
class Convergence:
    """Whether a fit's chains can be trusted. Print it for the full account.

    Attributes
    ----------
    parameters : pandas.DataFrame
        Mean, sd, 95% HPD interval, R-hat and ESS of each scalar parameter, and ``mcse``, the
        mean's Monte Carlo error, which counts the disagreement between chains.
    levels : pandas.DataFrame
        The same for each station's 100-year level (in the last year, if it changes).
    divergences : int
    problems : list of str
        The checks that failed, in plain words.
    advice : list of str
        What they mean, and what to do.
    level_check : LevelCheck or None
        The 100-year level beside the data's own. Converged chains can still give a wrong level.
    shortfall : float
        How many times as many draws would pass every check; inf if more would not help.
    relative_error : float
        The Monte Carlo error of the 100-year level, in posterior sd, that 99% of the stations stay
        within; inf if the chains cannot tell.
    only_modes : bool
        Whether the chains sit in separate modes, and nothing else is wrong with them.
    cautions : list of str
        Doubts about a margins-first fit that R-hat and ESS cannot show.
    alarms : list of Alarm
        What the data show and the model lacks, each with a ``kind`` and a ``text``.
    approximation : Approximation or None
        For Laplace's method, its check of itself. That takes the place of R-hat and ESS, which
        are NaN, and `converged` says whether it passed.
    notes : list of str
        What the fit chose by itself.
    """

    parameters: pd.DataFrame
    levels: pd.DataFrame
    divergences: int
    problems: list[str]
    advice: list[str]
    level_check: LevelCheck | None = None
    level_advice: str = ""
    shortfall: float = np.inf
    relative_error: float = np.inf
    only_modes: bool = False
    cautions: list[str] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    approximation: Approximation | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def levels_agree(self) -> bool:
        """False if the check of the levels against the data has failed."""
        return self.level_check is None or self.level_check.agrees

    @property
    def stable(self) -> bool:
        """Whether `relative_error` is at most 0.3, so that another run gives much the same."""
        return self.relative_error <= stability.MAX_ERROR

    @property
    def status(self) -> str:
        """One of "converged", "approximate", "several modes" and "not to be trusted".

        "approximate" is Laplace's method with its check passed. Several modes have `stable` levels.
        """
        return status_of(self.converged, self.only_modes and self.stable, bool(self.approximation))

    @property
    def headline(self) -> str:
        """The first line of the `verdict`."""
        problems = " ".join(self.problems)
        if self.approximation and self.converged:
            but = ", but the data raise doubts" if self.alarms or not self.levels_agree else ""
            return f"Laplace's approximation passed its check{but}. {self.approximation}"
        if self.approximation:
            return f"LAPLACE'S APPROXIMATION IS POOR here, and not to be trusted. {problems}"
        if self.status == SEVERAL_MODES:
            return f"SEVERAL MODES: not converged, but the 100-year levels are stable. {problems}"
        if self.status == UNTRUSTED:
            return f"NOT CONVERGED, and not to be trusted. {problems}"
        if self.levels_agree:
            but = " But the data raise doubts." if self.alarms else ""
            return f"Converged: R-hat <= {MAX_R_HAT} and bulk ESS >= {MIN_ESS} throughout.{but}"
        return "The chains converged, but that does not make the levels right."

    @property
    def verdict(self) -> str:
        """The outcome and any advice, as a few lines of text."""
        lines = [self.headline, *self.advice, *self.cautions, self.level_advice]
        lines += [*(alarm.text for alarm in self.alarms), *self.notes]
        return "\n".join(filter(None, lines))

    def draws_to_pass(self, draws: int, limit: int) -> int:
        """How many draws to try next, up to `limit`; `draws` if more are not wanted."""
        # An ESS from short chains is uncertain by half, either way.
        if self.converged or draws * self.shortfall > 2.0 * limit:
            return draws
        return min(100 * int(np.ceil(draws * max(1.25 * self.shortfall, 1.5) / 100)), limit)

    def __repr__(self) -> str:
        if self.approximation:
            table = self.parameters.dropna(axis=1, how="all")
            return f"{table.to_string(float_format='{:.4g}'.format)}\n{self.verdict}"
        r_hat, ess = (self.levels[name].dropna() for name in ("r_hat", "ess_bulk"))
        digits = {
            "r_hat": "{:.3f}".format,
            "ess_bulk": "{:.0f}".format,
            "ess_tail": "{:.0f}".format,
            "mcse": "{:.2g}".format,
        }
        return (
            f"{self.parameters.to_string(formatters=digits, float_format='{:.4g}'.format)}\n"
            f"100-year levels: R-hat median {r_hat.median():.3f}, worst {r_hat.max():.3f}; "
            f"bulk ESS median {ess.median():.0f}, least {ess.min():.0f}. "
            f"Divergences: {self.divergences}.\n{self.verdict}"
        )


def summarise(values: np.ndarray, index: pd.Index, independent: float = 0.0) -> pd.DataFrame:
    """One row for each quantity in values (quantity, chain, draw).

    Draws that come from no chains have no R-hat, and are worth `independent` draws.
    """
    pooled = values.reshape(len(values), values.shape[1] * values.shape[2])
    interval = array_stats.hdi(pooled, 0.95).reshape(-1, 2) if len(values) else np.empty((0, 2))
    table = {
        "mean": pooled.mean(1),
        "sd": pooled.std(1),
        "hpd95_low": interval[:, 0],
        "hpd95_high": interval[:, 1],
    }
    if independent or not len(values) or values.shape[2] < 8:
        unknown = dict.fromkeys(("r_hat", "ess_bulk", "ess_tail", "mcse"), np.nan)
        unknown |= {"mcse": table["sd"] / np.sqrt(independent)} if independent else {}
        return pd.DataFrame(table | unknown, index)
    half = values.shape[2] // 2
    # ArviZ wants two chains; a single one can still disagree with itself.
    pairs = values if values.shape[1] > 1 else values[:, :, : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        table["r_hat"] = array_stats.rhat(pairs)
        table["ess_bulk"] = array_stats.ess(values)
        table["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    return pd.DataFrame(table | {"mcse": mean_error(np.moveaxis(values, 0, -1))}, index)


def _scalars(draws: xr.Dataset) -> dict[str, np.ndarray]:
    found = {}
    for name, variable in draws.data_vars.items():
        if variable.ndim == 2:
            found[str(name)] = variable.to_numpy()
        elif (
            variable.ndim == 3
            and variable.dims[2] not in ("year", "station", "basis")
            and variable.shape[2] <= _MOST_ENTRIES
        ):
            for i, label in enumerate(variable[variable.dims[2]].to_numpy()):
                found[f"{name}[{label}]"] = variable.to_numpy()[..., i]
    return found


def _cautions(stats: xr.Dataset) -> list[str]:
    """From the flags on each draw of a margins-first fit, of which any may be absent."""
    found = []
    if "unsettled" in stats and (count := int(stats["unsettled"].sum())):
        found.append(
            f"SOME DRAWS MAY BE WILD. An earlier release kept {count} draw(s) whose margins did "
            "not settle under their year weights. Trust medians and intervals over means, or fit "
            "afresh."
        )
    if "unweighted" in stats and (share := float(stats["unweighted"].mean())) > _MOST_UNWEIGHTED:
        found.append(
            f"THE INTERVALS MAY BE TOO NARROW. In {share:.0%} of the draws, the margins could not "
            "be given their allowance for shared years."
        )
    if "followed" in stats and (share := float(stats["followed"].mean())) < _LEAST_FOLLOWED:
        found.append(
            f"THE DEPENDENCE LAGS BEHIND THE MARGINS. It moved to follow them in only {share:.0%} "
            "of the draws, so its parameters and the joint risks may miss some of their "
            "uncertainty. The return levels are not affected."
        )
    return found


def _level_advice(check: LevelCheck | None, posterior: Posterior, margins_first: bool) -> str:
    if why := posterior.structure.why_not_gev:
        return f"THIS MODEL GIVES NO RETURN LEVELS. {why}"
    if check is None:
        return "The record is too short to check the return levels against it."
    if check.agrees:
        return f"The levels agree with the data. {check}"
    is_low = (check.problem == "too mild") == (posterior.data.attrs["extreme"] == "maxima")
    cure = (
        "The margins themselves do not suit the data: try xi='gp', covariates or a trend, check "
        "any fixed values, and look for outliers."
        if margins_first or not FAMILIES[posterior.structure.family].has_dependence
        else "The model of dependence can bend the margins. Fit again with margins_first=True "
        "(--margins-first)."
    )
    if posterior.duration_range:
        cure = "Smooth curves over the durations may miss this one. Compare a fit of it alone."
    return f"THE LEVELS LOOK TOO {'LOW' if is_low else 'HIGH'}. {check} {cure}"


def _beside(value: float, limit: float, decimals: int) -> str:
    """With more decimals if it would read as the limit that it misses."""
    return f"{value:.{decimals + 2 * (np.round(value, decimals) == limit)}f}"


def _mixing_problems(scalars: pd.DataFrame, levels: pd.DataFrame, stations: int) -> list[str]:
    problems = []
    for column, passes, words, style in (
        ("r_hat", lambda x: x <= MAX_R_HAT, f"R-hat is above {MAX_R_HAT}", (MAX_R_HAT, 2)),
        ("ess_bulk", lambda x: x >= MIN_ESS, f"Bulk ESS is below {MIN_ESS}", (MIN_ESS, 0)),
    ):
        failing = [
            f"{n} ({_beside(x, *style)})" for n, x in scalars[column].items() if not passes(x)
        ]
        if 1.0 - (bad := int((~passes(levels[column])).sum())) / stations < STATION_SHARE:
            failing.append(f"the 100-year level at {bad} of {stations} stations")
        if failing:
            problems.append(f"{words} for {', '.join(failing)}.")
    return problems


def _shortfall(scalars: pd.DataFrame, levels: pd.DataFrame) -> float:
    at_stations = [levels["ess_bulk"].quantile(1.0 - STATION_SHARE)] if len(levels) else []
    least = np.min([np.inf, *scalars["ess_bulk"], *at_stations])
    return MIN_ESS / least if least > 0.0 else np.inf


def assess(residuals: Residuals, stats: xr.Dataset, settings: dict[str, Any]) -> Convergence:
    """Run every check on a fit. One made by stacking has the verdict of the chains behind it."""
    posterior = residuals.posterior
    scalars = _scalars(posterior.draws)
    stacked = np.array(list(scalars.values()), float).reshape(-1, *posterior.shape)
    record = settings.get("approximation")
    approximation, independent = record and Approximation(**record), 0.0
    if approximation:
        independent = 1.0 / (1.0 / posterior.size + 1.0 / (approximation.effective_draws or np.inf))
    parameters = summarise(stacked, pd.Index(list(scalars), name="parameter"), independent)
    latest = posterior.at(years=posterior.data["year"].to_numpy()[-1:])
    draws = gev_quantiles(latest, 100).transpose("site", ...).to_numpy()
    levels = summarise(draws, posterior.data.indexes["station"], independent)
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    check, notes = check_levels(posterior), [settings["why_mcmc"]] if "why_mcmc" in settings else []
    of_margins = []
    if record := settings.get("margins_approximation"):
        notes.append(f"The margins are by Laplace's method. {Approximation(**record)}")
        of_margins = [f"Laplace's method is poor. {x}" for x in Approximation(**record).problems]
        # Long chains use a draw of the margins again, too far apart for the ESS to notice.
        fresh = len(np.unique(draws.sum(axis=0))) / posterior.size
        levels[["ess_bulk", "ess_tail"]] *= fresh
        levels["mcse"] /= np.sqrt(fresh)
    outcome = partial(
        Convergence,
        parameters,
        levels,
        divergences,
        level_check=check,
        level_advice=_level_advice(check, posterior, settings.get("margins_first", False)),
        cautions=_cautions(stats),
        alarms=alarms(residuals),
        notes=notes,
    )
    if approximation or record:
        # A variance or a range takes one value for a whole group of draws.
        distinct = np.array([len(np.unique(values)) for values in scalars.values()])
        parameters["mcse"] = np.fmax(parameters["mcse"], parameters["sd"] / np.sqrt(distinct))
    if approximation:
        problems = approximation.problems
        advice = [_USE_HMC] if problems else []
        return outcome(
            problems, advice, relative_error=independent**-0.5, approximation=approximation
        )
    if not settings.get("markov_chains", True):
        return outcome([_NOT_CHAINS], [_USE_CHAINS])
    # What is fixed has no R-hat, like a margin that was given or theta on its point mass.
    moving, moving_levels = (
        table[np.ptp(values, axis=(1, 2)) != 0.0]
        for table, values in ((parameters, stacked), (levels, draws))
    )
    error = stability.relative_error(moving_levels["mcse"], moving_levels["sd"], len(levels))

    if stacking := settings.get("stacking"):
        weights = ", ".join(f"{weight:.2f}" for weight in stacking["weights"])
        note = f"These draws stack chains with weights {weights}; the verdict is on those chains."
        only_modes = stacking.get("only_modes", False)
        return outcome(
            stacking["problems"],
            [note, stability.NOT_EXACT] if only_modes else [note],
            relative_error=stacking.get(
                "relative_error", np.inf if stacking["problems"] else error
            ),
            only_modes=only_modes,
        )

    problems, advice = _mixing_problems(moving, moving_levels, len(levels)), []
    shortfall, mixing = _shortfall(moving, moving_levels), list(problems)
    if problems and posterior.shape[0] == 1:
        error = np.inf  # no other chain is there to disagree
    # A variable that should move and has not is another matter.
    names = settings.get("continuous", [])
    stuck = [name for name in names if not np.ptp(posterior.flat(name), axis=0).any()]
    if stuck or not any(np.ptp(posterior.flat(str(n)), axis=0).any() for n in posterior.draws):
        problems.append(f"The chains never moved {', '.join(stuck) or 'at all'}.")
        shortfall = error = np.inf
    is_rough = bool(problems)
    if divergences > MAX_DIVERGENT * posterior.size:
        problems.append(f"{divergences} of {posterior.size} draws diverged.")
        advice.append("Divergences can bias a fit. Raise target_accept toward 0.99.")
        shortfall = np.inf
    if of_margins:
        problems, shortfall = problems + of_margins, np.inf
        advice.append(_USE_HMC)
    only_modes = False
    if on_modes := stability.mode_advice(posterior, moving, moving_levels, error):
        only_modes = bool(problems) and problems == mixing and stability.explore(moving_levels)
        shortfall = np.inf
    if is_rough and not only_modes:
        advice.insert(0, _RUN_LONGER)
    if problems and len(levels) <= _FEW and FAMILIES[posterior.structure.family].has_dependence:
        advice.insert(0, _TOO_FEW)
    had_bumps = "bumps" in stats and bool(stats["bumps"].all())
    if mixing and not had_bumps and (basis := posterior.structure.basis) and basis.exchangeable:
        on_modes.append(_SCALES_TOO_LOW)
    return outcome(
        problems,
        advice + on_modes,
        shortfall=shortfall,
        relative_error=error,
        only_modes=only_modes,
    )
