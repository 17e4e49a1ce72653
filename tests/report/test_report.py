"""The report's numbers and words. Its page is tested in a browser, with the commands."""

import html
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.diagnostics.checks import envelope_p_value
from pymc_maxid.diagnostics.together import JointChecks
from pymc_maxid.model.structure.status import CONVERGED, SEVERAL_MODES, UNTRUSTED, doubts
from pymc_maxid.prediction.summary import BY_MEAN, CAN_BE_INFINITE
from pymc_maxid.report import station_list, trust
from pymc_maxid.report.results import Results
from pymc_maxid.report.station_curves import station_curves
from tests.networks import made_up, true_fit
from tests.support import assert_mean, fit_at, network, short_chains


@short_chains
@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(("extreme", "sign"), [("maxima", 1), ("minima", -1)])
def test_a_curve_under_a_trend_has_its_data_moved_to_the_last_year(extreme, sign):
    data = network("M4")[0].isel(station=[2, 3]).assign_attrs(extreme=extreme)
    model = mx.build_model(data, "independent", margins="constant", mu="year")
    values = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1, "mu_year_slopes": np.array([0.2])}
    curves = station_curves(fit_at(data, model, values, draws=2), np.arange(2), [6, 6])
    last, station = stats.genextreme(-0.1, 50 + 0.2 * 19.5, 10), curves["stations"][1]
    np.testing.assert_allclose(station["median"], sign * last.isf(1 / np.array(curves["periods"])))
    periods, shown, years = np.transpose(station["points"])
    seen = data["maxima"].isel(station=1).dropna("year")
    np.testing.assert_allclose(shown, sign * (seen.sel(year=years) + 0.2 * (2020 - years)))
    assert len(years) == len(seen) and periods[0] > len(seen) and (sign * np.diff(shown) < 0).all()


def test_each_status_has_its_own_grade_and_mark():
    grades, marks = [], []
    for status in (CONVERGED, SEVERAL_MODES, UNTRUSTED):
        convergence = SimpleNamespace(
            status=status, cautions=[], problems=[], advice=[], notes=[], approximation=None
        )
        grades.append(trust.of_computation(SimpleNamespace(convergence=convergence)).grade)
        marks += doubts({"status": status, "converged": status == "converged"})
    assert grades == ["good", "doubtful", "poor"]
    assert marks == ["several modes pooled", "not converged"]


@pytest.mark.parametrize(
    ("observed", "p_value", "grade", "words"),
    [
        (0.1, 0.03, "good", "Yes"),
        (0.1, 0.01, "doubtful", "In part"),
        (0.3, 0.5, "poor", "too low"),
        (0.0, 0.5, "poor", "too high"),
    ],
)
def test_the_verdict_on_joint_risks(observed, p_value, grade, words):
    band = {"observed": observed, "model": 0.1, "model_low": 0.05, "model_high": 0.2, "mcse": 0.0}
    joint = xr.Dataset(band, attrs={"years": 40, "period": 10}).expand_dims(share=[0.25])
    fine = xr.Dataset(band | {"observed": 0.12}, attrs={"distance": 25})
    joint = joint.assign({f"spread_{name}": x for name, x in fine.items()})
    checks = JointChecks(joint, fine.expand_dims(period=[10]))
    chi = xr.Dataset({"chi_low": 0.1, "chi_high": 0.3, "model_low": 0.2, "model_high": 0.4})
    yearly = xr.Dataset(
        {"p_value": ("statistic", [0.5, p_value, 0.5])}, {"statistic": [*trust._YEARLY]}
    )
    finding = trust.of_dependence(checks, chi, yearly)
    assert finding.grade == grade and words in finding.answer
    assert (
        f"in {observed * 40:.0f} of the 40 years. The model expects 2 to 8" in finding.evidence[0]
    )
    assert "too low by a factor of 1.2" in finding.evidence[2]


def test_the_envelope_test_has_its_stated_size_and_sees_a_few_wild_years():
    records = np.sort(np.random.default_rng(1).gumbel(size=(200, 600, 40)))
    p_values = envelope_p_value(records[0], records[1:])
    assert_mean(p_values[:, None] <= [0.05, 0.25], [0.05, 0.25])
    wild = records[0] + 5.0 * (np.arange(40) >= 35)
    assert np.median(envelope_p_value(wild, records[1:])) <= 0.05 / 3


@pytest.mark.parametrize(
    ("attrs", "efficiency"), [(BY_MEAN, 1.0), ({}, 2 / np.pi), (CAN_BE_INFINITE, 2 / np.pi)]
)
def test_the_error_of_a_summary_counts_disagreement_between_chains(attrs, efficiency):
    normal = np.random.default_rng(1).normal(size=(16, 100, 400))
    draws = xr.DataArray(normal, dims=("chain", "draw", "site"), attrs=attrs)
    # With 16 chains the error is their plain jackknife, whose square is unbiased.
    assert_mean(mx.summarize(draws)["mcse"] ** 2, 1 / (1600 * efficiency))
    apart = draws[:2].copy(data=normal[:2] + np.array([-1, 1])[:, None, None])
    assert (mx.summarize(apart)["mcse"] > 0.5).all()


@short_chains
def test_the_page_of_an_approximate_fit_with_more_stations_than_it_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(station_list, "_MOST_STATIONS", 10)
    data = made_up(n=20).drop_vars("area").assign_coords(station=[f"<b>{i}" for i in range(20)])
    data["maxima"][:, 7] /= 2.54
    del data.attrs["truth"]
    fit = mx.fit(data, "levels", keep_suspects=True, draws=50, random_seed=1, progressbar=False)
    fit.report(tmp_path / "page.html", at=data)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<b>" not in page and page.count('<tr tabindex="0">') == page.count("<circle cx") == 10
    assert "leave out 10 of the 20 stations" in page and '"0"><td>&lt;b&gt;7</td>' in page
    text, reason = html.unescape(page), mx.screen(data)["reason"]["<b>7"]
    told = reason, str(fit.convergence.approximation), fit.convergence.alarms[0].text, '"risk"'
    assert all(words in text for words in told)
    assert all(words.split(": ")[0] in text for words in fit.settings["chosen"])
    body = text[: text.index("How this fit was made")]
    assert not any(words in body for words in ("R-hat", "bulk ESS", "diverged", "(chains)"))


@short_chains
def test_the_page_of_one_gauge(tmp_path):
    true_fit(made_up(n=1), xi=0.1).report(tmp_path / "page.html")
    assert "At the station it is" in (tmp_path / "page.html").read_text("utf-8")


@short_chains
def test_levels_that_several_files_share_are_computed_once(monkeypatch):
    fit, asked = true_fit(made_up(n=3), xi=0.1), []
    expected, compute = fit.return_level([100, 2]).isel(chain=0, draw=0).T, fit.return_level
    monkeypatch.setattr(fit, "return_level", lambda p, **o: asked.append(p) or compute(p, **o))
    results = Results(fit)
    results.station_levels([10, 100])
    np.testing.assert_allclose(results.station_levels([100, 2])["mean"], expected.values.ravel())
    assert asked == [[10, 100], [2]]
