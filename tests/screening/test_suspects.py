"""`mx.screen` names each kind of fault, and no other station."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.screening import statistics
from tests.networks import KINDS, YEARS, made_up

SINCE_1990 = YEARS >= 1990


def suspects(data):
    checks = mx.screen(data)
    assert (checks["suspect"] == (checks["reason"] != "")).all()
    return checks["reason"][checks["suspect"]].to_dict()


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("rain", lambda y: y / 2.54, "centimetres and inches"),
        ("rain", lambda y: y * 10, "tenths"),
        ("rain", lambda y: np.where(YEARS > 2010, y / 25.4, np.nan), "millimetres and inches"),
        ("rivers", lambda y: y / 35.31, "allowing for area, as between m3/s"),
        (
            "heat",
            lambda y: (y - 32) / 1.8,
            "degF below its neighbours', as between degrees C and F",
        ),
        ("cold", lambda y: -(-y - 32) / 1.8, "degF below its neighbours', as between degrees C"),
        ("rain", lambda y: np.where(SINCE_1990, 1.8 * y, y), r"1990 on.* (1\.[5-9]|2|2\.1) t"),
        ("rain", lambda y: np.where(abs(YEARS - 1980) < 4, 10 * y, y), "From 1977 to 1983"),
        ("heat", lambda y: np.where(SINCE_1990, (y - 32) / 1.8, y), "From 1990 on.*degrees C and"),
        ("cold", lambda y: np.where(SINCE_1990, y - 12, y), r"1\d degF above"),
        ("rain", lambda y: np.where(YEARS == 2011, 2016, y), r"2,016 mm \(2011\)"),
        ("rain", lambda y: np.where(YEARS == 2011, 0, y), r"0 mm \(2011\)"),
        ("rain", lambda y: np.where(YEARS % 7 == 0, 30 * y, y), "and . more"),
        ("heat", lambda y: np.where(YEARS == 2000, 35, y), r"35 degF \(2000\)"),
        ("cold", lambda y: np.where(YEARS == 2000, 99, y), r"-99 degF \(2000\)"),
        ("rain", lambda y: 55 + (y - 55) / 8, "vary less"),
    ],
)
def test_a_fault_is_named_and_its_neighbours_are_not(kind, change, words):
    data = made_up(kind)
    data["maxima"][:, 7] = change(data["maxima"].to_numpy()[:, 7])
    before, found = data.copy(deep=True), suspects(data)
    assert list(found) == ["7"]
    assert re.search(words, found["7"]), found
    assert data["maxima"].equals(before["maxima"])


@pytest.mark.parametrize(
    ("kind", "years"),
    [("rain", YEARS > 0), ("heat", YEARS > 0), ("rain", YEARS < 1977), ("rain", YEARS % 3 > 0)],
)
@pytest.mark.parametrize("n", [2, 60])
def test_a_repeat_is_named_at_any_distance(kind, years, n):
    data = made_up(kind, n)
    first, second = data["x"].argmin("station").item(), data["x"].argmax("station").item()
    if not years[:5].all():  # scattered repeats are sought among neighbours only
        data["x"].values[second], data["y"].values[second] = data["x"][first], data["y"][first]
    data["maxima"][years, second] = data["maxima"].to_numpy()[years, first]
    found = suspects(data)
    assert set(found) == {str(first), str(second)}
    assert f"values of station {first}," in found[str(second)]


def test_ties_from_coarse_rounding_and_dry_years_are_no_repeat():
    heat, rivers = made_up("heat", 60, reach=600.0), made_up("rivers")
    heat["maxima"] = (heat["maxima"] / 3).round() * 3
    values = heat["maxima"].to_numpy()
    assert max(np.mean(values[:, 0] == values[:, j]) for j in range(1, 60)) > 0.6
    rivers["maxima"][:20] = 0.0
    for data in (heat, rivers):
        assert "repeat" not in set(mx.screen(data)["check"])


def test_a_flood_that_the_neighbours_share_is_let_through():
    data = made_up()
    data["maxima"][20] = 12 * data["maxima"].median("year")
    assert not suspects(data)


def test_a_trend_that_the_neighbours_share_is_no_step():
    data = made_up()
    data["maxima"][SINCE_1990] *= 1.8
    assert not suspects(data)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_few_gauges(n):
    data = made_up(n=n)
    assert not suspects(data)
    data["maxima"][SINCE_1990, 0] *= 25.4
    assert list(suspects(data)) == ["0"]
    data["maxima"][~SINCE_1990, 0] *= 25.4
    assert list(suspects(data)) == (["0"] if n == 3 else [])  # of two, either could be wrong


def test_few_clean_networks_have_a_suspect():
    found = [bool(suspects(made_up(kind, seed=seed))) for kind in KINDS for seed in range(5)]
    assert sum(found) <= 2


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 25), st.integers(1, 12)),
        elements=st.sampled_from([np.nan, 0.0, -1.0, 1.0, 2.0, 3.5, 1e6]),
    ),
    st.sampled_from(["", "mm", "degC"]),
)
def test_any_data_can_be_screened_without_a_warning(values, units):
    values[0, 0], n = 1.0, values.shape[1]
    data = make_dataset(values, x=np.arange(n) // 2, y=np.zeros(n), units=units)
    checks = mx.screen(data.assign(height=("station", values[-1])))
    assert checks["suspect"].dtype == bool and list(checks.index) == list(data["station"])


def test_the_statistics_of_records_with_gaps():
    values = made_up("heat", 5)["maxima"].to_numpy()
    shares = [0.0, 0.3, 1.0]
    np.testing.assert_allclose(
        statistics.quantile(values, shares), np.nanquantile(values, shares, axis=0)
    )
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    np.testing.assert_allclose(
        statistics.plotting_positions(values), (ranks - 0.5) / np.isfinite(values).sum(axis=0)
    )
    np.testing.assert_allclose(
        statistics.normal_scores(values, offset=0.0),
        stats.norm.ppf(ranks / (np.isfinite(values).sum(axis=0) + 1)),
    )
    moments = stats.lmoment(values, [2, 3, 4], axis=0, nan_policy="omit")
    np.testing.assert_allclose(statistics.l_moments(values), moments, atol=1e-10)
