"""Which station columns "levels" uses, and what happens at points that lack them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.data.geometry import positions
from pymc_maxid.geo.interpolation import Interpolation
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.model.formulas import Design
from pymc_maxid.model.presets.choosing import choose_margins
from pymc_maxid.report.results import Results
from tests.networks import made_up, storms_by_duration
from tests.support import assert_covers, assert_mean, fit_at, levels_fit, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]


def chosen(data, **given):
    return choose_margins(data, given, None)[0].mu


def hills(places):
    return 1000 + 600 * np.sin(places["x"] / 30) + 300 * np.cos(places["y"] / 25)


@pytest.fixture
def rivers():
    return made_up("rivers", 40)


@pytest.fixture
def hilly():
    """A fit whose location is 50 + elevation / 100, in every draw, with a trend."""
    data = made_up("heat", 40)
    data = data.assign(elevation=hills(data))
    model = mx.build_model(data, "independent", margins="constant", mu="elevation", trend="year")
    level = 50 + float(data["elevation"].mean()) / 100
    slopes = {"mu_station_slopes": np.array([0.01]), "mu_year_slopes": np.array([0.1])}
    return fit_at(data, model, {"mu": level, "log_sigma": -20.0, "xi": 0.0} | slopes, draws=70)


def test_an_ungauged_river_gets_the_flow_of_its_area(rivers):
    truth = rivers.attrs.pop("truth")
    fit = levels_fit(rivers.isel(station=slice(5, None)), draws=100)
    assert "mu='log(area)'" in repr(fit) and "covariate" not in dict(fit.convergence.alarms)
    right = stats.genextreme.median(-0.25, truth["mu"], truth["sigma"])[:5]
    assert_covers(np.log(fit.return_level(2, rivers.isel(station=slice(5)))), np.log(right), 0.3)
    with pytest.raises(ValueError, match=r"Give them a column 'area'.*not smooth"):
        fit.return_level(2, [[50.0, 50.0]])
    grid, why = Results(fit).map_points
    assert grid is None and "'area'" in why


def test_the_users_formula_wins_and_a_trend_is_added(rivers):
    def terms(**options):
        coords = mx.build_model(rivers, "levels", **options).coords
        return [term for name in coords if name.endswith("_term") for term in coords[name]]

    assert terms(trend="year") == ["log(area)", "year"]
    assert terms(mu="1", trend="year") == ["year"] and terms(mu="1") == []
    assert chosen(rivers, mu="x") == "x" and chosen(rivers, margins="constant") is None


@pytest.mark.parametrize("kind", ["rain", "heat", "rivers"])
def test_what_is_computed_from_the_records_is_never_used(kind):
    data = made_up(kind, 40).drop_vars("area")
    values = data["maxima"]
    # Higher stations were opened later.
    order = stats.rankdata(values.mean("year"))
    values = data["maxima"] = values.where(np.arange(50)[:, None] >= order // 2)
    columns = {
        "a": values.mean("year") / 35.3,
        "b": values.max("year"),
        "c": np.log(values.median("year")),
        "d": values.mean("year") + 3.14 * values.std("year"),
        "e": values.count("year"),
        "f": ("station", order),
    }
    assert chosen(data.assign(columns)) is None
    assert chosen(data.assign(g=values.median("year").round()).isel(station=slice(10))) is None


@pytest.mark.parametrize("name", ["true_mu", "gauge_id", "Q100", "mean_flow", "level_100yr"])
def test_a_name_can_rule_a_column_out(rivers, name):
    assert chosen(rivers.rename(area=name)) is None


def test_noise_is_seldom_used():
    picks = 0
    for seed in range(20):
        data = made_up("rain", 25, seed)
        wave = np.sin(data["x"] / 20 + seed) + np.cos(data["y"] / 20)
        picks += chosen(data.assign(wave=wave)) is not None
    assert picks <= 1


def test_awkward_columns(rivers):
    area = rivers["area"]
    assert chosen(rivers.rename(area="mean slope")) == "log(`mean slope`)"
    assert chosen(rivers.assign(acres=247 * area)) in ("log(area)", "log(acres)")
    assert chosen(rivers.assign(area=area.where(area > area.min(), 0))).startswith("asinh(area /")
    assert chosen(rivers.isel(station=slice(8))) == "log(area)"
    assert chosen(rivers.isel(station=slice(3))) is None
    wet = np.random.default_rng(1).normal(size=40)
    both = rivers.assign(maxima=rivers["maxima"] * np.exp(0.5 * wet), wet=("station", wet))
    assert chosen(both) == "log(area) + wet"


def test_a_column_with_gaps(rivers):
    rivers["area"][:2] = np.nan
    margins, reasons = choose_margins(rivers, {}, None)
    assert margins.mu == "log(filled(area))" and "2 gap(s)" in reasons[-1]
    design, sites = Design(margins.mu, rivers), as_sites(rivers, rivers)
    np.testing.assert_equal(design.columns(sites, [2000]), design.columns(None, [2000]))
    with pytest.raises(ValueError, match="missing for 2"):
        design.columns(sites.assign_coords(x=sites["x"] + 1), [2000])
    with pytest.raises(ValueError, match=r"filled\(area\)"):
        Design("log(area)", rivers)


def test_durations():
    data = storms_by_duration()[0]
    height = np.random.default_rng(1).uniform(0, 900, 16)
    data = data.assign(height=("station", height))
    data["maxima"] = data["maxima"] * np.exp(1e-3 * data["height"])
    assert chosen(data) == "height"

    def slopes(**options):
        coords = mx.build_model(data, "levels", **options).coords
        return {name: terms for name, terms in coords.items() if name.endswith("_term")}

    with_trend = slopes(mu="height", trend="year")
    assert with_trend["log_mu_long_station_slopes_term"] == ("height",)
    assert slopes(mu="height + year") == with_trend
    crossed = {"log_mu_year_slopes_term": ("year", "height:year")}
    assert slopes(mu="height * year") == with_trend | crossed


def test_a_smooth_column_is_interpolated(hilly):
    def elevation(points, seed=1, year=1990):
        level = hilly.return_level(2, points, year=year, random_seed=seed)[0]
        return 100 * (level - 50 - 0.1 * (level["year"] if np.ndim(year) else year) + 198.95)

    data = hilly.data
    points = pd.DataFrame(
        [(60, 70), (60, 70), positions(data)[3, :2], (90, 40)], columns=["x", "y"]
    )
    drawn = elevation(points)
    assert_covers(drawn.expand_dims("chain")[..., [0, 3]], hills(points).to_numpy()[[0, 3]], 300)
    assert drawn[:, 0].std() > 10 and (drawn[:, 0] == drawn[:, 1]).all()
    np.testing.assert_allclose(drawn[:, 2], data["elevation"].item(3), rtol=1e-6)
    assert drawn.equals(elevation(points)) and not drawn.equals(elevation(points, seed=2))
    np.testing.assert_allclose(elevation(points, year=range(1950, 2100))[:, -1], drawn)
    partly = elevation(points.assign(elevation=[np.nan, np.nan, 5, 1234]))
    np.testing.assert_allclose(partly[:, 2:], np.tile([5, 1234], (70, 1)), rtol=1e-5)
    assert hilly._posterior.interpolated(as_sites(points, data)) == ["elevation"]
    assert not hilly._posterior.interpolated(as_sites(data, data))
    assert Results(hilly).map_points[0] is not None


def test_codes_of_regions_are_not_interpolated(hilly):
    data = hilly.data.assign(belt=hilly.data["x"] // 30)
    for formula in ("C(belt)", "I(belt == 2)"):
        with pytest.raises(ValueError, match="these points lack"):
            Design(formula, data).columns(mx.make_grid(data, n_points=4), [2000])


def test_interpolation_has_the_right_spread():
    covered = []
    for seed in range(12):
        data = made_up("rain", 100, seed, reach=150.0)
        places, values = positions(data), np.exp(data.attrs["truth"]["mu"] / 5)
        draw, rng = (
            Interpolation(places[20:], values[20:]).at(places[:20]),
            np.random.default_rng(0),
        )
        low, high = np.quantile([draw(rng) for _ in range(100)], [0.1, 0.9], axis=0)
        covered.append(np.mean((low < values[:20]) & (values[:20] < high)))
    assert_mean(covered, 0.8)
