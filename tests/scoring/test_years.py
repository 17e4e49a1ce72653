"""Scores of whole years that a fit has not seen."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import logsumexp

import pymc_maxid as mx
from pymc_maxid.data.geometry import distances, positions
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.scoring import years
from pymc_maxid.workflow import comparison
from tests.support import Z, fit_at, fit_of, long, network, short_chains

MARGINS = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1}
COPULA = {"copula_length_scale": 90.0, "copula_nugget": 0.2}
KNOTS = np.array([[7.5, 46.5], [8.5, 46.5]])


@pytest.fixture(scope="module")
def tiny():
    """Four stations, and three test years of which one has a gap and one a single value."""
    data = network("M4")[0].isel(year=slice(7), station=slice(2, 6))[["maxima"]].fillna(55.0)
    data["maxima"][5, 1] = data["maxima"][6, 1:] = np.nan
    data["warming"] = "year", [0.0, 0.3, 0.1, 0.5, 0.9, 0.6, 1.2]
    return mx.split(data, years=[1985, 1986, 1987])


def chains_at(data, model, chains):
    """A fit with one draw in each chain."""
    parts = [fit_at(data, model, values)._posterior for values in chains]
    draws = xr.concat([p.draws for p in parts], "chain").assign_coords(chain=range(len(parts)))
    return fit_of(Posterior(data, parts[0].structure, draws))


def copula_log_density(uniforms, places):
    """Of `COPULA`, for uniforms (..., station)."""
    z = stats.norm.ppf(np.clip(uniforms, 1e-300, 1 - 1e-16))
    matrix = 0.8 * np.exp(-distances(places) / 90) + 0.2 * np.eye(len(places))
    return stats.multivariate_normal(cov=matrix).logpdf(z) - stats.norm.logpdf(z).sum(axis=-1)


def by_quadrature(row, places, theta, has_copula):
    """At alpha = 1/2, where the stable density is Levy's, on a grid of both coefficients."""
    seen, gev = ~np.isnan(row), stats.genextreme(-0.1, 50, 10)
    y, places = row[seen], places[seen]
    knots = xr.Dataset(coords={"lon": ("site", KNOTS[:, 0]), "lat": ("site", KNOTS[:, 1])})
    weights = np.exp(-0.5 * (distances(places, positions(knots)) / 40) ** 2)
    k = (weights / weights.sum(axis=1, keepdims=True)) ** 2

    def mismatch(log_u, s):
        return (np.sqrt(theta + k[s] * np.exp(log_u)) - np.sqrt(theta)).sum() + gev.logcdf(y[s])

    u = np.exp([optimize.brentq(mismatch, -60, 60, (s,)) for s in range(len(y))])
    slope = (0.5 * k / np.sqrt(theta + k * u[:, None])).sum(axis=1)
    logs, step = np.linspace(-7, 20, 200, retstep=True)
    a = np.exp(logs)
    prior = stats.levy(scale=0.5).logpdf(a) + np.sqrt(theta) - theta * a + logs + np.log(step)
    mixture = a[:, None, None] * k[:, 0] + a[None, :, None] * k[:, 1]
    terms = np.log(mixture / slope) - u * mixture + gev.logpdf(y) - gev.logcdf(y)
    total = terms.sum(axis=-1) + prior[:, None] + prior
    if has_copula and len(y) > 1:
        total += copula_log_density(np.exp(-u * mixture), places)
    return logsumexp(total)


@pytest.mark.parametrize(
    ("name", "theta"),
    [("M1", 0.0), long("M2", 0.1), ("hybrid", 0.1)],
)
def test_the_coefficients_are_integrated_out(name, theta, tiny):
    train, test = tiny
    values = MARGINS | {"alpha": 0.5, "K_bandwidth": 40.0} | ({"theta": theta} if theta else {})
    plain = {"anisotropic": False, "powered": False} if name == "hybrid" else {}
    model = mx.build_model(train, name, knots=KNOTS, margins="constant", **plain)
    score = fit_at(train, model, values | (COPULA if plain else {})).log_score(
        test, "year", draws=400
    )
    exact = [by_quadrature(r, positions(test), theta, bool(plain)) for r in test["maxima"].values]
    assert score.mcse < 0.05 and abs(score.total - sum(exact)) < Z * score.mcse
    np.testing.assert_allclose(score.pointwise, exact, atol=Z * score.mcse)
    # Whatever the dependence, one value alone has the density of its margin.
    alone = stats.genextreme(-0.1, 50, 10).logpdf(test["maxima"][2, 0])
    assert exact[2] == pytest.approx(alone, abs=1e-3)


