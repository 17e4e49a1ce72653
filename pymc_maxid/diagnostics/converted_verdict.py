"""A verdict in other units, without making its checks again."""

from dataclasses import replace

from pymc_maxid.diagnostics.alarms import Alarm
from pymc_maxid.diagnostics.convergence import Convergence
from pymc_maxid.diagnostics.residuals import Residuals
from pymc_maxid.diagnostics.trend import shared_trend
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.screening.network import Network


def converted_verdict(
    verdict: Convergence, posterior: Posterior, factor: float, offset: float
) -> Convergence:
    """The verdict on a `posterior` of one duration, given that from before it was converted."""
    levels = verdict.levels.copy()
    levels[["mean", "hpd95_low", "hpd95_high", "sd", "mcse"]] *= factor
    levels[["mean", "hpd95_low", "hpd95_high"]] += offset
    alarms = verdict.alarms
    # No other alarm states an amount, and a trend in percent stays as it is.
    if "trend" in dict(alarms) and not Network(posterior.data).in_ratios:
        texts = dict(alarms) | {"trend": shared_trend(Residuals(posterior))}
        alarms = [Alarm(kind, text) for kind, text in texts.items() if text]
    verdict = replace(verdict, levels=levels, alarms=alarms)
    if not (check := verdict.level_check):
        return verdict
    fitted, observed, low, high = (
        factor * x + offset for x in (check.fitted, check.observed, *check.observed_band)
    )
    units = posterior.data.attrs["units"]
    new = replace(check, fitted=fitted, observed=observed, observed_band=(low, high), units=units)
    advice = verdict.level_advice.replace(str(check), str(new))
    return replace(verdict, level_check=new, level_advice=advice)
