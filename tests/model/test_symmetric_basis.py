import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.cli import main, outputs
from pymc_maxid.data.geometry import distances, positions
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.inference.density.starts import Start
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.hmc.adaptation import Adaptation
from pymc_maxid.kernels.basis import contrasts
from tests.support import assert_covers, network, quick_fit, short_chains, write_tables

pytestmark = [short_chains, pytest.mark.usefixtures("rough")]


@given(st.integers(2, 40))
def test_contrasts_of_independent_fields_are_fields_less_their_mean(count):
    matrix = contrasts(count)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(count) - 1 / count, atol=1e-12)


def test_the_prior_is_that_of_three_independent_processes(interpreted):
    """In whatever order, the log ratios to the last function have the covariance (I + 11') C."""
    data = network("M4")[0].isel(station=slice(2, 7))
    with pm.Model(coords=mx.coords(data, n_basis=3)) as model:
        mx.LogGPBasis("K", data, 2.0, 80.0, symmetric=True)
    free, spatial = model["K_contrasts"], 2.0 * np.exp(-distances(positions(data)) / 80)
    value = np.random.default_rng(1).normal(size=(5, 2))
    logs, logp = np.log(model["K"].eval({free: value})), pm.logp(free, value).eval()
    ratios = stats.multivariate_normal(cov=np.kron(spatial, np.eye(2) + 1))
    for order in ([0, 1, 2], [2, 0, 1], [1, 2, 0]):
        differences = logs[:, order[:2]] - logs[:, order[2:]]
        # At each station, the map from contrasts to ratios has the determinant sqrt(3).
        expected = ratios.logpdf(differences.ravel()) + 5 * np.log(3) / 2
        assert logp == pytest.approx(expected, abs=1e-3)  # the table over the range


def test_the_samplers_coordinates_lead_back_to_the_values():
    model = mx.build_model(network("M4")[0], n_basis=4, margins="constant", symmetric_basis=True)
    target, guess = Target(model), Start(model, {})
    values = target.complete(guess.values)
    Adaptation(target, None)._whiten([values], {"K_contrasts": np.ones((24, 4))})
    slack = target.slack(np.random.default_rng(1).standard_normal)
    found = target.values(target.position(values, slack))["K_contrasts"]
    np.testing.assert_allclose(found, values["K_contrasts"], atol=1e-8)


def test_the_command_fits_saves_and_predicts(tmp_path, monkeypatch):
    write_tables(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(outputs, "write_run", lambda fit, path, *_: fit.save(path / "fit.nc"))
    words = "fit maxima.csv --stations stations.csv --symmetric-basis --n-basis 3 --out run"
    quick = " --model M4 --margins constant --sampler block --tune 10 --draws 10 --thin 1 --cores 1"
    assert main((words + quick).split()) == 0
    fit = mx.load("run/fit.nc")
    assert fit.idata.posterior["K_contrasts"].std("draw").max() > 0
    basis = fit.idata.posterior["K"].to_numpy()[0, 0]
    there = np.exp(fit._posterior.at(as_sites(fit.data, fit.data)).value("basis", 0))
    np.testing.assert_allclose((there / there.sum(axis=1, keepdims=True))[2:], basis[2:], atol=1e-6)
    assert np.isfinite(fit.predict(mx.make_grid(fit.data, n_points=9), year=2000)).all()


def test_other_presets_refuse_it():
    with pytest.raises(ValueError, match="M2 does not take symmetric_basis"):
        mx.build_model(network("M4")[0], "M2", symmetric_basis=True)


@pytest.mark.long
def test_hmc_recovers_the_truth():
    truth = {"mu": 50.0, "sigma": 10.0, "alpha": 0.4, "n_basis": 3, "symmetric_basis": True}
    data = mx.simulate("M4", network("M4")[0], 40, random_seed=1, **truth)
    fit = quick_fit(data, symmetric_basis=True)
    assert_covers(fit.idata.posterior["alpha"], 0.4, 0.1)
    assert_covers(np.log(fit.idata.posterior["K_variance"]), np.log(4.0), 0.9)
    assert_covers(fit.return_level(100), stats.genextreme(-0.1, 50, 10).ppf(0.99), 25)
