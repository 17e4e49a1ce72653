"""A declared scale that leaves the positive numbers beyond the data is refused there."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_maxid as mx
from tests.networks import with_idle_copula
from tests.support import fit_at, network, short_chains

pytestmark = [
    short_chains,
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::pymc_maxid.DataWarning"),
]
REFUSAL = r"the scale sigma is -\d.*log link"


def linear_in(formula, slope):
    """Only the last draw has the `slope`, and its scale is positive throughout the data."""
    data = network("M4")[0]
    data = data.assign(warming=("year", np.linspace(0, 1, data.sizes["year"])))
    with pm.Model(coords=mx.coords(data)) as model:
        mu = 50 + mx.Covariates("slopes", data, formula)
        mx.GEV("maxima", mu, 0.2 * mu, 0.1, observed=data["maxima"])
    fit = fit_at(data, model, {}, draws=3)
    fit._posterior.draws["slopes"][0, -1] = slope
    return fit


def test_at_a_new_point():
    fit, test = linear_in("elevation", -0.01), network("M4")[1].copy(deep=True)
    points = pd.DataFrame({"lon": 8.0, "lat": [46.4, 46.5], "elevation": [1000.0, 8000.0]})
    assert (fit.return_level(100) > 0).all() and (fit.return_level(100, points[:1]) > 0).all()
    test["elevation"][0] = 8000.0
    for ask in (
        lambda: fit.return_level(100, points),
        lambda: with_idle_copula(fit).predict(points),
        lambda: fit.return_period(80.0, points),
        lambda: fit.lifetime_risk(80.0, points, years=range(2030, 2040)),
        lambda: with_idle_copula(fit).areal_return_level(10, points),
        lambda: fit.log_score(test),
    ):
        with pytest.raises(ValueError, match=REFUSAL):
            ask()


@pytest.mark.parametrize(
    ("formula", "near", "far", "words"),
    [
        ("year", {"year": 2030}, {"year": [2030, 2100]}, "in 2100"),
        ("warming", {"covariates": {"warming": 2}}, {"covariates": {"warming": 60}}, "covariates,"),
    ],
)
def test_in_a_new_climate(formula, near, far, words):
    fit = linear_in(formula, -1.0)
    assert (fit.return_level(100, **near) > 0).all()
    with pytest.raises(ValueError, match=REFUSAL) as caught:
        fit.return_level(100, **far)
    assert words in str(caught.value)
