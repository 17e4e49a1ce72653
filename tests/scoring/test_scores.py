import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, stats

import pymc_maxid as mx
from pymc_maxid.data.geometry import distances, positions
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.scoring import holdout
from pymc_maxid.scoring.score import standard_error
from tests.support import Z, assert_mean, fit_at, fit_of, long, network, short_chains

pytestmark = short_chains
MARGINS = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1}
GEV = stats.genextreme(-0.1, 50, 10)
KNOTS = np.array([[7.5, 46.5], [8.5, 46.5]])


def test_max_id_scores_against_brute_force():
    """Two posterior draws, each value's distribution written out from the paper."""
    train, test = (part.isel(year=slice(3), station=slice(2, 4)) for part in network("M4"))
    model = mx.build_model(train, "M2", knots=KNOTS, margins="constant")
    draws = [
        {"alpha": a, "theta": 0.1, "K_bandwidth": 40.0, "A": np.arange(1.0, 7).reshape(3, 2) * a}
        for a in (0.4, 0.7)
    ]
    parts = [fit_at(train, model, MARGINS | draw)._posterior for draw in draws]
    both = xr.concat([part.draws for part in parts], "draw").assign_coords(draw=[0, 1])
    fit = fit_of(Posterior(train, parts[0].structure, both))
    knots = xr.Dataset(coords={"lon": ("site", KNOTS[:, 0]), "lat": ("site", KNOTS[:, 1])})
    weights = np.exp(-0.5 * (distances(positions(test), positions(knots)) / 40) ** 2)

    def cdf(y, draw, year, station):
        alpha = draw["alpha"]
        k = (weights[station] / weights[station].sum()) ** (1 / alpha)
        log_p = GEV.logcdf(y)
        log_u = optimize.brentq(
            lambda x: ((0.1 + k * np.exp(x)) ** alpha - 0.1**alpha).sum() + log_p,
            -80,
            80,
            xtol=1e-14,
        )
        return np.exp(-np.exp(log_u) * draw["A"][year] @ k)

    values, thresholds = test["maxima"].values, np.nanquantile(train["maxima"], 0.6)
    cells = list(zip(*np.nonzero(~np.isnan(values)), strict=True))
    density = np.array(
        [
            [(cdf(values[c] + 1e-4, d, *c) - cdf(values[c] - 1e-4, d, *c)) / 2e-4 for c in cells]
            for d in draws
        ]
    )
    below = np.array([[cdf(thresholds, d, *c) for c in cells] for d in draws])
    columns, seen = np.array(cells)[:, 1], np.array([values[c] for c in cells])
    expected = {
        "pointwise": np.log(density.mean(0)).sum(),
        "station": sum(np.log(density[:, columns == s].prod(1).mean()) for s in (0, 1)),
        "paper": np.log(density).sum(1).mean(),
        "tail": np.log(np.where(seen > thresholds, density, below).mean(0)).sum(),
    }
    for kind, total in expected.items():
        assert fit.log_score(test, kind, quantile=0.6).total == pytest.approx(total, abs=1e-4)

    def crps(cell):
        def mixture(y):
            return np.mean([cdf(y, d, *cell) for d in draws])

        lower = integrate.quad(lambda y: mixture(y) ** 2, 15, values[cell], epsabs=1e-3)[0]
        return (
            lower
            + integrate.quad(lambda y: (1 - mixture(y)) ** 2, values[cell], 300, epsabs=1e-3)[0]
        )

    score = fit.crps(test)
    assert abs(score.total - sum(map(crps, cells))) < Z * score.mcse


def test_copula_scores_and_leave_one_out_against_brute_force():
    train, test = (part.isel(year=slice(4), station=slice(2, 8)) for part in network("gev-gp"))
    model = mx.build_model(train, "gev-gp", nugget=True, margins="constant")
    fit = fit_at(train, model, MARGINS | {"copula_length_scale": 90.0, "copula_nugget": 0.2})
    matrix = 0.8 * np.exp(
        -distances(np.vstack([positions(train), positions(test)])) / 90
    ) + 0.2 * np.eye(12)

    def joint(row, stations):
        kept = [s for s in stations if not np.isnan(row[s])]
        scores = stats.norm.ppf(GEV.cdf(row[kept]))
        margins = (GEV.logpdf(row[kept]) - stats.norm.logpdf(scores)).sum()
        return stats.multivariate_normal(cov=matrix[kept][:, kept]).logpdf(scores) + margins

    rows, known = np.hstack([train["maxima"], test["maxima"]]), list(range(6))
    single = sum(joint(r, [*known, s]) - joint(r, known) for r in rows for s in range(6, 12))
    assert fit.log_score(test).total == pytest.approx(single)
    assert fit.log_score(test, "paper").total == pytest.approx(
        sum(joint(r, range(12)) - joint(r, known) for r in rows)
    )
    left_out = [
        joint(r, known) - joint(r, set(known) - {s})
        for r in rows
        for s in known
        if not np.isnan(r[s])
    ]
    np.testing.assert_allclose(fit.idata.log_likelihood["maxima"][0, 0], left_out, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("truth", ["M4", "gev-gp"])
def test_the_true_model_wins_and_is_calibrated(truth, shared_fit):
    fits, test = {name: shared_fit(truth, name) for name in ("M4", "gev-gp")}, network(truth)[1]
    table = mx.compare(fits, test)
    assert (
        table.index[0] == truth and table["difference"].iloc[1] < 0 < table["difference_se"].iloc[1]
    )
    coverage = fits[truth].coverage(test)
    assert (abs(coverage["coverage"] - coverage["level"]) < Z * coverage["se"]).all()


def test_standard_error_sees_years_and_stations():
    rng = np.random.default_rng(1)
    tables = (
        rng.normal(size=(400, 60, 1))
        + rng.normal(size=(400, 1, 50))
        + rng.normal(size=(400, 60, 50))
    )
    variances = np.array([standard_error(xr.DataArray(table)) ** 2 for table in tables])
    assert_mean(variances, 60 * 50**2 + 50 * 60**2 + 60 * 50)


def test_unfair_comparisons_are_refused(m4_fit, copula_fit):
    train, test = network("M4")
    with pytest.raises(ValueError, match="were in training"):
        m4_fit.log_score(train)
    with pytest.raises(ValueError, match="trained on other data"):
        mx.compare({"a": m4_fit, "b": copula_fit}, test)
    with pytest.raises(ValueError, match="lack the test years"):
        holdout.checked_test(test.assign_coords(year=test["year"] + 1), train)
    with pytest.raises(ValueError, match="units"):
        m4_fit.log_score(test.assign_attrs(units="in"))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.long
def test_arviz_compares_both_families(shared_fit):
    fits = {name: shared_fit("gev-gp", name).idata for name in ("M4", "gev-gp")}
    assert az.compare(fits).index[0] == "gev-gp"


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ
@pytest.mark.parametrize(
    "any_fit", ["m4_fit", long("copula_fit"), long("hybrid_fit")], indirect=True
)
def test_arviz_leaves_values_out(any_fit):
    idata, values = any_fit.idata, any_fit.data["maxima"]
    pit = az.loo_pit(idata)["maxima"]
    assert pit.size == values.count() and abs(pit.mean() - 0.5) < Z * (12 * pit.size) ** -0.5
    # The year's other stations tell much of a value, which its margin alone would not.
    assert az.loo_metrics(idata, "mae").mean < 0.8 * abs(values - values.mean()).mean()
