"""The preset "levels" on several durations at once."""

import html

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_maxid as mx
from pymc_maxid.cli import main
from pymc_maxid.inference.year_weights import duration_weights
from pymc_maxid.kernels import duration_curves, gev
from tests.networks import MINUTES, storms_by_duration
from tests.support import assert_covers, changed, levels_fit, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]
POINTS = pd.DataFrame({"name": ["<b>Mill", "Weir"], "x": [30.0, 60.0], "y": [50.0, 50.0]})


@pytest.fixture(scope="module")
def parts():
    return mx.split(storms_by_duration()[0], ["S15", "S16"])


@pytest.fixture(scope="module")
def fit(parts):
    return levels_fit(parts[0], draws=60)


def assert_possible(depths, minutes):
    """Along the last axis."""
    assert (np.diff(depths) >= -1e-9).all() and (np.diff(depths / minutes) <= 1e-9).all()


@given(st.integers(0, 10_000), st.sampled_from([0.1, 0.3, 1.0]))
def test_any_curves_are_made_possible(seed, wildness):
    rng, ends = np.random.default_rng(seed), (1.0, 7200.0)
    weights = wildness * rng.normal(size=(3, 5, 6)) * np.array([0.6, 0.25, 0.06])[:, None, None]
    weights[:, 0] += np.array([3.0, -1.2, 0.1])[:, None]
    weights[0, 1] += 1.8

    def margins(minutes, changes=None):
        curves = (duration_curves.legendre(minutes[:, None], np.arange(5), *ends) @ weights)[
            :, :, None
        ]
        log_mu, log_dispersion, xi = curves if changes is None else curves + changes[:, 0]
        return np.exp(log_mu), np.exp(log_mu + log_dispersion), xi

    nodes, wanted = duration_curves.nodes(*ends), np.geomspace(*ends, 500)
    changes = duration_curves.corrections(nodes, [x[None] for x in margins(nodes)], wanted)
    log_t = gev.period_log_t(1.0 + np.geomspace(0.01, 9999, 30))[:, None, None, None]
    depths = np.maximum(gev.from_log_t(log_t, *margins(wanted, changes)), 0.0)
    assert_possible(np.moveaxis(depths, 1, -1), wanted)


def test_only_the_stretch_that_is_impossible_is_changed():
    nodes, wanted = duration_curves.nodes(1.0, 1440.0), np.array([1.0, 60.0, 1440.0])
    x = np.log(nodes)[None, :, None, None]

    def changes(first_slope):
        mu = np.exp(0.3 * x + (first_slope - 0.3) * -np.expm1(-x))
        return duration_curves.corrections(nodes, [mu, 0.3 * mu, 0.1], wanted)

    assert changes(0.9) is None
    assert changes(1.5)[0, 0, 0] > 0.05 and np.abs(changes(1.5)[:, 0, 1:]).max() < 0.002


def test_copies_of_a_duration_count_as_one():
    values = np.random.default_rng(1).normal(size=(4000, 3, 4))
    np.testing.assert_allclose(duration_weights(values), 1.0, atol=4 * 3 / np.sqrt(12_000))
    copies = values[..., :1].repeat(4, axis=2)
    copies[:, 0, 1:] = np.nan
    np.testing.assert_allclose(duration_weights(copies), [1, 0.25, 0.25])


def test_depths_are_recovered_even_where_only_days_were_read(fit):
    truth = storms_by_duration()[1]
    minutes = [10, 25, 60, 1440]
    levels = fit.return_level(20, duration=minutes)
    assert levels.dims == ("chain", "draw", "duration", "site")
    expected = truth(np.array(minutes)[:, None]).ppf(0.95)[:, :14]
    assert_covers(levels / expected, 1.0, 0.2)
    assert fit.converged and fit.data["maxima"].sel(station="S01", duration=10).isnull().all()


def test_every_draw_is_possible_and_every_result_agrees(fit):
    minutes = np.geomspace(10, 1440, 60)
    levels = fit.return_level([1.01, 2, 100, 10_000], POINTS, duration=minutes)
    assert_possible(levels.transpose(..., "duration").to_numpy(), minutes)
    every = fit.return_level(100)
    np.testing.assert_allclose(fit.at_duration("1h").return_level(100), every.sel(duration=60))
    one = fit.return_level(100, POINTS, duration="90 min")
    assert one.attrs["long_name"] == "100-year return level, 90 min"
    periods = fit.return_period(one[0, 0].to_numpy(), POINTS, duration=90)
    np.testing.assert_allclose(periods[0, 0], 100)
    table = fit.design_table(POINTS, prob=0.9).to_dataframe()
    own = mx.summarize(fit.return_level(100, POINTS), 0.9)
    np.testing.assert_allclose(table.xs("upper", level="value")[100], own["upper"].T.values.ravel())


