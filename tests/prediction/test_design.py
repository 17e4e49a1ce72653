"""Design tables, lifetime risks and units, on fits whose margins are known."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import pymc_maxid as mx
from pymc_maxid.cli import main
from tests.networks import MINUTES, fit_of_storms, made_up, true_fit
from tests.support import fit_at, network, short_chains

pytestmark = short_chains
RAIN, LIFE = stats.genextreme(-0.1, 50, 10), range(2026, 2076)
POINTS = (
    made_up(n=8)[["x", "y"]]
    .to_dataframe()[:2]
    .assign(name=["=1+1", "<b>Mill"])
    .reset_index(drop=True)
)


def known(data=None, **margins):
    data = made_up(n=8).assign_coords(duration=30.0) if data is None else data
    return true_fit(data, **{"mu": 50.0, "sigma": 10.0, "xi": 0.1} | margins)


@pytest.mark.parametrize(
    ("options", "factor", "units"),
    [
        ({}, 1, "mm"),
        ({"units": "in"}, 1 / 25.4, "in"),
        ({"intensity": True}, 2, "mm/h"),
        ({"intensity": True, "units": "in"}, 2 / 25.4, "in/h"),
        ({"units": "l/(s ha)"}, 1e4 / 1800, "l/(s ha)"),
    ],
)
def test_a_table_of_one_duration(options, factor, units):
    table = known().design_table(POINTS, **options)
    frame = table.to_dataframe()
    assert list(frame.columns) == [2, 5, 10, 25, 50, 100, 200, 500, 1000]
    np.testing.assert_allclose(
        frame.loc["<b>Mill", 30.0, "estimate"], factor * RAIN.isf(1 / frame.columns)
    )
    assert f"({units}), with 95% intervals" in table.heading and "30 min" in repr(table)


def test_a_partial_duration_series_counts_every_storm():
    table = known().design_table(POINTS, period=[0.5, 1, 2], series="partial").to_dataframe()
    np.testing.assert_allclose(-RAIN.logcdf(table.loc["=1+1", 30.0, "estimate"]), [2, 1, 0.5])


def test_daily_data_say_so_and_unknown_ones_get_no_intensity():
    daily = known(made_up(n=8).assign_attrs(interval="calendar day"))
    assert "calendar day" in daily.return_level(100).attrs["long_name"]
    table = daily.design_table(POINTS, intensity=True, interval_factor=1)
    assert "calendar day" in repr(table) and "No factor was applied" in repr(table)
    assert table.to_dataframe().iloc[0, 0] == pytest.approx(RAIN.median() / 24)
    for options, words in [
        ({"intensity": True}, "do not state"),
        ({"duration": 60}, "states no duration"),
        ({"units": "degC"}, "same kind"),
        ({"period": [1]}, "above 1"),
    ]:
        with pytest.raises(ValueError, match=words):
            known(made_up(n=8)).design_table(POINTS, **options)


def test_fixed_intervals_are_allowed_for_once():
    hourly = made_up(n=8).assign_coords(duration=60.0, reading_step=("station", [60.0] * 8))
    daily = made_up(n=8).assign_attrs(interval="calendar day")
    applied = daily.assign(applied_daily_factor=("station", [1.13] * 8))
    for data, asked, factor in [
        (hourly, None, 8 / 7),
        (hourly, False, 1),
        (daily, None, 8 / 7),
        (daily, 1.13, 1.13),
        (applied, None, 1),
        (daily.assign_attrs(units="degC"), None, 1),
    ]:
        table = known(data).design_table(POINTS, interval_factor=asked)
        assert table.to_dataframe().iloc[0, 0] == pytest.approx(factor * RAIN.median())
        assert (f"times {factor:.4g}" in repr(table)) == table.is_corrected == (factor > 1)
    for data, asked, words in [(applied, 1.13, "twice"), (daily, 13, "from 1 to 2")]:
        with pytest.raises(ValueError, match=words):
            known(data).design_table(POINTS, interval_factor=asked)


def test_a_corrected_depth_never_falls_with_the_duration():
    fit = fit_of_storms(power=0.02)
    fit.data.coords["reading_step"] = "station", np.full(16, 10.0)
    plain = fit.design_table(period=100, interval_factor=1).summary["median"][0, :, 0]
    assert (np.diff(plain / (1 - 10 / (8 * MINUTES))) < 0).any()
    table = fit.design_table(period=100)
    depths = table.summary["median"][0, :, 0]
    assert (np.diff(depths) >= 0).all() and depths[0] == pytest.approx(plain[0] * 8 / 7)
    assert fit.design_table(period=100, duration=60).summary["median"][0, 0, 0] == depths[1]
    assert "held level" in repr(table)


@pytest.mark.parametrize(
    ("options", "factor", "heading"),
    [
        ({}, 1, "Intensity (mm/h)"),
        ({"intensity": True}, 1, "Intensity (mm/h)"),
        ({"units": "mm"}, 0.5, "Depth (mm)"),
        ({"units": "in", "intensity": True}, 1 / 25.4, "Intensity (in/h)"),
    ],
)
def test_a_table_of_rates(options, factor, heading):
    fit = known(made_up(n=8).assign_coords(duration=30.0).assign_attrs(units="mm/h"))
    table = fit.design_table(POINTS, **options)
    assert table.heading.startswith(heading)
    assert table.to_dataframe().iloc[0, 0] == pytest.approx(factor * RAIN.median())
    np.testing.assert_allclose(fit.to_units("mm").return_level(2), RAIN.median() / 2)


def test_the_files_of_a_table_keep_text_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    known().save("fit.nc")
    POINTS.to_csv("points.csv", index=False)
    words = ["table", "fit.nc", "--at", "points.csv", "--prob", "0.9", "--to-units", "in", "--out"]
    assert main([*words, "t.csv", "--plot", "t.png"]) == main([*words, "t.xlsx"]) == 0
    assert main([*words, "t.xlsx"]) == 1 and "--overwrite" in capsys.readouterr().err
    rows, book = pd.read_csv("t.csv"), openpyxl.load_workbook("t.xlsx")
    assert rows["name"][0] == "'=1+1" and set(zip(rows["prob"], rows["units"], strict=True)) == {
        (0.9, "in")
    }
    np.testing.assert_allclose(rows["100-year"], RAIN.ppf(0.99) / 25.4, rtol=1e-4)
    assert (book["Table"]["B2"].value, book["Table"]["B2"].data_type) == ("=1+1", "s")
    assert "90% intervals" in book["Notes"]["A2"].value
    assert "<b>" not in known().design_table(POINTS)._repr_html_()


@pytest.mark.parametrize(("kind", "sign"), [("heat", 1), ("cold", -1)])
def test_a_fit_in_other_units_keeps_every_label_true(kind, sign, tmp_path):
    fit = true_fit(made_up(kind, n=8))
    fit.to_units("degC").save(tmp_path / "fit.nc")
    celsius = mx.load(tmp_path / "fit.nc")
    levels = celsius.return_level(50)
    np.testing.assert_allclose(levels, (fit.return_level(50) - 32) / 1.8)
    np.testing.assert_allclose(
        sign * celsius.data["maxima"], (sign * fit.data["maxima"] - 32) / 1.8, atol=1e-6
    )
    np.testing.assert_allclose(celsius.return_period(levels.values[0, 0]), 50)
    mx.export(levels, tmp_path / "levels.csv")
    rows = pd.read_csv(tmp_path / "levels.csv")
    assert set(rows["units"]) == {"degC"} and set(rows["prob"]) == {0.95}


def test_lifetime_risk_and_level_without_a_trend():
    fit = known()
    np.testing.assert_allclose(fit.lifetime_risk(140.0, years=LIFE), 1 - RAIN.cdf(140) ** 50)
    level = fit.design_life_level(0.1, years=LIFE)
    assert level.dims == ("chain", "draw", "site")
    np.testing.assert_allclose([level[0, 0], level["at_mean_risk"]], RAIN.ppf(0.9 ** (1 / 50)))
    for years, words in [([2026, 2075], "first and the last"), (50, "each year"), ([1, 1], "once")]:
        with pytest.raises(ValueError, match=words):
            fit.lifetime_risk(140.0, years=years)


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(("extreme", "sign"), [("maxima", 1), ("minima", -1)])
def test_lifetimes_and_lists_of_years_under_a_trend(extreme, sign, tmp_path, capsys):
    data = network("M4")[0].isel(station=[2, 3]).assign_attrs(extreme=extreme)
    model = mx.build_model(data, "independent", margins="constant", trend="year")
    values = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1, "mu_year_slopes": np.array([0.3])}
    fit = fit_at(data, model, values, draws=2)
    yearly = stats.genextreme(-0.1, 50 + 0.3 * (np.array(LIFE) - 2000.5), 10)
    risk = fit.lifetime_risk(sign * 140.0, years=LIFE)
    np.testing.assert_allclose(risk, 1 - yearly.cdf(140).prod())
    level = sign * optimize.brentq(lambda x: yearly.cdf(x).prod() - 0.9, 50, 500)
    np.testing.assert_allclose(fit.design_life_level(0.1, years=LIFE), level)
    both = fit.return_level(100, year=[2026, 2027])
    assert both.dims == ("chain", "draw", "year", "site")
    np.testing.assert_allclose(both[0, 0, :, 0], sign * yearly.ppf(0.99)[:2])
    with pytest.raises(ValueError, match="for one year"):
        fit.exceedance_probability(year=[2026, 2027])

    fit.save(tmp_path / "fit.nc")
    words = ["lifetime", str(tmp_path / "fit.nc"), "--years", "2026:2075", "--risk", "0.1"]
    assert main([*words, "--to-units", "cm", "--out", str(tmp_path / "life.csv")]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "life.csv")["at_mean_risk"], level / 10)
    assert "Design to at_mean_risk" in capsys.readouterr().out


def test_the_level_to_design_to_has_the_mean_risk():
    fit = known(draws=400)
    shapes = stats.norm(0.1, 0.08).ppf((np.arange(400) + 0.5) / 400)
    fit._posterior.draws["xi"] = xr.DataArray(shapes[None], dims=("chain", "draw"))
    level = fit.design_life_level(0.1, POINTS, years=LIFE)
    design = float(level["at_mean_risk"][0])
    assert np.mean(1 - stats.genextreme(-shapes, 50, 10).cdf(design) ** 50) == pytest.approx(
        0.1, rel=0.01
    )
    assert design > 1.05 * level.median()
