import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.workflow import fitting
from tests.support import Z, fit_at, fit_of, network, short_chains, with_settings


def made_up(shift=0.0, divergences=0):
    """Independent draws around the truth, with the factors relabelled in each."""
    data, rng = network("M4")[0], np.random.default_rng(1)
    structure = fit_at(
        data, mx.build_model(data, n_basis=3, margins="constant"), {}
    )._posterior.structure
    orders = rng.permuted(np.broadcast_to(np.arange(3), (2, 400, 3)), axis=2)
    logs, a = (
        np.moveaxis(x[:, orders], 0, 2)
        for x in (np.log(data["true_K"].values), data["true_A"].values)
    )
    scalars = {"mu": 50, "log_sigma": 2.3, "xi": 0.1, "alpha": 0.4, "theta": 0.1}
    draws = xr.Dataset(
        {n: (("chain", "draw"), rng.normal(v, 0.01, (2, 400))) for n, v in scalars.items()}
    )
    draws["xi"][1] += shift
    draws["K_log"] = ("chain", "draw", "station", "free_basis"), logs[..., :2] - logs[..., 2:]
    draws["A"] = ("chain", "draw", "year", "basis"), a
    diverging = xr.Dataset(
        {"diverging": (("chain", "draw"), np.arange(800).reshape(2, 400) < divergences)}
    )
    return fit_of(Posterior(data, structure, draws), diverging, model="M4")


def test_label_switching_is_no_failure_and_basis_functions_undo_it():
    fit = made_up()
    assert fit.converged and fit.return_level().attrs["converged"] == 1
    ranked, variances = fit.basis_functions(), fit.data["true_A"].var("year").values
    order = np.argsort(-variances)
    np.testing.assert_allclose(ranked["share"], variances[order] / variances.sum())
    np.testing.assert_allclose(ranked["basis"], fit.data["true_K"].values.T[order])


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"shift": 0.02}, "R-hat is above 1.05 for xi"), ({"divergences": 5}, "diverged")],
)
def test_a_poor_fit_says_so_wherever_it_appears(fault, words):
    fit = made_up(**fault)
    assert not fit.converged and words in repr(fit)
    with pytest.warns(mx.ConvergenceWarning):
        levels = fit.return_level()
    texts = [text.get_text() for text in mx.plots.return_level_maps(levels).axes[0].texts]
    assert [text.partition(";")[0] for text in texts] == ["not converged"]


@short_chains
def test_model_checks_pass_under_the_true_model(any_fit):
    chi, quantiles = any_fit.chi(levels=[0.5, 0.9], bins=4), any_fit.group_quantiles()
    error = np.hypot(chi["chi_high"] - chi["chi_low"], chi["model_high"] - chi["model_low"]) / 3.92
    assert (abs(chi["model"] - chi["chi"]) < Z * error).all()
    inside = (quantiles["observed"] > quantiles["model_low"]) & (
        quantiles["observed"] < quantiles["model_high"]
    )
    assert inside.mean() > 0.8
    rates = any_fit.exceedance_rates(period=10)
    passing = any_fit.data["maxima"] > any_fit.return_level(10).mean(("chain", "draw")).values
    error = (rates["model_high"] - rates["model_low"]).item() / 3.92
    assert rates["observed"].item() == pytest.approx(
        float(passing.sum() / any_fit.data["maxima"].count()), abs=0.005
    )
    assert abs(rates["observed"].item() - 0.1) < Z * error


def with_margins(data, xi, **settings):
    """A fit whose margins are fixed, and whose one free scalar has mixed well."""
    fixed = {"mu": 50.0, "log_sigma": np.log(10), "xi": xi}
    fit = fit_at(data, mx.build_model(data, "gev-gp", margins="constant", priors=fixed), {}, 1000)
    fit._posterior.draws["copula_length_scale"][:] = np.random.default_rng(1).uniform(9, 11, 1000)
    return with_settings(fit, **settings)


@pytest.fixture(scope="module")
def rain():
    return mx.simulate("gev-gp", 60, 80, mu=50, sigma=10, length_scale=10, random_seed=1)


def test_fixed_margins_converge_and_right_levels_agree(rain):
    fit = with_margins(rain, 0.1)
    assert fit.converged and "levels agree" in fit.convergence.verdict
    assert fit.return_level().attrs["levels_agree"] == 1


