"""A model is known by what it computes."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_maxid as mx
from pymc_maxid.workflow.identity import ModelIdentity
from tests.support import network, quick_fit, short_chains

pytestmark = [short_chains, pytest.mark.usefixtures("interpreted")]


def declared(xi=None, bound=0.3, covariate=None, bandwidth=50.0, sigma=pt.exp):
    data = network("M4")[0]
    with pm.Model(coords=mx.coords(data, 2)) as model:
        xi = xi() if xi else pm.Normal("xi", 0.0, 0.3)
        pm.Potential("bound", pt.switch(xi < bound, 0.0, -np.inf))
        height = pm.Data("height", data["elevation"].values if covariate is None else covariate)
        mu = pm.Normal("mu", 50.0, 10.0) + pm.Normal("slope", 0.0, 0.01) * height
        scale = sigma(pm.Normal("log_sigma", 2.3, 1.0))
        basis = mx.GaussianBasis("K", data, bandwidth=bandwidth)
        coefficients = mx.Hougaard("A", 0.5, dims=("year", "basis"))
        mx.MaxIdGEV("maxima", mu, scale, xi, basis, coefficients, 0.5, observed=data["maxima"])
    return model


def shifted_beta(shift):
    return lambda: pm.CustomDist("xi", dist=lambda size: pm.Beta.dist(9, 6, size=size) + shift)


def truncated(family):
    return lambda: pm.Truncated("xi", family.dist(0.0, 0.2), lower=-0.5, upper=0.5)


def differences(first, second):
    identity = ModelIdentity(first)
    probes = identity.probes({})
    return ModelIdentity(second).differences(probes, identity.signature(probes))


def test_a_prior_inside_a_subgraph_counts():
    first, second = (declared(truncated(family)) for family in (pm.Laplace, pm.Logistic))
    assert differences(first, second) == ["xi"]


def test_a_bound_away_from_the_start_counts():
    assert differences(declared(), declared(bound=0.35)) == ["bound"]


def test_one_value_of_a_covariate_counts_though_its_slope_starts_at_zero():
    heights = network("M4")[0]["elevation"].values + 10.0 * (np.arange(24) == 5)
    assert differences(declared(), declared(covariate=heights)) == ["maxima"]


def test_another_way_to_write_it_does_not_count():
    rewritten = declared(bandwidth=50.0 + 1e-12, sigma=lambda x: pt.exp(x / 2.0) ** 2)
    assert differences(declared(), rewritten) == []


@pytest.mark.filterwarnings("ignore:The model knows 'height' at the stations only")
def test_a_changed_model_never_gets_the_old_draws(tmp_path):
    data, short = network("M4")[0], {"sampler": "block", "tune": 0, "draws": 4, "chains": 1}
    first, second = (declared(shifted_beta(shift), bound=2.0) for shift in (-0.5, 0.4))
    quick_fit(data, first, checkpoint=tmp_path / "run", **short)
    with pytest.raises(ValueError, match=r"another model \(it differs in xi\)"):
        quick_fit(data, second, checkpoint=tmp_path / "run", **short)
    job = {"data": data, "model": first, "thin": 1, **short}
    assert mx.fit_many({"a": job}, tmp_path, cores=1)
    with pytest.warns(UserWarning, match="it differs in xi"):
        assert not mx.fit_many({"a": job | {"model": second}}, tmp_path, cores=1)