@short_chains
@pytest.mark.parametrize("name", ["gev-gp", "independent"])
def test_closed_forms_with_a_trend_and_two_draws(name, tiny):
    train, test = tiny
    own = {"nugget": True} if name == "gev-gp" else {}
    model = mx.build_model(train, name, margins="constant", mu="warming", **own)
    slopes, shared = (2.0, 9.0), MARGINS | (COPULA if own else {})
    fit = chains_at(train, model, [shared | {"mu_year_slopes": [slope]} for slope in slopes])

    def log_density(year, slope):
        seen = year["maxima"].notnull().values
        gev = stats.genextreme(-0.1, 50 + slope * (year["warming"].item() - 0.225), 10)
        y = year["maxima"].values[seen]
        joint = copula_log_density(gev.cdf(y), positions(year)[seen]) if own else 0.0
        return gev.logpdf(y).sum() + joint

    logs = np.array([[log_density(test.isel(year=i), s) for i in range(3)] for s in slopes])
    score, exact = fit.log_score(test, "year"), logsumexp(logs, axis=0) - np.log(2)
    np.testing.assert_allclose(score.pointwise, exact, atol=1e-6)
    assert score.se == pytest.approx(np.sqrt(3) * exact.std(ddof=1))
    assert score.mcse == pytest.approx(np.ptp(logs.sum(axis=1)) / 2, abs=1e-6)
    # The order of the stations, and whether they are known by name, changes nothing.
    renamed = test.assign_coords(station=list("abcd"))
    for other in (test.isel(station=[3, 0, 2, 1]), renamed):
        assert fit.log_score(other, "year", draws=2).total == pytest.approx(score.total)
    assert np.isnan(fit.log_score(test.isel(year=[0]), "year").se)
    with pytest.raises(ValueError, match="year covariate 'warming'"):
        fit.log_score(test.drop_vars("warming"), "year")


@short_chains
@pytest.mark.long
def test_the_true_model_wins_in_new_years(shared_fit):
    """New years are simulated from the truth behind the copula's network."""
    train = network("gev-gp")[0]
    truth = {"mu": 50 + 4 * (train["lon"].values - 8), "sigma": 10, "nugget": 0.1}
    test = mx.simulate(
        "gev-gp", train, range(2021, 2033), length_scale=60, random_seed=2, **truth
    ).assign_attrs(units="mm")
    fits = {name: shared_fit("gev-gp", name) for name in ("M4", "gev-gp")}
    table = mx.compare(fits, test, "year", draws=40)
    assert table["difference"]["M4"] < -2 * table["difference_se"]["M4"] < 0
    assert (table["rise"] > 0).all() and "year score" in mx.plots.comparison(table).get_xlabel()


def test_failures_are_warned_of(tiny):
    train, test = tiny
    model = mx.build_model(train, "M1", knots=KNOTS, margins="constant")
    bounded = fit_at(train, model, MARGINS | {"xi": -0.3})
    beyond = test.copy(deep=True)
    beyond["maxima"][1, 0] = 200.0
    with pytest.warns(mx.ConvergenceWarning, match="no draw gives 1986 any density"):
        score = bounded.log_score(beyond, "year", draws=20)
    assert score.total == -np.inf and np.isfinite(score.pointwise).sum() == 2

    model = mx.build_model(train, "independent", margins="constant")
    scattered = chains_at(train, model, [MARGINS | {"mu": mu} for mu in (20.0, 30.0, 40.0, 50.0)])
    with pytest.warns(mx.ConvergenceWarning, match="score is too low"):
        assert "too low" in repr(scattered.log_score(test, "year"))

    runs = np.zeros((5, 2, 2))
    runs[0, 0, 1] = 9.0
    assert "unreliable in 2002:" in years._doubts(runs, 0.0, np.array([2001, 2002]))[0]


def test_misleading_requests_are_refused(tiny):
    train, test = tiny
    fit = fit_at(train, mx.build_model(train, "independent", margins="constant"), MARGINS)
    for data, options, words in (
        (train, {}, "4 test years were in training"),
        (test, {"kind": "pointwise"}, 'kind="year"'),
        (test, {"draws": 0}, "draws must be"),
        (test.assign_attrs(units="in"), {}, "units"),
        (test.assign_coords(lon=test["lon"] + 1), {}, "lie elsewhere"),
    ):
        with pytest.raises(ValueError, match=words):
            fit.log_score(data, **{"kind": "year"} | options)
    with pytest.raises(ValueError, match="spatial=True"):
        mx.cross_validate(train, {"null": {}}, 2, kind="year", spatial=True)


@short_chains
def test_cross_validation_scores_each_year_once_by_a_fit_without_it(monkeypatch):
    data = network("M4")[0].isel(year=slice(7), station=slice(2, 6))[["maxima"]].fillna(55.0)
    data["maxima"][3] = np.nan

    def fit_by_moments(jobs, folder, **_):
        for name, job in jobs.items():
            model = mx.build_model(job["data"], job["model"], margins="constant")
            values = MARGINS | {"mu": float(job["data"]["maxima"].mean())}
            fit_at(job["data"], model, values).save(f"{folder}/{name}.nc")
        return {name: f"{folder}/{name}.nc" for name in jobs}

    monkeypatch.setattr(comparison, "fit_many", fit_by_moments)
    table = mx.cross_validate(data, {"null": {"model": "independent"}}, 6, kind="year")
    rows = np.delete(data["maxima"].values, 3, axis=0)
    exact = [
        stats.genextreme(-0.1, np.delete(rows, i, axis=0).mean(), 10).logpdf(row).sum()
        for i, row in enumerate(rows)
    ]
    assert table["score"].item() == pytest.approx(sum(exact))
    assert table["se"].item() == pytest.approx(np.sqrt(6) * np.std(exact, ddof=1))
