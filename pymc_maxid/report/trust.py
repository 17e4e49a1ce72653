"""How far to trust a fit: four questions, answered in plain words."""

from typing import Literal, NamedTuple

import xarray as xr

from pymc_maxid.data.messages import some
from pymc_maxid.diagnostics.together import JointChecks, by_what_factor
from pymc_maxid.model.structure.status import CONVERGED, SEVERAL_MODES, UNTRUSTED
from pymc_maxid.prediction.design_table import DesignTable
from pymc_maxid.prediction.doubts import in_brief
from pymc_maxid.workflow.result import Fit

_MOST_APART = 0.2  # of the points of chi, which are strongly correlated, so a few mean little
_FALSE_ALARMS = 0.05  # among the three yearly statistics together

type Grade = Literal["good", "doubtful", "poor"]


class Finding(NamedTuple):
    """A question, its answer in one sentence, and the evidence."""

    question: str
    grade: Grade
    answer: str
    evidence: list[str]


_OF_STATUS: dict[str, tuple[Grade, str]] = {
    CONVERGED: ("good", "Yes. The fit converged: its independent runs (chains) agree."),
    SEVERAL_MODES: (
        "doubtful",
        "For the 100-year levels, yes. The fit did not converge: its independent runs (chains) "
        "found several modes, which are different explanations of the data, but these give much "
        "the same levels.",
    ),
    UNTRUSTED: ("poor", "No. The fit did not converge, so its numbers are not to be trusted."),
}


def _of_approximation(fit: Fit) -> Finding:
    question, convergence = "Is the approximation good enough?", fit.convergence
    lines = str(convergence.approximation), *convergence.cautions, *convergence.problems
    evidence = list(dict.fromkeys([*lines, *convergence.advice]))
    if not convergence.converged:
        answer = "No. Laplace's method failed its own check, so its numbers are not to be trusted."
        return Finding(question, "poor", answer, evidence)
    answer = "Yes. The fit is by Laplace's method, which passed its own check."
    if convergence.cautions:
        return Finding(question, "doubtful", f"{answer} But read the caution below.", evidence)
    return Finding(question, "good", answer, evidence)


def of_computation(fit: Fit) -> Finding:
    convergence = fit.convergence
    if convergence.approximation is not None:
        return _of_approximation(fit)
    grade, answer = _OF_STATUS[convergence.status]
    if convergence.cautions and grade == "good":
        grade, answer = "doubtful", f"{answer} But read the caution below."
    evidence = [*convergence.cautions, *convergence.problems, *convergence.advice]
    evidence += convergence.notes
    return Finding("Would another run give the same numbers?", grade, answer, evidence)


def of_levels(fit: Fit, rates: xr.Dataset | None) -> Finding:
    """`rates` is from `Fit.exceedance_rates`, whose bands need a model of dependence."""
    question, convergence = "Do the levels agree with the record?", fit.convergence
    evidence = [convergence.level_advice]
    if not fit.has_gev_margins:
        return Finding(question, "poor", "This model has no levels.", evidence)
    if rates is not None:
        evidence += [
            f"{row.observed:.1%} of the values pass the {period:g}-year level, where the model "
            f"expects {row.model_low:.1%} to {row.model_high:.1%}."
            for period, row in rates.to_dataframe().iterrows()
        ]
    if not convergence.levels_agree:
        answer = "No. Do not design to these levels."
        if "duration" in fit.data.dims:
            where = fit._record.disagreeing(fit.data["duration"].to_numpy())
            answer = f"Not at {where}. Do not design to the levels there."
        return Finding(question, "poor", answer, evidence)
    if (check := convergence.level_check) is None:
        return Finding(question, "doubtful", "The record is too short to tell.", evidence)
    if check.outcome == "unsettled":
        answer = "The record cannot tell. It is milder than the levels suggest."
        return Finding(question, "doubtful", answer, evidence)
    for period, row in () if rates is None else rates.to_dataframe().iloc[::-1].iterrows():
        if not row.model_low <= row.observed <= row.model_high:
            often, side = ("more", "mild") if row.observed > row.model_high else ("less", "severe")
            answer = (
                f"Roughly. The {period:g}-year level was passed {often} often than the model "
                f"expects, so it may be too {side}."
            )
            return Finding(question, "doubtful", answer, [*evidence[1:], str(check)])
    if check.outcome == "close":
        return Finding(question, "good", "Nearly. The gap is too small to matter.", evidence)
    answer = "Yes. Over the whole network, they are passed about as often as they should be."
    return Finding(question, "good", answer, evidence)


