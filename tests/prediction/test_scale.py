"""The shortcuts that large networks take, and the warnings on summaries and far periods."""

import pickle

import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import genextreme, lmoment
from statsmodels.tsa.stattools import kpss

import pymc_maxid as mx
from pymc_maxid.data.geometry import positions
from pymc_maxid.dependence import empirical
from pymc_maxid.distributions.gaussian_field import parts_of
from pymc_maxid.prediction.summary import BY_MEAN
from tests.support import fit_at, short_chains

pytestmark = short_chains


def cells(x, y, years=30):
    coords = {"x": ("station", np.asarray(x, float)), "y": ("station", np.asarray(y, float))}
    places = xr.Dataset(coords={"station": np.arange(len(x)).astype(str), **coords})
    return mx.simulate("independent", places, years, mu=50, sigma=10, xi=0.1, random_seed=1)


def true_fit(data, **options):
    values = {"mu": 50.0, "mu_mean": 50.0, "log_sigma": np.log(10), "xi": 0.1}
    return fit_at(data, mx.build_model(data, "independent", **options), values, draws=2)


def draws_of(values, **attrs):
    values = np.asarray(values, float).reshape(2, -1, 1)
    return xr.DataArray(values, {"site": ["Leeds"]}, ("chain", "draw", "site"), attrs=attrs)


@pytest.fixture(scope="module")
def grid():
    return cells(*np.divmod(np.arange(2500), 50), years=12)


def test_a_model_makes_its_tables_only_when_they_are_needed():
    model = mx.build_model(cells([0, 3.1, 7], [0, 1, 5]), "independent")
    copy = pickle.loads(cloudpickle.dumps(model))
    assert not {"graph", "arrays"} & set(vars(parts_of(copy["mu"]).process))
    assert "arrays" not in vars(copy.rvs_to_transforms[copy["mu"]])


def test_narrow_bins_of_a_large_network_get_all_their_pairs_and_wide_ones_a_fair_sample(grid):
    pairs, lags = empirical.binned_pairs(grid, [0, 1.1, 1.2, 30]), pdist(positions(grid))
    assert pairs.coords()["pairs"][1][0] == 2 * 50 * 49 and len(pairs.starts) == 2
    wide = lags[(lags > 1.2) & (lags < 30)]
    # Each of the 1,500 stations sampled counts for at least one independent distance.
    assert pairs.coords()["distance"][1][1] == pytest.approx(wide.mean(), abs=4 * wide.std() / 38)
    first, second = positions(grid)[pairs.members.T]
    np.testing.assert_allclose(np.linalg.norm(first - second, axis=1), pairs.distances)


def test_chi_of_a_large_network(grid):
    chi = true_fit(grid).chi(levels=[0.5], bins=3)
    np.testing.assert_allclose(chi["model"], 0.5)
    np.testing.assert_allclose(chi["chi"], 0.5, atol=0.02)


def test_pooling_in_groups_keeps_the_level_of_the_l_moments(grid):
    gumbel = -np.log(-genextreme.logcdf(grid["maxima"].values.ravel(), -0.1, 50, 10))
    first, second, skewness = lmoment(gumbel, [1, 2, 3])
    c = 2 / (3 + skewness) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c * c
    pooled = genextreme(k, 0, 1)
    scale = second / (genextreme(k, np.expm1(k * np.log(0.5)) / -k, 0.5**k).mean() - pooled.mean())
    level = first + scale * (pooled.isf(0.01) - pooled.mean())
    expected = genextreme.ppf(np.exp(-np.exp(-level)), -0.1, 50, 10)
    # Plotting positions and unbiased L-moments differ by a few parts in the number of values.
    assert true_fit(grid).convergence.level_check.observed == pytest.approx(expected, rel=5e-4)


def test_a_grid_of_stations_is_drawn_as_an_image_with_no_dots(grid):
    ax = mx.plots.field(grid["maxima"].isel(year=0), stations=grid.isel(station=slice(1, None)))
    assert [type(drawn).__name__ for drawn in ax.collections] == ["QuadMesh"]
    plt.close(ax.figure)


@pytest.mark.filterwarnings("ignore:The test statistic is outside", "ignore::FutureWarning")
def test_the_kpss_screen_agrees_with_statsmodels():
    data = cells(range(30), [0] * 30, years=110)
    data["maxima"] += 0.05 * np.arange(110)[:, None]
    data["maxima"] = data["maxima"].where(np.arange(110)[:, None] >= 3 * np.arange(30))
    for values, row in zip(
        data["maxima"].T, mx.dependence.kpss_screen(data).itertuples(), strict=True
    ):
        record = values.dropna("year").values
        expected = tuple(kpss(record, "c", int(4 * (len(record) / 100) ** 0.25)))[:2]
        assert (row.statistic, row.p_value) == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
def test_a_wild_draw_moves_neither_the_estimate_nor_its_error():
    usual = np.random.default_rng(1).uniform(6, 12, 199)
    tame, wild = (mx.summarize(draws_of([*usual, x])) for x in (13, 19_000))
    assert wild.attrs["estimate"] == next(iter(wild)) == "median" and wild["mean"] > wild["upper"]
    xr.testing.assert_equal(tame[["median", "mcse"]], wild[["median", "mcse"]])


def test_draws_that_are_true_or_false_are_a_risk():
    summary = mx.summarize(draws_of(np.arange(200.0)) < 10)
    assert summary.attrs["estimate"] == next(iter(summary)) == "mean" and summary["mean"] == 0.05


def test_a_probability_that_few_draws_resolve_asks_for_more_years():
    with pytest.warns(mx.ConvergenceWarning, match="raise n_years"):
        mx.summarize(draws_of([0] * 199 + [5e-4], simulated_years=2000, **BY_MEAN))


@pytest.mark.filterwarnings("error")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.floats(0.01, 0.99))
def test_ordinary_draws_are_summarised_in_silence(constant, prob):
    skewed = np.random.default_rng(0).lognormal(0, 1.5, 2000)
    for values in (np.full(202, constant), skewed, np.arange(200) == 0):
        summary = mx.summarize(draws_of(values), prob)
        ends = np.quantile(values.astype(float), [(1 - prob) / 2, (1 + prob) / 2])
        np.testing.assert_allclose([summary["lower"].item(), summary["upper"].item()], ends)


@pytest.mark.parametrize(("stations", "ordinary", "far"), [(1, 1000, 1e4), (8, 1e4, 1e12)])
def test_a_period_far_beyond_the_record_warns_once(stations, ordinary, far):
    fit = true_fit(cells(range(stations), [0] * stations), mu="year")
    fit.return_level(ordinary, year=30)
    for ask in (
        lambda: fit.return_level([10, far, far], year=30),
        lambda: fit.level_change(far, before=1, after=30),
        lambda: fit.probability_ratio(period=far, before=1, after=30),
    ):
        with pytest.warns(mx.DataWarning, match="times the record of 30 years") as caught:
            ask()
        assert sum(w.category is mx.DataWarning for w in caught) == 1
