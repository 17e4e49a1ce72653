"""A fit leaves out what is provably wrong, and nothing that is only unusual."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.screening.errors import without_errors
from pymc_maxid.workflow.plan import make_plan
from tests.networks import KINDS, YEARS, made_up
from tests.support import assert_covers, levels_fit, short_chains

LATE, EVERY = YEARS >= 1995, YEARS > 0


def with_fault(kind, years, change, n=30):
    data = made_up(kind, n)
    values = data["maxima"].to_numpy()
    values[years, -1] = change(values)[years]
    return data


def gaps(data):
    return (without_errors(data)[0]["maxima"].isnull() & data["maxima"].notnull()).to_numpy()


@pytest.mark.parametrize(
    ("kind", "years", "change"),
    [
        ("rain", EVERY, lambda y: y[:, -1] / 2.54),
        ("rain", EVERY, lambda y: y[:, -1] * 25.4),
        ("rain", LATE, lambda y: y[:, -1] / 25.4),
        ("rain", ~LATE, lambda y: y[:, -1] * 10),
        ("rain", YEARS == 2000, lambda y: np.full(len(y), 2016.0)),
        ("rivers", EVERY, lambda y: y[:, -1] / 35.31),
        ("rivers", EVERY, lambda y: y[:, -1] * 120),
        ("heat", EVERY, lambda y: (y[:, -1] - 32) / 1.8),
        ("heat", LATE, lambda y: (y[:, -1] - 32) / 1.8),
        ("heat", YEARS == 2000, lambda y: np.full(len(y), 35.0)),
    ],
)
def test_just_the_wrong_values_go(kind, years, change):
    data = with_fault(kind, years, change)
    before, expected = data.copy(deep=True), np.zeros(data["maxima"].shape, bool)
    expected[:, -1] = years & data["maxima"][:, -1].notnull()
    np.testing.assert_array_equal(gaps(data), expected)
    assert list(without_errors(data)[1]) == ["29"] and data["maxima"].equals(before["maxima"])


@pytest.mark.parametrize("years", [EVERY, LATE])
def test_one_of_two_copies_stays(years):
    gone = gaps(with_fault("rain", years, lambda y: y[:, 0]))
    assert gone[:, [0, -1]].any(axis=0).sum() == 1 and gone.sum() > 0.8 * years.sum()


@pytest.mark.parametrize(
    ("kind", "years", "change", "n"),
    [
        ("rain", YEARS == 1999, lambda y: np.full(len(y), 480.0), 1),
        ("rain", YEARS == 1999, lambda y: np.full(len(y), 480.0), 30),
        ("rain", EVERY, lambda y: y[:, -1] * 1.9, 30),
        ("rain", LATE, lambda y: y[:, -1] * 1.5, 30),
        ("rivers", YEARS == 1999, lambda y: np.full(len(y), 100 * np.nanmedian(y[:, -1])), 30),
        ("rivers", LATE, lambda y: y[:, -1] / 2.54, 30),
        ("rivers", EVERY, lambda y: y[:, -1] / 120, 30),
        ("heat", EVERY, lambda y: y[:, -1] - 20, 30),
    ],
)
def test_floods_summits_and_dams_stay(kind, years, change, n):
    assert not gaps(with_fault(kind, years, change, n)).any()


def test_a_column_can_vouch_for_a_dry_valley():
    data = with_fault("rain", EVERY, lambda y: y[:, -1] / 2.54)
    heights = np.r_[np.random.default_rng(1).uniform(1500, 2000, 29), 100.0]
    assert not gaps(data.assign(elevation=("station", heights))).any()


def test_clean_networks_lose_nothing():
    assert not any(gaps(made_up(kind, seed=seed)).any() for kind in KINDS for seed in range(5))


def test_an_impossible_value_spoils_its_year_at_every_duration():
    day = with_fault("rain", YEARS == 2000, lambda y: np.full(len(y), 2016.0))
    hour = made_up("rain", seed=1)["maxima"].values / 3
    both = xr.concat([day["maxima"].copy(data=hour), day["maxima"]], "duration")
    data = day.assign(maxima=both.assign_coords(duration=[60, 1440]).transpose(..., "duration"))
    used, reasons = without_errors(data)
    assert used["maxima"].sel(year=2000)[-1].isnull().all()
    assert reasons["29"].startswith("at 24 h, 2000: 2,016 mm")


def test_a_lone_gauge_in_two_units_is_refused():
    data = with_fault("rain", LATE, lambda y: y[:, -1] / 25.4, n=1)
    with pytest.raises(ValueError, match=r"in two units.*keep_suspects"):
        mx.fit(data)


@short_chains
def test_a_fit_gives_the_gauge_its_true_level_unless_told_to_keep_it():
    data = with_fault("rain", EVERY, lambda y: y[:, -1] / 2.54).drop_vars("area")
    truth = data.attrs.pop("truth")
    level = stats.genextreme(-truth["xi"], truth["mu"], truth["sigma"]).isf(0.01)[-1]
    with pytest.warns(mx.DataWarning, match=r"leaves out.*station 29 \(all \d+ values"):
        fit = levels_fit(data, draws=100)
    found = mx.summarize(fit.return_level(100).isel(site=-1), prob=0.99)
    assert level / 2.54 < found["lower"] < level < found["upper"]
    assert list(fit.settings["left_out"]) == ["29"] and "29" in fit.convergence.verdict
    assert fit.station_checks().at["29", "check"] == "left out"
    marked = fit.return_level(100)["doubts"].str.contains("left out here")
    assert marked["site"][marked].values.tolist() == ["29"]
    assert make_plan(data, keep_suspects=True).data["maxima"].equals(data["maxima"])


@short_chains
def test_a_declared_model_is_fitted_without_them_and_is_not_changed():
    data = with_fault("rain", YEARS == 2000, lambda y: np.full(len(y), 2016.0), n=4)
    del data.attrs["truth"]
    with pm.Model(coords=mx.coords(data)) as model:
        margins = pm.Normal("mu", 50, 20), pm.HalfNormal("sigma", 30), 0.0
        mx.GEV("maxima", *margins, observed=data["maxima"])
    with pytest.warns(mx.DataWarning, match="2,016 mm"):
        fit = levels_fit(data, model, draws=100)
    assert_covers(fit.idata.posterior["sigma"], 13.0, 2.0)
    assert np.nanmax(model.rvs_to_values[model["maxima"]].data) == 2016.0