_ALARMS = {
    "suspects": "some records look wrong",
    "misfit": "some stations are poorly fitted",
    "trend": "the data have a trend that the model lacks",
    "tails": "the tails differ by region",
    "covariate": "a useful covariate is unused",
}


def of_alarms(fit: Fit) -> Finding:
    question, alarms = (
        "Does the model suit every station, region and period?",
        fit.convergence.alarms,
    )
    if not fit.has_gev_margins:
        return Finding(question, "doubtful", "This could not be checked without levels.", [])
    if not alarms:
        answer = "As far as this record can tell, yes."
        evidence = (
            "No record looks wrong or is poorly fitted, and there is no sign of a trend, a "
            "regional tail or a station covariate that the model lacks. A few stations or a short "
            "record can hide any of these."
        )
        return Finding(question, "good", answer, [evidence])
    answer = f"No: {'; '.join(_ALARMS[alarm.kind] for alarm in alarms)}."
    return Finding(question, "doubtful", answer, [alarm.text for alarm in alarms])


def of_points(table: DesignTable) -> Finding:
    """The doubts on a client's points, and no others."""
    names = table.summary["name"].to_numpy()
    question = f"Does any doubt bear on {'these points' if len(names) > 1 else 'this point'}?"
    if not (kinds := in_brief(table.attrs)):
        return Finding(question, "good", "None that the checks can find.", [])
    points: dict[str, list[str]] = {}
    for index, name in enumerate(names):
        for line in table.doubts_at(index):
            points.setdefault(line, []).append(name)
    evidence = [
        line if len(own) == len(names) else f"{some(own)} — {line}" for line, own in points.items()
    ]
    return Finding(question, "doubtful", f"Yes: {'; '.join(kinds)}.", evidence)


_YEARLY = {
    "minimum": "How mild the least affected station is",
    "mean": "How severe the year is on average over the stations",
    "maximum": "How severe the worst-hit station is",
}
_TOGETHER = "Does the model know how often places are hit in the same year?"
WITHOUT_DEPENDENCE = Finding(
    _TOGETHER,
    "doubtful",
    'No. It says nothing about places that are hit together: for that, fit the model "risk".',
    [],
)


def unchecked_dependence(why: str) -> Finding:
    return Finding(_TOGETHER, "doubtful", "This could not be checked.", [why])


def _joint_evidence(checks: JointChecks) -> list[str]:
    joint, neighbors, spread = checks.joint, checks.neighbors, checks.spread
    years, period = joint.attrs["years"], joint.attrs["period"]
    lines = [
        f"At least {share:.0%} of the stations passed their {period:g}-year level in "
        f"{row.observed * years:.0f} of the {years} years. The model expects "
        f"{row.model_low * years:.0f} to {row.model_high * years:.0f}, and on average it "
        f"{by_what_factor(row)}."
        for share, row in joint.to_dataframe().iterrows()
    ]
    lines.append(
        f"From year to year, the share of the stations hit varied by {spread.observed:.1%} (one "
        f"standard deviation). The model expects {spread.model_low:.1%} to "
        f"{spread.model_high:.1%}, and on average it {by_what_factor(spread)}."
    )
    return lines + [
        f"When a station passed its {period:g}-year level, so did {row.observed:.0%} of those "
        f"within {neighbors.attrs['distance']:g} km. The model expects {row.model_low:.0%} to "
        f"{row.model_high:.0%}, and on average it {by_what_factor(row)}."
        for period, row in neighbors.to_dataframe().iterrows()
    ]


def of_dependence(checks: JointChecks, chi: xr.Dataset, quantiles: xr.Dataset) -> Finding:
    """`chi` and `quantiles` are from `Fit.chi` and `Fit.group_quantiles`."""
    evidence = _joint_evidence(checks)
    apart = (chi["model_high"] < chi["chi_low"]) | (chi["model_low"] > chi["chi_high"])
    evidence.append(
        f"How often two stations are hit together was compared at {apart.size} combinations of "
        f"severity and distance. The model misses the record at {int(apart.sum())} of them."
    )
    p_values = quantiles["p_value"].to_series()
    unlike = p_values[p_values <= _FALSE_ALARMS / len(p_values)]
    evidence += [
        f"{_YEARLY[name]} differs from year to year in a way that the model does not reproduce."
        for name in unlike.index
    ] or ["The mildest, the average and the worst station of each year behave as in the model."]
    if missed := checks.miss:
        return Finding(_TOGETHER, "poor", f"No. {missed}", evidence)
    if len(unlike) or apart.mean() > _MOST_APART:
        answer = "In part. Treat risks for several places, or for an area, as rough."
        return Finding(_TOGETHER, "doubtful", answer, evidence)
    return Finding(_TOGETHER, "good", "Yes, as far as this record can tell.", evidence)
