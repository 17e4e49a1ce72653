"""The checks behind a verdict, on quantities that do not depend on how factors are labelled."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from pymc_maxid.data.messages import option, some
from pymc_maxid.diagnostics import stability
from pymc_maxid.diagnostics.alarms import alarms, subjects
from pymc_maxid.diagnostics.convergence import MAX_R_HAT, MIN_ESS, Convergence
from pymc_maxid.diagnostics.levels import LevelCheck, check_levels
from pymc_maxid.diagnostics.narrowness import narrowness
from pymc_maxid.diagnostics.parameter_units import parameter_units
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.inference.settings import Settings
from pymc_maxid.kernels.monte_carlo import STATION_SHARE, mean_error, relative_error
from pymc_maxid.model.families import FAMILIES
from pymc_maxid.model.structure.expressions import Field
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import gev_quantiles

MAX_DIVERGENT = 0.005
_MOST_UNWEIGHTED, _LEAST_FOLLOWED = 0.05, 0.5  # shares of a margins-first fit's draws
_RUN_LONGER = (
    "Treat estimates and intervals as rough. Run more draws (a checkpoint lets you add them), or "
    "try {}a simpler model."
)
_NOT_CHAINS = (
    "These draws show no sign of coming from Markov chains, so R-hat and ESS prove nothing: those "
    "of ADVI and SMC pass however wrong they are."
)
_TO_KEEP = f"If they are right, give {option('keep_suspects', True)}."
_FEW = 3  # stations
_TOO_FEW = (
    "So few stations say next to nothing about dependence, whose parameters therefore wander. For "
    "return levels, use the model 'levels' (--model levels)."
)
_USE_HMC = "Fit with sampler='hmc' (--sampler hmc)."
_USE_CHAINS = "Compare them with draws of mx.fit, or of pm.sample with its sample_stats."
# Without `moves.regional`, all chains err the same way, so no Monte Carlo error shows it.
_SCALES_TOO_LOW = (
    "The log-GP basis's variance and range tend to come out too low in every chain. Do not quote "
    "them, even if they look stable."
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


def _scalars(posterior: Posterior) -> dict[tuple[str, str], np.ndarray]:
    """The draws (chain, draw) of each parameter's entries, by its name and the entry's label."""
    found = {}
    for name in posterior.parameter_names:
        variable = posterior.draws[name]
        if variable.ndim == 2:
            found[name, name] = variable.to_numpy()
        else:
            for i, label in enumerate(variable[variable.dims[2]].to_numpy()):
                found[name, f"{name}[{label}]"] = variable.to_numpy()[..., i]
    return found


def _cautions(stats: xr.Dataset) -> list[str]:
    """From the flags on each draw of a margins-first fit, of which any may be absent."""
    found = []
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
        return f"{check.headline} {check}"
    is_low = (check.problem == "too mild") == (posterior.data.attrs["extreme"] == "maxima")
    has_field = any(isinstance(x, Field) for x in posterior.structure.parameters["xi"].walk())
    untried = ["xi='gp' (--xi gp)"] * (not has_field and posterior.data.sizes["station"] > 1)
    untried += ["a trend"] * (not posterior.changes_with_year)
    untried += ["other covariates" if posterior.designs else "covariates"]
    cure = (
        f"The margins themselves do not suit the data: try {' or '.join(untried)}, check any "
        "fixed values, and look for outliers."
        if margins_first or not FAMILIES[posterior.structure.family].has_dependence
        else "The model of dependence can bend the margins. Fit it margins first."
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


def _estimates(posterior: Posterior, settings: Settings, levels: np.ndarray) -> Convergence:
    """The tables, with no verdict yet. `levels` are draws (station, chain, draw)."""
    scalars, independent = _scalars(posterior), 0.0
    if check := settings.approximation:
        independent = 1.0 / (1.0 / posterior.size + 1.0 / (check.effective_draws or np.inf))
    values = np.array(list(scalars.values()), float).reshape(-1, *posterior.shape)
    labels = pd.Index([label for _, label in scalars], name="parameter")
    by_chains = np.array([name not in settings.approximated for name, _ in scalars], bool)
    by_chains &= settings.has_chains
    parameters = summarise(values, labels, independent)
    if check:
        # A variance or a range takes one value for a whole group of draws.
        distinct = [min(len(np.unique(x)), independent) for x in values]
        parameters["mcse"] = parameters["sd"] / np.sqrt(distinct)
        parameters.loc[by_chains] = summarise(values[by_chains], labels[by_chains])
    stations = posterior.data.indexes["station"]
    table = summarise(levels, stations, 0.0 if settings.has_chains else independent)
    error = np.inf if settings.has_chains else independent**-0.5
    fitted_in = settings.fitted_units or posterior.data.attrs["units"]
    known = parameter_units(posterior.structure, fitted_in, bool(settings.fitted_units))
    units = {label: known.get(label, known.get(name, "")) for name, label in scalars}
    return Convergence(parameters, table, 0, [], [], relative_error=error, units=units)


def _of_stacked_chains(found: Convergence, stacking: dict[str, Any], error: float) -> Convergence:
    weights = ", ".join(f"{weight:.2f}" for weight in stacking["weights"])
    note = f"These draws stack chains with weights {weights}; the verdict is on those chains."
    only_modes, problems = stacking.get("only_modes", False), stacking["problems"]
    return replace(
        found,
        problems=problems,
        advice=[note, stability.NOT_EXACT] if only_modes else [note],
        relative_error=stacking.get("relative_error", np.inf if problems else error),
        only_modes=only_modes,
    )


def _of_chains(
    found: Convergence,
    posterior: Posterior,
    stats: xr.Dataset,
    settings: Settings,
    draws: np.ndarray,
) -> Convergence:
    """The verdict on Markov chains, whose 100-year levels are `draws` (station, chain, draw)."""
    # What is fixed has no R-hat, like a margin that was given or theta on its point mass. Nor has
    # what Laplace's method drew.
    moves = [
        np.ptp(x) != 0 and n not in settings.approximated
        for (n, _), x in _scalars(posterior).items()
    ]
    scalars, levels = found.parameters.loc[moves], found.levels[np.ptp(draws, axis=(1, 2)) != 0.0]
    error = relative_error(levels["mcse"], levels["sd"], len(draws))
    if settings.stacking:
        return _of_stacked_chains(found, settings.stacking, error)
    by_chains = levels[:0] if settings.approximation else levels
    problems, advice = _mixing_problems(scalars, by_chains, len(draws)), []
    shortfall, mixing = _shortfall(scalars, by_chains), list(problems)
    if problems and posterior.shape[0] == 1:
        error = np.inf  # no other chain is there to disagree
    # A variable that should move and has not is another matter.
    stuck = [name for name in settings.continuous if not np.ptp(posterior.flat(name), axis=0).any()]
    if stuck or not any(np.ptp(posterior.flat(str(n)), axis=0).any() for n in posterior.draws):
        problems.append(f"The chains never moved {', '.join(stuck) or 'at all'}.")
        shortfall = error = np.inf
    is_rough = bool(problems)
    if found.divergences > MAX_DIVERGENT * posterior.size:
        problems.append(f"{found.divergences} of {posterior.size} draws diverged.")
        is_high = (settings.target_accept or 0.0) >= 0.99
        cure = "Try tighter priors" if is_high else "Raise target_accept toward 0.99"
        advice.append(f"Divergences can bias a fit. {cure}.")
        shortfall = np.inf
    if poor := settings.approximation and settings.approximation.problems:
        problems, shortfall = problems + [f"Laplace's method is poor. {x}" for x in poor], np.inf
        advice.append(_USE_HMC)
    only_modes = False
    if on_modes := stability.mode_advice(posterior, scalars, levels, error):
        only_modes = bool(problems) and problems == mixing and stability.explore(levels)
        shortfall = np.inf
    if is_rough and not only_modes:
        fewer = "fewer basis functions or " * bool(posterior.structure.basis)
        advice.insert(0, _RUN_LONGER.format(fewer))
    if problems and len(draws) <= _FEW and FAMILIES[posterior.structure.family].has_dependence:
        advice.insert(0, _TOO_FEW)
    had_regional_moves = "bumps" in stats and bool(stats["bumps"].all())
    if (
        mixing
        and not had_regional_moves
        and (basis := posterior.structure.basis)
        and basis.exchangeable
    ):
        on_modes.append(_SCALES_TOO_LOW)
    return replace(
        found,
        problems=problems,
        advice=advice + on_modes,
        shortfall=shortfall,
        relative_error=error,
        only_modes=only_modes,
    )


def assess(residuals: Residuals, stats: xr.Dataset, settings: Settings) -> Convergence:
    """Run every check on a fit. One made by stacking has the verdict of the chains behind it."""
    posterior, method = residuals.posterior, settings.approximation
    latest = posterior.at(years=posterior.data["year"].to_numpy()[-1:])
    levels = gev_quantiles(latest, 100)
    draws = levels.transpose("site", ...).to_numpy()
    check, cautions, notes = check_levels(posterior, levels), _cautions(stats), list(settings.notes)
    widths = (
        None if settings.margins_first else narrowness(residuals, draws.reshape(len(draws), -1))
    )
    if widths:
        (cautions if widths.is_notable else notes).append(str(widths))
    if left_out := settings.left_out:
        listed = some(f"station {station} ({what})" for station, what in left_out.items())
        notes.insert(0, f"LEFT OUT as provably wrong: {listed}. {_TO_KEEP}")
    if method and settings.has_chains:
        notes.append(
            f"The margins are by Laplace's method, and do not rest on the chains. {method}"
        )
    found = replace(
        _estimates(posterior, settings, draws),
        divergences=int(stats["diverging"].sum()) if "diverging" in stats else 0,
        level_check=check,
        level_advice=_level_advice(check, posterior, settings.margins_first),
        cautions=settings.cautions + cautions,
        alarms=alarms(residuals),
        subjects=subjects(residuals) | ({"left out": left_out} if left_out else {}),
        notes=notes,
        narrowness=widths,
    )
    if method and not settings.has_chains:
        cure = "Fit each duration on its own." if posterior.duration_range else _USE_HMC
        advice = [cure] if method.problems else []
        return replace(found, problems=method.problems, advice=advice, approximation=method)
    if not settings.markov_chains:
        return replace(found, problems=[_NOT_CHAINS], advice=[_USE_CHAINS])
    return _of_chains(found, posterior, stats, settings, draws)