def test_what_needs_one_duration_says_so(fit):
    for model in ("M4", "risk", "independent"):
        with pytest.raises(ValueError, match=r"Pick one duration"):
            mx.fit(fit.data, model, progressbar=False)
    with pytest.raises(ValueError, match="Pick one"):
        mx.dependence.empirical_chi(fit.data)
    with pytest.raises(ValueError, match="Laplace's method alone"):
        levels_fit(fit.data, sampler="hmc")
    for method in (fit.predict, fit.impute, fit.year_table):
        with pytest.raises(ValueError, match=r'"risk".*one duration'):
            method()
    for method in (fit.chi, fit.joint_exceedances, lambda: fit.predict(fit.data.isel(station=[0]))):
        with pytest.raises(ValueError, match="at_duration"):
            method()
    with pytest.raises(ValueError, match="from 10 min to 24 h"):
        fit.return_level(100, duration="2 days")
    with pytest.raises(ValueError, match="one of the data's durations"):
        fit.at_duration(90)


def test_scores_and_checks_run_by_duration(fit, parts):
    test = parts[1].isel(duration=[1, 3])
    score = fit.log_score(test, progressbar=False)
    assert score.pointwise.dims == ("year", "station", "duration") and score.se > 0
    alone = fit.at_duration(60).log_score(test.sel(duration=60), progressbar=False)
    assert alone.total == pytest.approx(float(score.pointwise.sel(duration=60).sum()))
    truth = storms_by_duration()[1](60.0).logpdf(storms_by_duration()[0]["maxima"].sel(duration=60))
    # A forecast that has to learn the margins loses a little to the truth, and luck gains a little.
    assert abs(alone.total - truth[:, 14:].sum()) < 0.15 * alone.pointwise.count()
    with pytest.raises(ValueError, match="other durations"):
        fit.at_duration(60).log_score(test.sel(duration=1440))
    assert fit.exceedance_rates(draws=4)["observed"].dims == ("duration", "period")
    assert len(fit.station_checks()) == 10 * 3 + 14


def test_a_fault_at_one_duration_is_named(fit):
    data = fit.data.copy(deep=True)
    data["maxima"].loc[{"duration": 60}] *= 1.6
    posterior = type(fit._posterior)(data, fit._posterior.structure, fit._posterior.draws)
    verdict = (faulty := changed(fit, posterior=posterior)).convergence
    marks = [faulty.return_level(10, duration=x).attrs.get("disagree_at") for x in (10, 30, 360)]
    assert marks == [None, "1 h", None]
    assert not verdict.levels_agree and "At 1 h: THE LEVELS LOOK TOO LOW" in verdict.verdict


def test_a_trend_and_a_covariate(parts):
    data = parts[0].isel(duration=[0, 3], station=slice(4, 14))
    data = data.assign(height=("station", np.linspace(0.0, 700.0, 10)))
    data["maxima"] = data["maxima"] * np.exp(0.01 * (data["year"] - 15) + 1e-3 * data["height"])
    fit = levels_fit(data, trend="year", mu="height", draws=50)
    assert_covers(fit.level_change(10, before=1, after=11, relative=True), 100 * np.expm1(0.1), 6)
    points = pd.DataFrame({"x": data["x"].item(2) + 1, "y": data["y"].item(2), "height": [0, 700]})
    levels = fit.return_level(10, points, year=[1, 60], duration=[10, 100])
    assert levels.dims == ("chain", "draw", "duration", "year", "site")
    assert_covers(np.log(levels.isel(site=1) / levels.isel(site=0)), 0.7, 0.3)


def test_one_gauge(parts):
    fit = levels_fit(parts[1].isel(station=[0]), draws=50)
    assert_covers(
        fit.return_level(2) / storms_by_duration()[1](MINUTES[:, None]).ppf(0.5)[:, 14:15], 1, 0.25
    )


def test_the_commands_and_the_report(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    xr.testing.assert_identical(mx.load("fit.nc").return_level(10), fit.return_level(10))
    POINTS.to_csv("points.csv", index=False)
    words = ["predict", "fit.nc", "--spacing", "30", "--duration", "30", "2h", "--out"]
    assert all(main([*words, f"levels.{end}"]) == 0 for end in ("csv", "nc", "tif", "gpkg"))
    rows, raster = pd.read_csv("levels.csv"), xr.load_dataset("levels.nc")
    assert set(rows["over"]) == {"30 min", "2 h"} and raster.attrs["prob"] == 0.95
    assert raster["mean"].sel(duration=120).mean() == pytest.approx(rows["mean"][1::2].mean())
    words = [
        "report",
        "fit.nc",
        "--points",
        "points.csv",
        "--title",
        "A <i>weir",
    ]
    assert main([*words, "--author", "Unit 4", "--duration", "1h", "--period", "50"]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<i>" not in page and "<b>" not in page
    order = [
        "A <i>weir</h1>",
        "Unit 4",
        "<b>Mill (x 30",
        "The 50-year level: 1 h",
        "How far to trust",
    ]
    assert np.all(np.diff([html.unescape(page).index(words) for words in order]) > 0)
    assert len(mx.plots.duration_maps(fit.return_level(10)).axes) == len(MINUTES)
    table = fit.design_table(POINTS, intensity=True)
    curve = mx.plots.design_curves(table, "Weir").lines[0].get_ydata()
    np.testing.assert_allclose(curve, table.summary["median"].sel(site="Weir", period=100))
