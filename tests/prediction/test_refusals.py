"""Questions that a fit cannot answer, and counts in any spelling."""

import numpy as np
import pytest
import shapely

import pymc_maxid as mx
from pymc_maxid.cli import main
from tests.networks import made_up, true_fit
from tests.support import fit_at, network, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("interpreted")]


def test_joint_questions_need_a_model_of_dependence(levels, tmp_path, capsys):
    points, basin = network("M4")[1], shapely.box(7.6, 46.3, 8.2, 46.7)
    for ask in (
        levels.exceedance_probability,
        levels.year_table,
        levels.predict,
        levels.impute,
        lambda: levels.areal_return_level(within=basin),
        lambda: levels.predict(points, year=2000),
        lambda: levels.return_period(at=points, year=2000),
    ):
        with pytest.raises(ValueError, match='"risk"'):
            ask()
    levels.save(path := tmp_path / "fit.nc")
    assert main(["risk", str(path)]) == 1 and "--model risk" in capsys.readouterr().err


def test_one_site_is_no_joint_question_and_gaps_are_not_guessed():
    fit = true_fit(data := made_up(n=8))
    risk = fit.exceedance_probability(5, data.isel(station=[0]), n_years=1e4, draws=2.0)
    assert float(risk.mean()) == pytest.approx(0.2, abs=4 * np.sqrt(0.2 * 0.8 / 20_000))
    assert risk.attrs["caution"] == ""
    year = int(data["maxima"].isnull().sum("station").idxmax())
    gaps = data["maxima"].sel(year=year).isnull()
    np.testing.assert_array_equal(fit.return_period(year=year)[0, 0].isnull(), gaps)


def test_counts_may_be_whole_floats(m4_fit):
    assert m4_fit.predict(n_years=1e1, draws=2.0).sizes["replicate"] == 10
    assert len(m4_fit.year_table(n_years=1e2, draws=2)) == 100
    for ask in (m4_fit.predict, m4_fit.exceedance_probability):
        for count in (2500.5, 0, np.inf, "many"):
            with pytest.raises(ValueError, match="whole number"):
                ask(n_years=count)


@pytest.mark.parametrize("last", [10**9, 10**12, 10**30])
def test_too_many_years_are_refused_at_once(last):
    fit, years = true_fit(made_up(n=8)), range(2026, last)
    for ask in (fit.lifetime_risk, fit.design_life_level):
        with pytest.raises(ValueError, match="10,000"):
            ask(0.1, years=years)
    with pytest.raises(ValueError, match="10,000"):
        fit.return_level(year=years)


@pytest.mark.parametrize(
    ("units", "name", "shift", "why"),
    [
        *[(unit, "", 0, "temperatures") for unit in ("degC", "°F", "K")],
        *[("", name, 0, "temperatures") for name in ("tmax", "summer_TXx", "heat index")],
        ("m", "sea_level", 0, "datum"),
        ("m", "", -50, "negative"),
        ("", "", 200, "state no units"),
        ("mm", "rain at Tempe", 0, ""),
        ("cfs", "flow by the temple", 0, ""),
        ("", "", 0, ""),
    ],
)
def test_a_change_in_percent_needs_a_true_zero(units, name, shift, why):
    data = network("M4")[0].isel(station=[2, 3]).assign_attrs(units=units, long_name=name)
    data["maxima"] = data["maxima"] + shift
    model = mx.build_model(data, "independent", margins="constant", trend="year")
    fit = fit_at(data, model, {"mu": 50.0 + shift, "mu_year_slopes": np.array([0.1])}, draws=2)
    np.testing.assert_allclose(fit.level_change(before=1990, after=2000), 1.0)
    if why:
        with pytest.raises(ValueError, match=f"{why}.*--measure level"):
            fit.level_change(before=1990, after=2000, relative=True)
    else:
        assert (fit.level_change(before=1990, after=2000, relative=True) > 0).all()
