"""A fit's checks of each station, region and period."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.diagnostics import tails
from pymc_maxid.diagnostics.alarms import alarms
from pymc_maxid.diagnostics.assessment import _level_advice
from pymc_maxid.diagnostics.trend import pooled_slope
from pymc_maxid.model.formulas import Design
from pymc_maxid.screening.statistics import l_moments
from tests.networks import KINDS, YEARS, made_up, true_fit
from tests.support import assert_mean, fit_at, short_chains


def raised(data, **changed):
    return dict(alarms(true_fit(data, **changed)._record.residuals))


def test_few_clean_networks_raise_each_alarm():
    networks = [made_up(kind, seed=seed).drop_vars("area") for kind in KINDS for seed in range(4)]
    kinds = [kind for data in networks for kind in raised(data)]
    # Each is raised by about one network in twenty, so more than 4 of 16 is a one in 1,000 event.
    assert max(map(kinds.count, kinds), default=0) <= 4


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_few_gauges_raise_nothing(n):
    assert not raised(made_up(n=n))
    assert len(true_fit(made_up(n=n)).station_checks()) == n


def test_a_suspect_raises_its_own_alarm_and_no_other():
    data = made_up()
    data["maxima"][YEARS >= 1990, 7] *= 25.4
    found = raised(data)
    assert list(found) == ["suspects"] and "7 (a step change)" in found["suspects"]


@pytest.mark.parametrize(("kind", "sign"), [("rain", 1), ("cold", -1)])
def test_station_checks_find_a_misfit_and_each_rarest_value(kind, sign):
    data = made_up(kind)
    data["maxima"][:, 2] = np.nan
    mu, sigma, xi = data.attrs["truth"].values()
    mu = mu + 2 * sigma * (np.arange(30) == 5)
    checks = true_fit(data, mu=mu).station_checks()
    assert checks[["suspect", "reason"]].equals(mx.screen(data)[["suspect", "reason"]])
    assert list(checks.index[checks["poorly_fitted"]]) == ["5"]
    assert "milder" in checks["misfit"]["5"] and ": 5." in raised(data, mu=mu)["misfit"]
    record = data["maxima"].isel(station=9).to_series()
    period = 1 / stats.genextreme.sf(record.max(), -xi[9], mu[9], sigma[9])
    rarest = checks.filter(like="rarest")
    assert tuple(rarest.loc["9"]) == pytest.approx((sign * record.max(), record.idxmax(), period))
    assert rarest.loc["2"].isna().all()


@pytest.mark.parametrize(
    ("kind", "change", "words", "rate"),
    [
        ("rain", lambda y, t: y * 1.08**t, "maxima rise by (.*)% a", 8.0),
        ("cold", lambda y, t: y - 1.2 * t, "minima rise by (.*) degF a", 1.2),
        ("heat", lambda y, t: y - t, "maxima fall by (.*) degF a", 1.0),
    ],
)
def test_a_shared_trend_is_measured(kind, change, words, rate):
    data = made_up(kind)
    data["maxima"] = change(data["maxima"], (data["year"] - 1990) / 10)
    text = raised(data)["trend"]
    found, error = map(float, re.search(rf"{words} decade \(standard error (.*?)\)", text).groups())
    assert abs(found - rate) < 3 * error < rate
    assert "average climate" in text and 'trend="year" (--trend year)' in text


def test_the_error_of_a_trend_allows_for_shared_years():
    rng = np.random.default_rng(0)
    records = rng.normal(size=(400, 50, 1)) + 0.3 * rng.normal(size=(400, 50, 20))
    slopes, errors, freedom = np.transpose([pooled_slope(YEARS, record) for record in records])
    assert_mean(slopes**2, (1 + 0.09 / 20) / ((YEARS - YEARS.mean()) ** 2).sum())
    assert 0.01 < np.mean(2 * stats.t.sf(np.abs(slopes) / errors, freedom) < 0.1) <= 0.1


def test_tails_that_differ_are_placed():
    data = made_up(n=25, xi=lambda east: 0.5 * east - 0.2)
    text = raised(data, xi=0.05)["tails"]
    assert re.search("heavier in the \\S*east|lighter in the \\S*west", text) and 'xi="gp"' in text
    assert 'xi="gp"' not in raised(data, xi=np.full(25, 0.05))["tails"]
    assert "tails" not in raised(data)


def test_the_words_on_tails_follow_their_numbers():
    overdone = tails._in_words("in the north", (0.31, 0.16), (0.40, 0.10), True)
    assert "lighter" not in overdone and "too extreme" in overdone
    missed = tails._in_words("in the north", (0.31, 0.16), (0.2, 0.2), False)
    assert "heavier in the north" in missed and "too mild" in missed


def test_tails_that_a_field_follows_only_in_part_are_placed():
    networks = [made_up(n=25, seed=s, xi=lambda east: 0.5 * east - 0.2) for s in range(12)]
    halfway = [raised(data, xi=data.attrs["truth"]["xi"] / 2) for data in networks]
    # About 85% are found, so fewer than 7 of 12 is a one in 200 event.
    assert sum("tails" in found for found in halfway) >= 7


@pytest.mark.parametrize("xi", [-0.2, 0.0, 0.1])
def test_the_moments_of_the_l_skewness(xi):
    samples = stats.genextreme.rvs(-xi, size=(200, 2000), random_state=1)
    errors = l_moments(samples).skewness - tails._l_skewness(np.array(xi))
    assert_mean(errors, 0.0)
    assert_mean(200 * errors**2, tails._influence(xi)[1].var() + tails._FINITE / 200)


def with_elevation():
    data, rng = made_up("heat", 40), np.random.default_rng(1)
    elevation = rng.uniform(0, 2000, 40)
    data["maxima"] -= 0.006 * elevation
    data.attrs["truth"]["mu"] -= 0.006 * elevation
    return data.assign(elevation=("station", elevation))


@short_chains
def test_an_unused_covariate_is_named_and_warns_at_new_points():
    data = with_elevation()
    assert "mu='elevation'" in raised(data)["covariate"]
    fit = true_fit(data, xi=-0.2)
    with pytest.warns(mx.ConvergenceWarning) as caught:
        fit.return_level(100)
        at_stations = len(caught)
        fit.return_level(100, at=[[50.0, 50.0]])
    told = ["'elevation'" in str(warning.message) for warning in caught]
    assert not any(told[:at_stations]) and any(told[at_stations:])


@short_chains
def test_a_point_unlike_any_station_warns_of_a_column_that_seemed_to_explain_nothing():
    data = made_up("heat").assign(elevation=("station", np.linspace(0, 900, 30)))
    fit, place = true_fit(data, xi=-0.2), {"x": [50.0], "y": [50.0]}
    assert "covariate" not in dict(fit.convergence.alarms)
    fit.return_level(100, at=pd.DataFrame(place | {"elevation": [1500.0]}))
    with pytest.warns(
        mx.LevelWarning, match="'elevation' is 4,392 at a point, far from its 0 to 9"
    ):
        fit.return_level(100, at=pd.DataFrame(place | {"elevation": [4392.0]}))


@short_chains
def test_one_warning_hides_no_other():
    data = with_elevation().assign(slope=("station", np.linspace(0, 9, 40)))
    with pytest.warns(mx.ConvergenceWarning) as caught:
        point = pd.DataFrame({"x": [50.0], "y": [50.0], "slope": [60.0]})
        doubts = true_fit(data, xi=-0.2).return_level(100, point)["doubts"].item()
    told = " ".join(str(warning.message) for warning in caught)
    assert "'elevation'" in told and "'slope' is 60" in told
    assert "unused covariate: elevation" in doubts and "unlike any station in slope" in doubts


@pytest.mark.usefixtures("interpreted")
def test_a_fitted_trend_is_no_step_and_its_slope_has_units():
    data = made_up("heat", n=1)
    data["maxima"] += 0.3 * (data["year"] - YEARS.mean())
    mu = data.attrs.pop("truth")["mu"].item()
    model = mx.build_model(data, "independent", margins="constant", trend="year")
    values = {"mu": mu, "log_sigma": np.log(3), "xi": -0.2, "mu_year_slopes": np.array([0.3])}
    fit = fit_at(data, model, values)
    assert mx.screen(data)["check"].item() == "step" and not fit.station_checks()["suspect"].any()
    for one in (fit, fit.to_units("degC")):
        assert one.convergence.parameter_table["units"].to_dict() == {
            "mu": "degF",
            "mu_year_slopes[year]": "degF per year",
            "log_sigma": "log(degF)",
            "xi": "none",
        }


def test_the_units_of_a_log_link_and_advice_that_it_has_not_taken(levels):
    units = levels.convergence.units
    assert (units["log_mu_mean"], units["log_mu_length_scale"]) == ("log(mm)", "km")
    assert units["log_dispersion_mean"] == units["log_mu_variance"] == units["xi_mean"] == "none"
    failed = dataclasses.replace(levels.convergence.level_check, problem="too mild", fitted=16020.0)
    advice = _level_advice(failed, levels._posterior, True)
    assert "xi=" not in advice and "16,020" in advice


@pytest.mark.parametrize("name", ["station_id", "regionCode", "holdout", "utm_north", "huc02"])
def test_labels_are_no_covariates(name):
    assert "covariate" not in raised(with_elevation().rename(elevation=name))


@pytest.mark.usefixtures("interpreted")
def test_what_the_model_has_raises_nothing():
    data = with_elevation()
    data["maxima"] += 0.1 * (data["year"] - YEARS.mean())
    data, mu = data.assign(height_ft=data["elevation"] / 0.3048), data.attrs.pop("truth")["mu"]
    data.attrs.pop("truth", None)
    model = mx.build_model(data, "independent", mu="elevation + year")
    values = {"mu": mu, "log_sigma": np.full(40, np.log(3)), "xi": -0.2}
    assert not alarms(
        fit_at(data, model, values | {"mu_year_slopes": np.array([0.1])})._record.residuals
    )
    residuals = fit_at(data, model, values | {"mu_year_slopes": np.array([0.0])})._record.residuals
    assert "BEYOND THE MODEL'S" in dict(alarms(residuals))["trend"]
    posterior = residuals.posterior
    posterior.structure = dataclasses.replace(posterior.structure, why_not_gev="It is not.")
    assert not alarms(residuals)


def test_a_trend_carried_far_beyond_the_data_says_how_far():
    data = made_up(n=2).assign(warming=("year", np.linspace(0.1, 1.1, 50)))
    by_year, by_warming = Design("year", data), Design("warming", data)
    by_year.columns(None, range(2026, 2126))
    by_warming.columns(None, [2100], {"warming": 4.0})
    with pytest.warns(mx.DataWarning, match="286 years beyond the data, 5.7 times"):
        by_year.columns(None, [2300])
    with pytest.warns(mx.DataWarning, match="6.9 beyond the data, 6.9 times their range"):
        by_warming.columns(None, [2300], {"warming": 8.0})
    with pytest.warns(mx.DataWarning, match="86 years beyond"):
        Design("year", data.sel(year=slice(2008, None))).columns(None, [2100])
