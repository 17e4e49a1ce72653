import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.data.geometry import distances, positions
from tests.networks import with_idle_copula
from tests.support import assert_mean, fit_at, network, short_chains

pytestmark = short_chains
MARGINS = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1}
GEV = stats.genextreme(-0.1, 50, 10)


def known_max_id(draws):
    data = network("M4")[0].isel(station=[2, 3, 4])
    values = {
        "alpha": 0.4,
        "theta": 0.05,
        "K_log": data["true_K"].pipe(np.log).diff("basis").values,
        "A": data["true_A"].values,
    }
    fit = fit_at(data, mx.build_model(data, n_basis=3, margins="constant"), MARGINS | values, draws)
    return fit, mx.dependence.MaxId(fit.idata.posterior["K"][0, 0].values, 0.4, 0.05)


def known_copula(draws, stations=(2, 3, 4)):
    data = network("gev-gp")[0].isel(station=list(stations))
    model = mx.build_model(data, "gev-gp", nugget=True, margins="constant")
    fit = fit_at(data, model, MARGINS | {"copula_length_scale": 200.0, "copula_nugget": 0.2}, draws)
    return fit, mx.dependence.GaussianCopula(copula_matrix(positions(data)))


def copula_matrix(places):
    return 0.8 * np.exp(-distances(places) / 200) + 0.2 * np.eye(len(places))


@pytest.mark.parametrize("known", [known_max_id, known_copula])
def test_joint_risk_matches_the_copula(known):
    fit, truth = known(60)
    assert fit.return_level(10)[0, 0, 0] == pytest.approx(GEV.ppf(0.9))
    assert_mean(fit.exceedance_probability(10)[0], 1 - truth.copula([0.9] * 3))
    one = 1 - 1e-12
    pairs = truth.copula(np.where(np.eye(3), one, 0.9)).sum()
    assert_mean(
        fit.exceedance_probability(10, share="all")[0], 1 - 2.7 + pairs - truth.copula([0.9] * 3)
    )
    levels = fit.areal_return_level(10, statistic="max")[0]
    assert_mean(truth.copula(np.repeat(GEV.cdf(levels)[:, None], 3, axis=1)), 0.9)
    assert (fit.areal_return_level(10) < GEV.ppf(0.9)).mean() > 0.5
    new = fit.predict(n_years=200, random_seed=1).values.reshape(-1, 3)
    assert_mean((new < GEV.ppf([0.3, 0.6, 0.9])).all(axis=1), truth.copula([0.3, 0.6, 0.9]))


@pytest.mark.parametrize(("wet_share", "caution"), [(1 - 0.9**3, ""), (0.9, "risk too low")])
def test_joint_risks_warn_if_the_data_contradict_them(wet_share, caution, recwarn):
    data = network("M4")[0].isel(station=[2, 3, 4])
    chances = np.random.default_rng(0).uniform(0.1, 0.8, data["maxima"].shape)
    chances[: round(wet_share * len(chances)), 0] = 0.95
    data = data.assign(maxima=data["maxima"].copy(data=GEV.ppf(chances)))
    fit = fit_at(data, mx.build_model(data, "independent", margins="constant"), MARGINS, 60)
    fit = with_idle_copula(fit)
    for risk in (fit.exceedance_probability(10), fit.areal_return_level(10)):
        said = mx.summarize(risk).attrs["caution"]
        assert caution in said and bool(said) == bool(caution)
    assert any("risk too low" in str(warning.message) for warning in recwarn) == bool(caution)


def test_copula_fields_and_gaps_have_the_kriging_moments():
    fit, _ = known_copula(3000, range(2, 10))
    year = int(fit.data["maxima"].isnull().sum("station").idxmax())
    values, sites = (
        fit.data["maxima"].sel(year=year).values,
        network("gev-gp")[1].isel(station=[0, 1]),
    )
    seen = np.r_[~np.isnan(values), False, False]
    matrix = copula_matrix(np.vstack([positions(fit.data), positions(sites)]))
    gain = np.linalg.solve(matrix[seen][:, seen], matrix[seen][:, ~seen]).T
    mean, covariance = (
        gain @ stats.norm.ppf(GEV.cdf(values[seen[:-2]])),
        matrix[~seen][:, ~seen] - gain @ matrix[seen][:, ~seen],
    )
    for draws, part in (
        (fit.predict(sites, year=year, random_seed=1)[0], slice(-2, None)),
        (fit.impute(draws=800, random_seed=1).sel(year=year)[0, :, ~seen[:-2]], slice(-2)),
    ):
        residuals = stats.norm.ppf(GEV.cdf(draws)) - mean[part]
        assert_mean(residuals, 0)
        assert_mean(residuals[:, :, None] * residuals[:, None], covariance[part, part])


