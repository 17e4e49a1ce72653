"""The preset "levels" and the margins' options, on networks that simpler margins get wrong."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.model.blocks.shape import _skewness_without_each, expected_variance
from pymc_maxid.model.presets.choosing import choose_margins
from tests.support import assert_covers, levels_fit, network, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]
PLACES = np.random.default_rng(1).uniform(0, 150, (25, 2))


def made(mu=50.0, sigma=12.0, xi=0.1, years=40, shared=0.3):
    """25 stations whose years have this `shared` part, and their true 100-year levels."""
    rng, margins = np.random.default_rng(2), stats.genextreme(-xi, mu + np.zeros(25), sigma)
    z = np.sqrt(shared) * rng.normal(size=(years, 1))
    z = z + np.sqrt(1 - shared) * rng.normal(size=(years, 25))
    data = mx.simulate("independent", PLACES, years)[["maxima"]]
    return data.copy(data={"maxima": margins.ppf(stats.norm.cdf(z))}), margins.ppf(0.99)


@pytest.mark.parametrize(
    ("change", "link"),
    [
        (lambda data: data, "log"),
        (lambda data: data.assign_attrs(units="°F"), "identity"),
        (lambda data: data.assign_attrs(long_name="tasmax"), "identity"),
        (lambda data: data.assign(maxima=data["maxima"] + 273), "identity"),
        (lambda data: data.assign(maxima=data["maxima"] - 45), "identity"),
        (
            lambda data: data.assign(maxima=-data["maxima"]).assign_attrs(extreme="minima"),
            "identity",
        ),
    ],
)
def test_only_positive_amounts_get_the_log_link(change, link):
    margins, reasons = choose_margins(change(made()[0]), {}, None)
    assert margins.link == link and reasons[0].startswith(f"link={link!r}: ")


def test_it_says_what_it_chose_and_released_presets_choose_nothing(levels):
    assert all(reason in repr(levels) for reason in levels.settings["chosen"])
    assert len(levels.settings["chosen"]) == 3
    names = {rv.name for rv in mx.build_model(levels.data, "independent").free_RVs}
    assert {"mu", "log_sigma", "xi"} < names and not any("local" in name for name in names)


def test_a_summit_keeps_its_own_level_and_leaves_its_neighbours_theirs():
    size = np.r_[2.0, np.ones(24)]
    data, truth = made(50 * size, 12 * size)
    fit = levels_fit(data)
    assert_covers(fit.return_level(100), truth, 0.2 * truth)
    near = data.isel(station=[0])
    near = fit.return_level(
        2, at=near.assign_coords(x=near["x"] + 5 * np.ptp(data["x"].values) / 150)
    )
    assert near.median() < 1.15 * fit.return_level(2).isel(site=slice(1, None)).median()
    assert near.std() > fit.return_level(2).isel(site=1).std()


@pytest.mark.parametrize("model", ["levels", "independent"])
@pytest.mark.parametrize(
    "size", [np.logspace(0, 4, 25), np.r_[1 / 25.4, np.ones(24)]], ids=["sizes", "inches"]
)
def test_no_draw_is_wild(size, model):
    data, truth = made(50 * size, 12 * size)
    fit = levels_fit(data, model, sampler="laplace", keep_suspects=True)
    assert_covers(draws := fit.return_level(100), truth, 0.4 * truth)
    assert (draws / draws.median(("chain", "draw"))).max() < 5


def test_five_years_give_wider_intervals_than_forty():
    data = made()[0]
    short, whole = (levels_fit(d).return_level(100) for d in (data.isel(year=slice(5)), data))
    assert short.std(("chain", "draw")).mean() > 2 * whole.std(("chain", "draw")).mean()


def test_five_years_with_one_far_above_the_rest_do_not_run_away():
    data = made(years=5, shared=0.0)[0]
    data["maxima"] *= np.array([2.3, 1.2, 1.0, 0.8, 1.0])[:, None]
    levels = levels_fit(data, "independent", sampler="laplace", margins_first=True).return_level(2)
    low, high = data["maxima"].mean("station").quantile([0, 1])
    assert low < levels.median() < high


def test_an_uncertain_level_is_not_called_too_high():
    """Ten mild years, whose own resampling cannot reach the level that the fit allows for."""
    data = made(years=10, xi=-0.1, shared=0.7)[0]
    check = levels_fit(data).convergence.level_check
    assert check.observed_band[1] < check.fitted and check.agrees
    assert check.outcome == "unsettled" and "agree" not in check.headline


def test_a_modelled_trend_acts_in_proportion_and_is_no_dependence():
    flat = made(shared=0.0)[0]
    rising = flat.assign(maxima=flat["maxima"] * np.exp(0.02 * np.arange(40))[:, None])
    fits = [levels_fit(data, trend="year") for data in (flat, rising)]
    slopes = [fit.idata.posterior["log_mu_year_slopes"] for fit in fits]
    assert_covers(slopes[1], 0.02, 0.002)
    # Counted as dependence, the trend would make the design effect about 12.
    sds = [fit.idata.posterior["xi"].mean("station").std() for fit in fits]
    assert sds[1] < 1.5 * sds[0]


def test_the_shape_varies_only_if_the_data_ask():
    east = PLACES[:, 0] / 150
    spans = []
    for xi in (0.1, -0.2 + 0.5 * east):
        data, truth = made(xi=xi, years=100)
        fit = levels_fit(data)
        assert_covers(fit.return_level(100), truth, 0.2 * truth)
        spans.append(np.polyfit(east, fit.idata.posterior["xi"].mean(("chain", "draw")), 1)[0])
    assert abs(spans[0]) < 0.1 and spans[1] > 0.35


def test_one_storm_over_a_region_is_weak_evidence_of_its_tail():
    """The same large values, in one year and then spread over many."""
    values, west = made(shared=0.0)[0]["maxima"].values, np.flatnonzero(PLACES[:, 0] < 60)
    once, often = values.copy(), values.copy()
    once[0, west] = often[np.arange(len(west)), west] = 400.0
    assert expected_variance(once, PLACES, 100.0) < expected_variance(often, PLACES, 100.0) / 3


def test_skewness_without_each_year_is_scipys():
    values = np.random.default_rng(1).gumbel(size=(12, 2))
    values[3, 1] = np.nan
    for (year, station), ours in np.ndenumerate(_skewness_without_each(values)):
        rest = np.delete(values[:, station], year)
        expected = stats.lmoment(rest[np.isfinite(rest)], 3) + 0 * values[year, station]
        np.testing.assert_allclose(ours, expected)


@pytest.mark.parametrize(
    "options",
    [
        {"xi": "gp", "covariance": "matern52", "log_sigma": "elevation"},
        {"priors": {"xi": 0.1, "mu_length_scale": pm.Gamma.dist(4, 0.04)}},
        {"margins": "constant", "mu": "lon", "priors": {"xi": pm.Uniform.dist(-0.5, 0.5)}},
    ],
    ids=["fields", "fixed", "constant"],
)
def test_it_takes_the_options_of_independent(options):
    train, test = network("gev-gp")
    fit = levels_fit(train, **options)
    truth = stats.genextreme(-train["true_xi"], 50 + 4 * (test["lon"] - 8), 10).ppf(0.99)
    assert_covers(fit.return_level(100, at=test), truth, 25)
    assert fit.convergence.status == "approximate"


def test_minima_are_mirrored_maxima():
    data = made(years=20)[0].isel(station=slice(3))
    highs = levels_fit(data, link="identity").return_level(100)
    lows = levels_fit(data.assign_attrs(extreme="minima")).return_level(100)
    np.testing.assert_allclose(lows, -highs)
    with pytest.raises(ValueError, match=r"positive amounts.*identity"):
        mx.build_model(data.assign_attrs(extreme="minima"), "M4", link="log")


def test_every_preset_takes_the_options():
    options = {"link": "log", "local_effects": True, "xi": "shrunk", "trend": "year"}
    data = network("M4")[0].isel(station=slice(1, None))
    for name in ("M1", "M4", "gev-gp", "hybrid"):
        names = set(mx.build_model(data, name, **options).named_vars)
        assert {"log_mu_local", "log_dispersion", "xi_field", "log_mu_year_slopes"} < names
    with pytest.raises(ValueError, match="year covariate"):
        mx.build_model(data, "levels", trend="elevation")


def test_a_fit_comes_back_whole(levels, tmp_path):
    fresh, test = levels_fit(levels.data), network("M4")[1]
    xr.testing.assert_equal(levels.idata.posterior, fresh.idata.posterior)
    assert levels.convergence.verdict == fresh.convergence.verdict
    xr.testing.assert_identical(
        *(f.return_level(100, test, random_seed=1) for f in (levels, fresh))
    )


def test_folds_and_many_fits(tmp_path):
    data = made(years=20)[0].isel(station=slice(8))
    models = {"levels": {"model": "levels", "draws": 50}}
    options = {"folds": 2, "folder": tmp_path, "cores": 1, "random_seed": 1, "progressbar": False}
    first, again = (mx.cross_validate(data, models, **options) for _ in range(2))
    assert first.equals(again) and np.isfinite(first["score"]).all()
