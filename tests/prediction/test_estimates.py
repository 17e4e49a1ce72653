"""Wherever an estimate is shown, that of a level is the median and that of a risk the mean."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.cli import main
from pymc_maxid.report.station_curves import station_curves
from tests.networks import made_up, with_idle_copula
from tests.support import fit_at, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]
# Levels rise with the shape, so their median is the level of the middle one.
SHAPES = np.array([0.0, 0.05, 0.1, 0.15, 0.7])
MIDDLE, EACH = stats.genextreme(-0.1, 50, 10), stats.genextreme(-SHAPES, 50, 10)
LEVEL = MIDDLE.isf(0.01)


@pytest.fixture(scope="module")
def fit():
    data = made_up(n=8)
    model = mx.build_model(data, "independent", margins="constant")
    fit = fit_at(data, model, {"mu": 50.0, "log_sigma": np.log(10), "xi": 0.1}, len(SHAPES))
    fit._posterior.draws["xi"][0] = SHAPES
    return fit


def test_tables_give_the_median_and_keep_the_mean(fit, tmp_path):
    mx.export(fit.return_level(100), tmp_path / "levels.csv")
    rows = pd.read_csv(tmp_path / "levels.csv")
    np.testing.assert_allclose(rows["median"], LEVEL)
    np.testing.assert_allclose(rows["mean"], EACH.isf(0.01).mean())
    assert (rows["estimate"] == "median").all()
    table = fit.design_table(period=100)
    np.testing.assert_allclose(table.to_dataframe().xs("estimate", level="value"), LEVEL)
    assert "posterior median" in repr(table)


def test_pictures_give_the_median(fit):
    levels = fit.return_level([10, 100])
    one = levels.sel(period=100)
    drawn = [
        mx.plots.return_level_curve(levels.isel(site=0)).lines[0].get_ydata()[1],
        mx.plots.design_curves(fit.design_table(period=100), one.site[0].item())
        .lines[0]
        .get_ydata(),
        mx.plots.return_level_maps(one).axes[0].collections[-1].get_array(),
        mx.plots.summary_maps(one).axes[1].collections[-1].get_array(),
        mx.plots.year_maps(fit.data["maxima"][0], one).axes[2].collections[-1].get_array(),
        station_curves(fit, np.arange(1), [9])["stations"][0]["median"][-3],
    ]
    np.testing.assert_allclose(np.hstack(drawn), LEVEL)


def test_the_curve_of_a_loss_is_the_median_of_the_draws_curves(fit):
    years = 20_000
    fit = with_idle_copula(fit)
    curve = fit.year_table(n_years=years * len(SHAPES), loss=lambda x: x[:, 0]).curve
    # The curve of all the draws' years together is passed a tenth as often as it says.
    assert MIDDLE.sf(curve.loc[200, "loss"]) * years == pytest.approx(100, abs=40)


def test_the_commands_name_the_estimate(fit, tmp_path, capsys):
    with_idle_copula(fit).save(path := tmp_path / "fit.nc")

    def printed(command, options):
        main([command, str(path), *options.split()])
        return capsys.readouterr().out

    risk = printed("lifetime", "--years 2026:2035 --value 120")
    assert f"{np.mean(1 - EACH.cdf(120) ** 10):.4g}" in risk and "median" not in risk
    level = printed("lifetime", "--years 2026:2035 --risk 0.1")
    assert f"{MIDDLE.ppf(0.9**0.1):.4g}" in level and "median" in level
    joint = printed("risk", "--period 10 --share any --areal mean")
    assert joint.index("10-year: mean 0.") < joint.index("areal") < joint.index("10-year: median")
