"""How results speak of a fit by Laplace's method, and of draws that are wild."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib.colors import LogNorm

import pymc_maxid as mx
from pymc_maxid.cli import main, outputs
from pymc_maxid.inference.laplace.approximation import Approximation
from pymc_maxid.scoring.score import joined
from tests.networks import made_up, true_fit
from tests.support import with_settings

QUIET = {"progressbar": False}


def approximate(error):
    """A fit that is off by `error` posterior sd, and stations that it has not seen."""
    data = made_up(n=4).isel(year=slice(9))  # too short for the check of the levels
    test = data.isel(station=[3]).copy()
    del test.attrs["truth"]
    fit = true_fit(data.isel(station=[0, 1, 2]), mu=50.0, sigma=13.0, xi=0.1)
    check = Approximation(error, 1.0, 0.0, 0.0, 2)
    return with_settings(fit, approximation=check, has_chains=False), test


def test_a_score_of_a_fit_that_passed_its_check_is_approximate():
    fit, test = approximate(0.01)
    score = fit.log_score(test, **QUIET)
    assert score.status == "approximate" and "FIT" not in repr(score)
    assert mx.compare({"ours": fit}, test, **QUIET)["status"].item() == "approximate"
    with pytest.raises(ValueError, match="no chains"):
        fit.stack_chains()


def test_a_poor_approximation_is_not_blamed_on_chains():
    fit, test = approximate(2.0)
    score = fit.log_score(test, **QUIET)
    assert score.status == "not to be trusted" and "APPROXIMATION IS POOR" in repr(score)
    with pytest.warns(mx.ConvergenceWarning, match="poor approximations"):
        mx.compare({"ours": fit}, test, **QUIET)
    with pytest.warns(mx.ConvergenceWarning, match="is a poor approximation"):
        ax = mx.plots.field(mx.summarize(fit.return_level(100, **QUIET))["mean"])
    assert [text.get_text() for text in ax.texts] == ["poor approximation"]
    plt.close(ax.figure)
    good = approximate(0.01)[0].log_score(test, **QUIET)
    assert joined([good, good]).status == "approximate"
    assert joined([good, score]).status == "not to be trusted"


def test_a_wild_draw_leaves_the_estimate_in_the_commands_table(tmp_path, monkeypatch):
    data = made_up(n=3)
    fit = true_fit(data, draws=200, xi=0.1)
    mu = fit._posterior.draws["mu"]
    fit._posterior.draws["mu"] = mu.where(mu["draw"] != 7, 1e5)
    monkeypatch.setattr(mx, "fit", lambda *_, **__: fit)
    monkeypatch.setattr(outputs, "_WRITERS", (*outputs._WRITERS[:2], *[lambda *_: None] * 2))
    data["maxima"].rename("rain_mm").to_dataframe().dropna().to_csv(file := tmp_path / "rain.csv")
    assert main(["fit", str(file), "--crs", "local km", "--out", str(tmp_path / "run")]) == 0
    row = pd.read_csv(tmp_path / "run/return_levels.csv").iloc[0]
    assert row["estimate"] == "median"
    assert row["lower"] <= row["median"] <= row["upper"] < row["mean"]


@pytest.mark.parametrize(("kind", "is_logarithmic"), [("rivers", True), ("rain", False)])
def test_a_map_of_values_that_span_orders_of_magnitude(kind, is_logarithmic):
    ax = mx.plots.field(made_up(kind)["maxima"].mean("year"))
    assert any(isinstance(dots.norm, LogNorm) for dots in ax.collections) == is_logarithmic
    plt.close(ax.figure)
