"""The score, the checks and the table of places that are hit together."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.cli import main
from pymc_maxid.diagnostics import together
from pymc_maxid.model.families.family import Predictor
from pymc_maxid.scoring import hits
from pymc_maxid.workflow import record
from tests.networks import made_up, true_fit, with_idle_copula
from tests.support import Z, assert_mean, fit_at, short_chains

pytestmark = short_chains
RAIN = stats.genextreme(-0.1, 50, 10)


def independent(data, draws=200, mu=50.0):
    return true_fit(data.assign_attrs(truth={"mu": mu, "sigma": 10.0, "xi": 0.1}), draws)


def unrelated(data, draws=200):
    return with_idle_copula(independent(data, draws))


def rain(model="independent", stations=18, years=60, **options):
    data = mx.simulate(model, stations, years, mu=50, sigma=10, random_seed=1, **options)
    data = data[["maxima"]].assign(value=("station", np.arange(1.0, stations + 1)))
    return data.assign_attrs(units="mm")


def test_the_risk_score_is_the_log_probability_of_each_groups_class():
    """Six stations make one group at every size, whose count is Poisson-binomial."""
    train, test = mx.split(rain(stations=6), years=range(51, 61))
    test["maxima"][0, :2] = np.nan
    levels, score = hits.thresholds(train, test), independent(train).log_score(test, "risk")
    expected, variances = [], []
    for values in test["maxima"].to_numpy():
        seen = ~np.isnan(values)
        classes = np.searchsorted(hits._CLASSES, np.arange(seen.sum() + 1) / seen.sum())
        counts = np.flatnonzero(classes == classes[np.sum(values > levels)])
        chance = stats.poisson_binom(RAIN.sf(levels[seen])).pmf(counts).sum()
        expected.append(3 * np.log(chance))
        variances.append(9 * (1 - chance) / (chance * hits._SIMULATED_YEARS))
    assert (np.abs(score.pointwise - expected) < Z * np.sqrt(variances)).all()
    assert score.se == pytest.approx(np.sqrt(10) * float(score.pointwise.std(ddof=1)))
    assert "on 10 years" in repr(score)


def test_thresholds_come_from_the_data_and_lie_between_rounded_values():
    data = made_up("heat")
    data["maxima"][5:, 0] = np.nan  # too short a record takes its neighbours'
    levels = hits.thresholds(data, data)
    assert (levels % 1 == 0.5).mean() > 0.9 and np.isfinite(levels).all()
    assert abs(float((data["maxima"] > levels).sum() / data["maxima"].count()) - 0.1) < 0.03
    sizes = [[len(group) for group in groups] for groups in hits.groups_of(np.eye(54, 3))]
    assert (set(sizes[0]), set(sizes[2]), len(sizes[1])) == ({6}, {18}, 5)


@pytest.mark.usefixtures("interpreted")
def test_the_true_dependence_wins_in_unseen_years(tmp_path, capsys):
    train, test = mx.split(rain("gev-gp", years=250, length_scale=200), years=range(101, 251))
    model = mx.build_model(train, "gev-gp", margins="constant")
    truth = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1, "copula_length_scale": 200.0}
    fits = {"null": independent(train, 8), "true": fit_at(train, model, truth, 8)}
    table = mx.compare(fits, test, "risk")
    assert (
        table.index[0] == "true"
        and table["difference"].iloc[1] < -Z * table["difference_se"].iloc[1]
    )
    with pytest.raises(ValueError, match="were in training"):
        fits["true"].log_score(train, "risk")


def test_cross_validation_holds_out_years_for_the_risk_score():
    models = {"levels": {"model": "levels", "margins": "constant", "draws": 20}}
    table = mx.cross_validate(rain(), models, 2, kind="risk", cores=1, progressbar=False)
    assert -60 * 3 * np.log(9) < table["score"].iloc[0] < 0 < table["se"].iloc[0]


@given(st.integers(0, 1000), st.sampled_from([2, 5, 10]))
def test_ranked_hits_ignore_each_records_scale(seed, period):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((40, 5)) < 0.2, np.nan, rng.normal(size=(40, 5)))
    found = together.ranked_hits(values, period)
    np.testing.assert_array_equal(found, together.ranked_hits(values * 3 - rng.random(5), period))
    np.testing.assert_array_equal(found.sum(0), np.rint(np.isfinite(values).sum(0) / period))
    assert not found[np.isnan(values)].any()


def test_neighbours_against_a_count_by_hand_and_against_independence():
    data = rain("gev-gp", length_scale=100)
    check = independent(data).neighbor_exceedances(period=10, distance=[25, 60])
    is_hit = data["maxima"].to_pandas().rank().to_numpy() > 54
    gaps = np.hypot(*(np.subtract.outer(data[x].values, data[x].values) for x in "xy"))
    for distance, row in check.to_dataframe().iterrows():
        first, second = np.nonzero((gaps <= distance) & (gaps > 0))
        assert row.observed == pytest.approx(is_hit[:, second][is_hit[:, first]].mean())
        assert abs(row.model - 0.1) < Z * row.mcse and row.observed > row.model_high
    with pytest.raises(ValueError, match="longer distance"):
        independent(data).neighbor_exceedances(distance=0.001)


def test_margins_that_are_too_high_cannot_hide_a_miss():
    fit = independent(rain("gev-gp", length_scale=100), mu=75.0)
    joint = fit.joint_exceedances()
    assert joint["observed"][-1] <= joint["model_high"][-1]
    assert joint["spread_observed"] > joint["spread_model_high"]
    near = fit.neighbor_exceedances().isel(distance=0)
    factor = float(near["observed"] / near["model"])
    assert together.by_what_factor(near) == f"is too low by a factor of {factor:.1f}"


def test_every_result_of_new_years_has_the_caution_which_is_found_once(monkeypatch, recwarn):
    fit, calls, check = unrelated(rain("gev-gp", length_scale=300), 20), [], record.joint_checks
    monkeypatch.setattr(record, "joint_checks", lambda *a: calls.append(1) or check(*a))
    results = [
        fit.predict(),
        fit.predict(n_years=3),
        fit.exceedance_probability(5, n_years=50),
        fit.areal_return_level(5, n_years=50),
        fit.year_table(n_years=10, draws=1),
    ]
    assert all("too low" in x.attrs["caution"] and "storm" in x.attrs["together"] for x in results)
    assert sum("risk too low" in str(w.message) for w in recwarn) == len(results)
    assert len(calls) == 1 and "caution" not in fit.predict(year=3).attrs


def test_a_year_table_against_the_binomial(tmp_path):
    data, path = rain(), tmp_path / "years.parquet"
    data["maxima"][0, :6] = np.nan
    asked = {"n_years": 20_001, "period": 5, "weights": "Value", "draws": 8, "values": True}
    table = unrelated(data).year_table(path=path, **asked)
    years, saved = table.years, pd.read_parquet(path).set_index("year").sort_index()
    assert list(years.index) == list(range(1, 20_002)) and np.ptp(years["draw"].value_counts()) == 1
    assert_mean(years[["hit", "loss"]], [18 / 5, 171 / 5])
    pd.testing.assert_frame_equal(saved[years.columns], years)
    is_hit = saved.filter(like="value_") > RAIN.ppf(0.8)
    np.testing.assert_allclose(is_hit @ data["value"].to_numpy(), years["loss"])
    assert saved["note"].count() == 1 and "same storm" in saved["note"].iloc[0]

    curve = table.curve.loc[[3, 10, 100]]
    np.testing.assert_array_equal(curve["hit"], stats.binom(18, 0.2).isf(1 / curve.index))
    assert ((curve["loss_lower"] <= curve["loss"]) & (curve["loss"] <= curve["loss_upper"])).all()
    seen = (data["maxima"] > RAIN.ppf(0.8)).sum("station").to_numpy()
    np.testing.assert_allclose(table.observed["hit"], seen * np.r_[1.5, np.ones(59)])
    drawn = mx.plots.exceedance_curve(table, "hit").lines[1].get_ydata()
    np.testing.assert_allclose(drawn, np.sort(table.observed["hit"])[::-1])


def test_a_short_table_makes_its_curve_on_demand(monkeypatch):
    fit, weights = unrelated(rain(), 4), np.ones(18)
    lengths, new_years = [], Predictor.new_years
    monkeypatch.setattr(Predictor, "new_years", lambda *a: lengths.append(a[2]) or new_years(*a))
    table, other = (fit.year_table(n_years=10, period=5, weights=weights) for _ in range(2))
    assert "Read .curve" in repr(table) and set(lengths) == {60, 3}  # 60 are the check's
    weights *= 2.0
    assert "medians" in str(table) and repr(table) == str(table) and lengths.count(2500) == 4
    curve = table.curve.loc[[3, 10]]
    np.testing.assert_array_equal(curve["loss"], stats.binom(18, 0.2).isf(1 / curve.index))
    pd.testing.assert_frame_equal(table.years, other.years)
    pd.testing.assert_frame_equal(table.curve, pickle.loads(pickle.dumps(other)).curve)


def test_a_curve_has_the_loss_as_it_was_when_the_table_was_made():
    fit, amount = unrelated(rain(), 2), 1.0
    table = fit.year_table(n_years=10, loss=lambda x: np.full(len(x), amount))
    amount = 2.0
    assert (table.curve["loss"] == 1.0).all()


def test_a_loss_of_the_values_at_new_points():
    points = pd.DataFrame({"x": [40.0, 60.0], "y": [50.0, 50.0]})
    table = unrelated(rain()).year_table(points, loss=lambda x: x.sum(axis=1), draws=4)
    assert_mean(table.years["loss"], 2 * RAIN.mean())
    assert table.observed is None and len(table) == 10_000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": "worth"}, "no column 'worth'"),
        ({"weights": np.r_[np.nan, np.ones(17)]}, "weights at 'S01'|weights at S01"),
        ({"weights": [1, 2]}, "each of the 18 sites"),
        ({"loss": np.sum}, "one finite number for each year"),
        ({"loss": np.sum, "weights": "value"}, "either"),
        ({"n_years": 0.5}, "whole number from 1 up"),
        ({"path": "years.txt"}, "csv or .parquet"),
        ({"values": True}, "needs a path"),
    ],
)
def test_a_year_table_refuses(options, words):
    with pytest.raises(ValueError, match=words):
        unrelated(rain(), 2).year_table(**options)


def test_one_simulation_answers_the_whole_command(tmp_path, monkeypatch, capsys):
    fit = unrelated(rain("gev-gp", length_scale=300), 4)
    fit.save(tmp_path / "fit.nc")
    lengths, new_years = [], Predictor.new_years
    monkeypatch.setattr(Predictor, "new_years", lambda *a: lengths.append(a[2]) or new_years(*a))
    monkeypatch.chdir(tmp_path)
    words = "risk fit.nc --period 10 --share any 0.25 --areal mean --years 10000 --weights value"
    assert main([*words.split(), "--out", "a.csv", "--years-out", "b.csv", "--prob", "0.9"]) == 0
    assert lengths.count(2500) == 4 and set(lengths) == {60, 2500}  # the others are the check's
    printed = "".join(capsys.readouterr())
    assert printed.count("risk too low") == printed.count("same storm") == 1
    answers, years = pd.read_csv("a.csv"), pd.read_csv("b.csv")
    assert answers["mean"][0] == pytest.approx((years["hit"] > 0).mean())
    assert (answers["prob"] == 0.9).all() and (pd.read_csv("b-curve.csv")["prob"] == 0.9).all()
    assert (tmp_path / "b-curve.png").exists()
    assert main(["risk", "fit.nc", "--weights", "value"]) == 1