def test_an_observed_year_follows_its_data(any_fit):
    test = network(any_fit.settings["model"])[1]
    years = test["year"].values[:20]
    means = [
        any_fit.predict(test, year=year, draws=40, random_seed=1).mean(("chain", "draw"))
        for year in years
    ]
    pairs = pd.DataFrame({"ours": np.ravel(means), "seen": test["maxima"].values[:20].ravel()})
    assert pairs.corr().iat[0, 1] > 0.6


def test_imputation_fills_gaps_and_nothing_else(any_fit):
    filled, observed = any_fit.impute(draws=6, random_seed=1), any_fit.data["maxima"]
    assert np.isfinite(filled).all() and ((filled == observed) == observed.notnull()).all()


def test_points_in_any_crs_and_at_a_stations_own_place(any_fit):
    data = any_fit.data.isel(station=[5, 6])
    points = gpd.GeoDataFrame(
        geometry=gpd.points_from_xy(data["lon"], data["lat"]), crs=4326
    ).to_crs(32632)
    np.testing.assert_allclose(
        any_fit.return_level(50, points), any_fit.return_level(50)[..., 5:7], rtol=1e-9
    )
    with pytest.warns(mx.DataWarning, match="far outside"):
        any_fit.return_level(50, pd.DataFrame({"lon": [46.5], "lat": [8.0]}), draws=2)


@pytest.mark.filterwarnings("ignore:In none of the simulated years")
def test_catchments_and_several_periods(any_fit):
    catchment = shapely.box(7.6, 46.3, 8.2, 46.7)
    options = {"within": catchment, "draws": 6, "n_years": 300}
    some, half, every = (
        any_fit.exceedance_probability([5, 20], share=s, **options) for s in ("any", 0.5, "all")
    )
    assert (
        (some >= half).all()
        and (half >= every).all()
        and (some.mean(("chain", "draw")) > [0.2, 0.05]).all()
    )
    assert (
        any_fit.areal_return_level(5, statistic="max", **options)
        > any_fit.areal_return_level(5, **options)
    ).all()


def test_minima_keep_their_sign():
    fit, _ = known_max_id(50)
    levels, values = fit.return_level(10), fit.predict(random_seed=1)
    fit.data.attrs = fit.data.attrs | {"extreme": "minima"}
    np.testing.assert_array_equal(fit.return_level(10), -levels)
    np.testing.assert_array_equal(fit.predict(random_seed=1), -values)
    assert (fit.impute() == -fit.data["maxima"]).sum() == 50 * fit.data["maxima"].count()


def declared(data, offset):
    with pm.Model(coords=mx.coords(data, n_basis=3)) as model:
        field = mx.SpatialField("f", data, mean=pm.Normal.dist(3, 1), variance=0.1, length_scale=50)
        basis = mx.GaussianBasis("K", data, bandwidth=pm.HalfNormal.dist(80))
        coefficients = mx.Hougaard("A", 0.5, dims=("year", "basis"))
        mu = pm.Deterministic("mu", pm.math.exp(field) * 2 + offset(field))
        sigma = pm.math.log1pexp(field**2)
        mx.MaxIdGEV("y", mu, sigma, 0, basis, coefficients, 0.5, observed=data["maxima"])
    return fit_at(data, model, {"f": np.linspace(2, 4, 24)})


def test_prediction_follows_a_users_own_links():
    data, field = network("M4")[0], np.linspace(2, 4, 24)
    levels = declared(data, lambda f: 1.5).return_level(10, data.isel(station=slice(2, None)))
    expected = stats.gumbel_r(2 * np.exp(field) + 1.5, np.logaddexp(0, field**2)).ppf(0.9)
    np.testing.assert_allclose(levels[0, 0], expected[2:])

    opaque = declared(data, lambda f: f.cumsum())
    np.testing.assert_allclose(opaque.return_level(10)[0, 0], expected - 1.5 + field.cumsum())
    with pytest.raises(ValueError, match="at the stations only"):
        opaque.return_level(10, network("M4")[1])


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("return_level", {"period": 1}, "above 1"),
        ("predict", {"year": 1900}, "no year 1900"),
        ("exceedance_probability", {"share": 2}, "fraction"),
        ("exceedance_probability", {"period": 1e5, "n_years": 10**7}, "limit"),
        ("probability_max_stable", {}, "theta_point_mass"),
    ],
)
def test_bad_requests(m4_fit, method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(m4_fit, method)(**arguments)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [("predict", {"n_years": 10**9}), ("exceedance_probability", {"period": 1e7, "draws": 1})],
)
def test_requests_beyond_the_memory_are_refused_at_once(m4_fit, method, arguments, monkeypatch):
    monkeypatch.setattr("pymc_maxid.system.memory._shared_room", lambda: 4e9)
    with pytest.raises(MemoryError, match="GB are free"):
        getattr(m4_fit, method)(**arguments)
