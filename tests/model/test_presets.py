import runpy
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_maxid as mx
from pymc_maxid.inference.density.starts import Start
from pymc_maxid.inference.density.target import Target
from pymc_maxid.model.graph.variables import Variables
from pymc_maxid.ops.python_mode import interpreted
from tests.support import OPTIONS, long, network

pytestmark = pytest.mark.usefixtures("interpreted")
NAMES = ["M1", "M2", "M3", "M4", "gev-gp", "hybrid", "independent"]


def at_start(model, **values):
    variables = Variables(model)
    return variables.to_point(variables.complete(Start(model, values).values))


@pytest.mark.parametrize("name", [*NAMES, "levels", "risk"])
def test_model_files_are_the_presets(name):
    data = mx.simulate(name, 26, 8, mu=5, random_seed=1)
    path = Path(__file__).parents[2] / "models" / f"{name.lower().replace('-', '_')}.py"
    written, preset = runpy.run_path(path)["build"](data), mx.build_model(data, name)
    point = {key: value + 0.01 for key, value in at_start(preset).items()}
    ours, theirs = (
        interpreted(m.value_vars, [m.logp()])(*(point[v.name] for v in m.value_vars))[0]
        for m in (preset, written)
    )
    assert np.isfinite(ours) and theirs == pytest.approx(ours, rel=1e-8)


def test_default_priors_do_not_depend_on_units():
    """In other units the posterior differs by a constant alone."""
    inches = network("M4")[0]
    models = [
        mx.build_model(d, n_basis=3)
        for d in (inches, inches.assign(maxima=25.4 * inches["maxima"] + 3))
    ]
    functions = [model.compile_logp(jacobian=False) for model in models]
    target, rng, gaps = Target(models[0]), np.random.default_rng(1), []
    start = target.position(target.complete(Start(models[0], {}).values))
    for _ in range(3):
        values = target.values(start + 0.01 * rng.normal(size=start.size))
        converted = values | {name: 25.4 * values[name] + 3 for name in ("mu", "mu_mean")}
        converted |= {name: values[name] + np.log(25.4) for name in ("log_sigma", "log_sigma_mean")}
        converted["mu_variance"] = values["mu_variance"] * 25.4**2
        logps = [
            f(Variables(m).to_point(v))
            for f, m, v in zip(functions, models, (values, converted), strict=True)
        ]
        gaps.append(logps[0] - logps[1])
    assert np.ptp(gaps) < 1e-5


def test_priors_can_be_the_papers_or_overridden():
    data, shared = network("M4")[0], pm.HalfNormal.dist(50)
    priors = {
        "defaults": "paper",
        "alpha": 0.3,
        "mu_length_scale": shared,
        "K_length_scale": shared,
    }
    model = mx.build_model(data, priors=priors | {"theta": lambda name: pm.Exponential(name, 2)})
    assert "alpha" not in model.named_vars
    assert pm.logp(model["xi"], 0.0).eval() == pytest.approx(-np.log(10 * np.sqrt(2 * np.pi)))
    assert pm.logp(model["theta"], 0.0).eval() == pytest.approx(np.log(2))
    assert (
        len(
            set(
                pm.draw([model["mu_length_scale"], model["K_length_scale"]])[i].item()
                for i in (0, 1)
            )
        )
        == 2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "M5"}, "Choose one of"),
        ({"model": "M3", "priors": {"theta": 1}}, "no prior for"),
        ({"model": "M4", "nugget": True}, "does not take nugget"),
        ({"n_basis": 1}, "at least 2"),
        ({"covariance": "cubic"}, "matern32"),
        ({"mu": "altitude"}, "which the data lack"),
        ({"mu": "I(__import__('os').getpid() * elevation)"}, "not allowed"),
        ({"mu": "elevation.mean()"}, "not allowed"),
        ({"model": "M1", "knots": [[7.5, 46.5], [8.5, 46.5]], "n_basis": 3}, "2 knots"),
    ],
)
def test_bad_options_name_their_cure(options, message):
    with pytest.raises(ValueError, match=message):
        mx.build_model(network("M4")[0], **options)


def test_baseline_takes_a_nugget_when_stations_share_a_place():
    with pytest.warns(UserWarning, match="share a place"):
        assert "copula_nugget" in mx.build_model(network("M4")[0], "gev-gp").named_vars


def test_starts_are_inside_the_support_for_bounded_tied_data():
    data = mx.simulate("M4", 30, 40, mu=100, sigma=3, xi=-0.45, random_seed=1)
    model = mx.build_model(
        data.assign(maxima=data["maxima"].round()), priors={"alpha": pm.Uniform.dist(0.1, 0.3)}
    )
    assert np.isfinite(model.compile_logp()(at_start(model)))


@pytest.mark.parametrize("name", ["M4", "gev-gp", long("hybrid")])
def test_pymcs_own_functions_keep_their_dims(name, shared_fit):
    fit = shared_fit(name, name)
    model = mx.build_model(fit.data, name, **OPTIONS[name])
    idata = xr.DataTree.from_dict({"posterior": fit.idata.posterior.to_dataset().isel(draw=[0, 1])})
    with model:
        prior = pm.sample_prior_predictive(2, random_seed=1)
        predictive = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        logp = pm.compute_log_likelihood(idata, progressbar=False).log_likelihood["maxima"]
    dims = ("chain", "draw", "year", "station")
    assert (
        prior.prior_predictive["maxima"].dims
        == predictive.posterior_predictive["maxima"].dims
        == dims
    )
    assert prior.prior["mu"].dims == ("chain", "draw", "station")
    assert logp.dims == dims[: 4 if name == "M4" else 3] and np.isfinite(logp).all()
    np.testing.assert_array_equal(prior.observed_data["maxima"], fit.data["maxima"])
    if name == "M4":
        ours = fit.idata.log_likelihood["maxima"].isel(draw=[0, 1]).sum("observation")
        np.testing.assert_allclose(logp.sum(("year", "station")), ours)


@pytest.mark.parametrize("name", NAMES)
def test_simulation_is_reproducible_and_records_the_truth(name):
    data = mx.simulate(name, 12, 6, mu=np.arange(12), random_seed=3)
    xr.testing.assert_identical(data, mx.simulate(name, 12, 6, mu=np.arange(12), random_seed=3))
    assert data["true_mu"].dims == ("station",) and np.isfinite(data["maxima"]).all()
    assert (data.get("true_theta", 0) > 0) == (name in ("M2", "M4", "hybrid"))
