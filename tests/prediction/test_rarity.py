"""Return periods and their changes, against SciPy's GEV."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.cli import main
from pymc_maxid.prediction.summary import CAN_BE_INFINITE
from tests.networks import with_idle_copula
from tests.support import fit_at, network, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("interpreted")]
SLOPE = 4.0  # of mu, for each degree of warming


@cache
def warming_fit(xi, extreme="maxima"):
    data = network("M4")[0].isel(station=[2, 3, 4]).assign_attrs(extreme=extreme)
    data["warming"] = (data["year"] - 2000.5) / 20  # averages 0, so centring changes nothing
    model = mx.build_model(data, "independent", margins="constant", mu="warming")
    values = {"mu": 50.0, "log_sigma": np.log(10), "xi": xi, "mu_year_slopes": np.array([SLOPE])}
    return with_idle_copula(fit_at(data, model, values, draws=2))


def gev(xi, warming):
    return stats.genextreme(-xi, 50 + SLOPE * warming, 10)


@pytest.mark.parametrize(
    "question", ["return_level", "return_period", "exceedance_probability", "areal_return_level"]
)
def test_a_changing_answer_names_its_climate(question):
    ask = getattr(warming_fit(0.2), question)
    assert ask(10, year=1990).long_name.endswith(", year = 1990")
    assert ask(10, covariates={"warming": 1.5}).long_name.endswith(", warming = 1.5")


@settings(max_examples=12)
@given(st.sampled_from([-0.25, 0.0, 0.2]), st.floats(10, 200), st.floats(-1, 1), st.floats(-1, 3))
def test_periods_ratios_and_changes_match_scipy(xi, value, before, after):
    fit, old, new = warming_fit(xi), gev(xi, before), gev(xi, after)
    climates = {"before": {"warming": before}, "after": {"warming": after}}
    with np.errstate(divide="ignore", invalid="ignore"):
        period, ratio = 1 / new.sf(value), new.sf(value) / old.sf(value)
        of_level = 0.02 / old.sf(new.isf(0.02))
    np.testing.assert_allclose(fit.return_period(value, covariates=climates["after"]), period)
    np.testing.assert_allclose(fit.probability_ratio(value, **climates), ratio, rtol=1e-6)
    np.testing.assert_allclose(fit.probability_ratio(period=50, **climates), of_level, rtol=1e-6)
    change = SLOPE * (after - before)
    np.testing.assert_allclose(fit.level_change(50, **climates), change, atol=1e-9)
    percent = fit.level_change(50, relative=True, **climates)
    np.testing.assert_allclose(percent, 100 * change / old.isf(0.02), atol=1e-9)


def test_minima_are_judged_by_falling_below_the_value():
    fit, years = warming_fit(0.0, "minima"), {"before": 1981, "after": 2020}
    old, new = (stats.gumbel_l(-50 - SLOPE * w, 10) for w in (-0.975, 0.975))
    np.testing.assert_allclose(fit.return_period(-80, year=2020), 1 / new.cdf(-80))
    np.testing.assert_allclose(fit.probability_ratio(-80, **years), new.cdf(-80) / old.cdf(-80))
    np.testing.assert_allclose(fit.level_change(10, **years), new.ppf(0.1) - old.ppf(0.1))
    with pytest.raises(ValueError, match="holds negated"):
        fit.return_period(fit.data["maxima"].sel(year=2020), year=2020)


def test_a_period_is_the_inverse_of_a_level_in_every_family(any_fit):
    points = network("M4")[1]
    levels = any_fit.return_level(37, points, draws=2)[0, 0]
    np.testing.assert_allclose(any_fit.return_period(levels, points, draws=2)[0, 0], 37)


def test_a_years_field_keeps_what_was_seen_and_draws_the_rest(any_fit):
    maxima = any_fit.data["maxima"]
    year = int(maxima.isnull().sum("station").idxmax())
    seen, periods = maxima.sel(year=year), any_fit.return_period(year=year, draws=4)
    shuffled = any_fit.return_period(seen.to_series().iloc[::-1], draws=4)
    assert (periods >= 1).all() and (shuffled.isnull().values == seen.isnull().values).all()
    np.testing.assert_allclose(periods.where(shuffled.notnull()), shuffled)

    same = {"at": network("M4")[1], "year": year, "draws": 2, "random_seed": 3}
    judged = any_fit.return_period(any_fit.predict(**same)[0, 0], **same)
    np.testing.assert_allclose(any_fit.return_period(**same)[0, 0], judged[0, 0])


@given(st.lists(st.sampled_from([0.0, 1.0, 2.5, 70.0, np.inf, np.nan]), min_size=1, max_size=50))
def test_summaries_count_infinite_and_undefined_draws(values):
    summary = mx.summarize(
        xr.DataArray([values], dims=("chain", "draw"), attrs=CAN_BE_INFINITE), 0.5
    )
    defined = [value for value in values if not np.isnan(value)] or [np.nan]
    expected = np.quantile(defined, [0.25, 0.5, 0.75], method="inverted_cdf")
    np.testing.assert_array_equal([summary[n] for n in ("lower", "median", "upper")], expected)
    assert summary["infinite"] == values.count(np.inf) / len(values)
    assert summary["undefined"] == np.isnan(values).mean()


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("return_period", {}, "Give the values"),
        ("return_period", {"values": 80}, "change over time"),
        ("return_period", {"year": 1900}, "no year 1900"),
        ("return_period", {"values": [1, 2], "year": 2000}, "each of the 3 sites"),
        ("return_period", {"values": pd.Series([1, 2, 3]), "year": 2000}, "Relabel"),
        ("return_period", {"values": "high", "year": 2000}, "must be numbers"),
        (
            "return_period",
            {"values": xr.DataArray(3, attrs={"units": "in"}), "year": 2000},
            "in mm",
        ),
        ("probability_ratio", {"before": 1990, "after": 2000}, "either"),
        ("level_change", {"before": 0.5, "after": 1.2}, "not a year"),
        ("level_change", {"before": 1990, "after": 2050}, "pass covariates"),
    ],
)
def test_bad_questions(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(warming_fit(0.0), method)(**arguments)


def test_doubtful_questions(m4_fit):
    with pytest.raises(ValueError, match="same in every year"):
        m4_fit.level_change(before=1990, after=2000)
    with pytest.warns(mx.DataWarning, match="-9999 lies far outside"):
        m4_fit.return_period(-9999, draws=2)
    with pytest.warns(mx.DataWarning, match="too rare for this simulation"):
        warming_fit(0.0).exceedance_probability(400, share="all", year=2000, n_years=2000)


def test_the_commands_give_the_same_answers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    warming_fit(0.2).save("fit.nc")
    (tmp_path / "storm.csv").write_text("id,lon,lat,rain_mm,snow_in\n007,8,46.5,90,2\n")
    old, new = gev(0.2, -0.975), gev(0.2, 2.0)

    def answer(line):
        assert main(f"{line} --out answer.csv --overwrite fit.nc".split()) == 0
        return pd.read_csv("answer.csv", dtype={"site": str})

    storm = answer("rarity --year 1981 --at storm.csv --column rain_mm").iloc[0]
    assert storm["median"] == pytest.approx(1 / old.sf(90))
    assert (storm["site"], storm["units"], storm["converged"]) == ("007", "years", False)
    seen = warming_fit(0.2).data["maxima"].sel(year=1981)
    periods = answer("rarity --field 1981")["median"][seen.notnull().values]
    np.testing.assert_allclose(periods, 1 / old.sf(seen.dropna("station")))
    change = "change --before 1981 --after warming=2"
    ratio = answer(f"{change} --value 90").iloc[0]
    assert ratio["median"] == pytest.approx(new.sf(90) / old.sf(90))
    assert (ratio["before"], ratio["after"]) == ("year = 1981", "warming = 2.0")
    assert answer(f"{change} --measure level")["mean"][0] == pytest.approx(SLOPE * 2.975)

    risks = answer("risk --period 5 --share any all --areal max --year 1981 --n-years 20000")
    expected = np.array([1 - 0.8**3, 0.2**3, old.ppf(0.8 ** (1 / 3))])
    # Two draws of 20,000 years. A quantile's error is that of its probability over the density.
    chances = np.array([*expected[:2], 0.2])
    density = 3 * 0.8 ** (2 / 3) * old.pdf(expected[2])
    error = np.sqrt(chances * (1 - chances) / 40_000) / [1, 1, density]
    assert (np.abs(risks["mean"] - expected) < 4 * error).all()
    printed = capsys.readouterr().out
    assert "(NOT CONVERGED)\n  5-year: mean 0.4" in printed
    # The data do not come from this model, and fail its check of joint years.
    caution = warming_fit(0.2)._record.caution(False)
    assert "risk too low" in caution and risks["caution"][0] == caution and caution in printed

    for line, message in (
        ("rarity --year 1981 --at storm.csv --column snow_in", "values are in in"),
        ("rarity --year 1981 --at storm.csv --column hail", "no column 'hail'"),
        (f"{change} --measure level --value 90", "for a --period"),
        ("risk --year 1981", "end the name in .csv"),
        ("predict --year 1981", "regular grid"),
    ):
        out = "new.tif" if line.startswith(("risk", "predict")) else "new.csv"
        assert main(f"{line} fit.nc --out {out}".split()) == 1
        assert message in capsys.readouterr().err
