"""The words of the check of the levels never contradict its numbers."""

import dataclasses
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.diagnostics.duration_verdict import over_durations
from pymc_maxid.diagnostics.levels import HEADLINES, LevelCheck, check_levels
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import gev_quantiles
from pymc_maxid.report import trust
from tests.networks import made_up
from tests.support import fit_at, short_chains

pytestmark = short_chains
AGREEING = LevelCheck(100.0, 98.0, (90.0, 110.0), 0.009, (0.005, 0.014), "", "mm", True)
CLOSE = dataclasses.replace(AGREEING, observed_band=(97.0, 99.0))
UNSETTLED = dataclasses.replace(AGREEING, passed=0.002, passed_band=(0.0, 0.004), is_close=False)


@pytest.fixture(scope="module")
def fit():
    data = made_up(n=30)
    model = mx.build_model(data, "independent", margins="constant")
    return fit_at(data, model, {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1}, draws=41)


def random_posterior(fit, rng):
    """A record of any size and skew, and draws that may be biased, sharp or vague."""
    years, stations = rng.integers(10, fit.data.sizes["year"]), rng.choice([1, 3, 30])
    data = fit.data.isel(year=slice(years), station=slice(stations)).copy(deep=True)
    xi, shared = rng.uniform(-0.3, 0.6), rng.choice([0.0, 0.8])
    z = np.sqrt(shared) * rng.normal(size=(years, 1))
    z = z + np.sqrt(1 - shared) * rng.normal(size=(years, stations))
    data["maxima"].values[:] = stats.genextreme(-xi, 50, 10).ppf(stats.norm.cdf(z))
    draws = fit._posterior.draws.copy(deep=True)
    draws["xi"][0] = rng.normal(xi + rng.normal(0, 0.1), rng.choice([0.01, 0.2]), 41)
    data.attrs["extreme"] = str(rng.choice(["maxima", "minima"]))
    return Posterior(data, fit._posterior.structure, draws)


def test_agreement_is_claimed_only_where_the_printed_numbers_agree(fit):
    rng, outcomes = np.random.default_rng(1), set()
    for _ in range(100):
        posterior = random_posterior(fit, rng)
        check = check_levels(posterior, gev_quantiles(posterior.at(), 100))
        outcomes.add(check.outcome)
        numbers = map(float, re.findall(r"-?\d[\d.]*", str(check).replace(",", "")))
        _, fitted, observed, low, high, passed, rare, often, due = numbers
        assert low <= observed <= high and rare <= passed <= often
        if "agree" in check.headline:
            assert low <= fitted <= high and rare <= due <= often
        if check.problem:
            assert not (low < fitted < high and rare < due)
        level = stats.genextreme(-np.median(posterior.flat("xi")), 50, 10).isf(0.01)
        assert abs(check.fitted) == pytest.approx(level)
        assert check.passed == pytest.approx((posterior.data["maxima"] > level).mean().item())
        saved = LevelCheck(**json.loads(json.dumps(dataclasses.asdict(check))))
        assert (saved.headline, str(saved)) == (check.headline, str(check))
    assert outcomes >= set(HEADLINES) - {"close"}  # which takes thousands of stations


@pytest.mark.parametrize(
    ("first", "grade", "answer"),
    [(AGREEING, "good", "Yes"), (CLOSE, "good", "Nearly"), (UNSETTLED, "doubtful", "cannot tell")],
)
def test_the_worst_duration_speaks_for_the_fit(fit, first, grade, answer):
    verdicts = {
        minutes: dataclasses.replace(fit.convergence, level_check=x, level_advice=x.headline)
        for minutes, x in {60.0: first, 1440.0: AGREEING}.items()
    }
    verdict = over_durations(verdicts)
    assert verdict.levels_agree and ("agree" in verdict.level_advice) == (first is AGREEING)
    finding = trust.of_levels(SimpleNamespace(convergence=verdict, has_gev_margins=True), None)
    assert finding.grade == grade and answer in finding.answer