@pytest.mark.parametrize(
    ("xi", "extreme", "side"),
    [(-0.02, "maxima", "LOW"), (0.25, "maxima", "HIGH"), (-0.02, "minima", "HIGH")],
)
def test_converged_does_not_read_as_right(rain, xi, extreme, side):
    fit = with_margins(rain.assign_attrs(extreme=extreme), xi)
    check, verdict = fit.convergence.level_check, fit.convergence.verdict
    assert fit.converged and f"TOO {side}" in verdict and "Fit it margins first" in verdict
    assert not verdict.startswith("Converged")
    error = np.ptp(check.observed_band) / 3.92
    assert abs(abs(check.observed) - stats.genextreme(-0.1, 50, 10).ppf(0.99)) < Z * error
    with pytest.warns(mx.LevelWarning, match=side):
        assert fit.return_level().attrs["levels_agree"] == 0


def test_the_band_knows_that_stations_share_years(rain):
    copies = rain.copy(deep=True)
    copies["maxima"].values[:] = rain["maxima"].values[:, :1]
    one, many = (
        with_margins(d, 0.1) for d in (rain.isel(station=[0]), copies.isel(station=slice(9)))
    )
    widths = [np.ptp(fit.convergence.level_check.observed_band) for fit in (one, many)]
    assert widths[1] == pytest.approx(widths[0], rel=0.05)


def test_a_variable_that_never_moved_is_no_fixed_one(rain):
    fit = with_margins(rain, 0.1, continuous=["stuck"])
    fit._posterior.draws["stuck"] = 0 * fit._posterior.draws["copula_length_scale"]
    assert "never moved stuck" in fit.convergence.verdict and not fit.converged


@pytest.mark.parametrize(
    ("flag", "share", "words"),
    [
        ("unweighted", 0.05, ""),
        ("unweighted", 0.06, "TOO NARROW. In 6%"),
        ("followed", 0.5, ""),
        ("followed", 0.49, "only 49% of the draws"),
    ],
)
def test_doubts_about_margins_first_reach_the_verdict(rain, flag, share, words):
    fit = with_margins(rain, 0.1)
    fit._record.stats[flag] = ("chain", "draw"), [np.arange(1000) < round(1000 * share)]
    assert fit.converged and len(fit.convergence.cautions) == bool(words)
    if words:
        with pytest.warns(mx.ConvergenceWarning, match=words):
            fitting._judge(fit, False)


@short_chains
def test_joint_exceedances_against_the_binomial(rain):
    data = rain.isel(station=slice(20)).copy(deep=True)
    data["maxima"][:40, 10:] = np.nan
    values = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1}
    fit = fit_at(data, mx.build_model(data, "independent", margins="constant"), values, 400)
    check = fit.joint_exceedances()
    needed = np.repeat([[1, 1, 3], [1, 2, 5]], 40, axis=0)  # of 10 stations, and then of 20
    passing = (data["maxima"] > stats.genextreme(-0.1, 50, 10).ppf(0.9)).sum("station").values
    np.testing.assert_allclose(check["observed"], (passing[:, None] >= needed).mean(axis=0))
    chances = stats.binom(np.repeat([10, 20], 40)[:, None], 0.1).sf(needed - 1)
    assert (abs(check["model"] - chances.mean(axis=0)) < Z * check["mcse"]).all()
    # The ends of the band are known to 0.13 sd from 400 records, and move in steps of one year.
    sd = np.sqrt((chances * (1 - chances)).sum(axis=0)) / 80
    width = check["model_high"] - check["model_low"]
    assert (abs(width - 3.92 * sd) < Z * 0.19 * sd + 1 / 80).all()
    drawn = mx.plots.joint_exceedances(check)
    np.testing.assert_allclose(drawn.lines[0].get_ydata(), check["observed"])
    with pytest.raises(ValueError, match="fractions of the stations"):
        fit.joint_exceedances(shares=[5, 10])


@short_chains
def test_joint_exceedances_expose_a_model_without_dependence():
    data = mx.simulate("gev-gp", 60, 80, mu=50, sigma=10, length_scale=500, random_seed=1)
    train, test = mx.split(data, years=range(41, 81))
    values = {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1}
    fit = fit_at(train, mx.build_model(train, "independent", margins="constant"), values, 100)
    check = fit.joint_exceedances(test).sel(share=0.05)
    assert check["observed"] < check["model_low"] and check.attrs["years"] == 40
