"""Models as PyMC users write them get their own answer, or a refusal."""

import dataclasses
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_maxid as mx
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.inference.density.log_densities import LogDensities, State
from pymc_maxid.inference.density.target import Target
from pymc_maxid.inference.moves.coefficients import find_coefficients
from pymc_maxid.kernels import functions
from pymc_maxid.model.graph.guard import Guard, probe_points
from pymc_maxid.model.graph.read import read_model
from pymc_maxid.model.graph.variables import Variables
from pymc_maxid.workflow.plan import make_plan
from tests import specification
from tests.support import fit_at, network, quick_fit, short_chains

far_points = pytest.mark.filterwarnings("ignore:.*far outside the network")
pytestmark = [
    pytest.mark.usefixtures("rough"),
    short_chains,
    far_points,
    pytest.mark.usefixtures("interpreted"),
]
# As many years as stations and basis functions, so that no mix-up of axes fails by its shape alone.
TRAIN, TEST = (part.isel(year=slice(4), station=slice(2, 6)) for part in network("M4"))
WARMING = np.linspace(0, 1, 4)


def variant(data=TRAIN, mu=None, basis=None, coefficients=None, theta=None, more=None):
    """A small model, with any of its parts replaced by a function of the model so far."""
    with pm.Model(coords=mx.coords(data, n_basis=4)) as model:
        alpha, own_theta = pm.Uniform("alpha", 0, 1), pm.HalfNormal("theta", 1)
        xi, level = pm.Normal("xi", 0, 0.3), pm.Normal("level", 50, 5)
        location = level + (mu(model) if mu else 0.0)
        K = basis(model) if basis else mx.GaussianBasis("K", data, bandwidth=pm.HalfNormal.dist(80))
        A = (coefficients or hougaard)(model)
        given = own_theta if theta is None else theta(model)
        y = mx.MaxIdGEV("y", location, 10.0, xi, K, A, alpha, given, observed=data["maxima"])
        if more:
            more(model, y, location)
    return model


def hougaard(model, dims=("year", "basis"), factor=None):
    theta = model["theta"] if factor is None else model["theta"] * factor
    return mx.Hougaard("A", model["alpha"], theta, dims=dims)


def elevation(data):
    return lambda _: mx.Covariates("slopes", data, "elevation")


def log_gp(_):
    return mx.LogGPBasis("K", TRAIN, pm.HalfNormal.dist(3), pm.HalfNormal.dist(100))


def draws_of(model, count=3):
    """What `pm.sample` would return, if the posterior were near the model's starting point."""
    variables = Variables(model)
    points = probe_points(variables, {}) * count
    draws = variables.with_derived({n: np.array([[p[n] for p in points]]) for n in points[0]})
    arrays = {name: x for name, x in draws.items() if name in model.named_vars}
    return xr.DataTree.from_dict({"posterior": variables.labelled(arrays)})


def adopted(model, data=TRAIN):
    return mx.from_idata(data, model, draws_of(model, 1), progressbar=False)


def test_a_rescaled_column_is_named():
    edited = TRAIN.assign(elevation=TRAIN["elevation"] / 1000)
    with pytest.raises(ValueError, match=r"\['elevation'\] behind 'slopes'"):
        mx.fit(TRAIN, variant(mu=elevation(edited)))


MOVED = TRAIN.assign_coords(lon=TRAIN["lon"] + 0.01 * np.arange(4))


@pytest.mark.parametrize(
    "model",
    [
        lambda: variant(MOVED),
        lambda: variant(mu=lambda _: mx.SpatialField("f", MOVED, 0.0, 1.0, 50.0)),
        lambda: mx.build_model(MOVED, "gev-gp", margins="constant"),
    ],
)
def test_edited_coordinates_are_named(model):
    with pytest.raises(ValueError, match="other station coordinates"):
        mx.fit(TRAIN, model())


@pytest.mark.parametrize(("name", "value"), [("xi", 0.05), ("alpha", 0.3), ("K_variance", 2.0)])
def test_an_observed_variable_has_its_value_everywhere(name, value):
    free = variant(basis=log_gp)
    observed, start = pm.observe(free, {name: value}), Variables(free).complete({name: value})
    rest = {key: x for key, x in start.items() if key != name}
    ours, theirs = fit_at(TRAIN, observed, rest), fit_at(TRAIN, free, start)
    xr.testing.assert_allclose(ours.return_level(), theirs.return_level())
    terms = ["y", "A", "K_log"]
    assert State(LogDensities(observed), rest).log_density(terms) == pytest.approx(
        State(LogDensities(free), start).log_density(terms)
    )
    target = Target(observed)
    for key, back in target.values(target.position(rest)).items():
        np.testing.assert_allclose(back, rest[key], atol=1e-9)


def test_residuals_are_those_of_the_data():
    model = variant(more=lambda _, y, mu: pm.Deterministic("resid", y - mu))
    posterior = quick_fit(TRAIN, model, sampler="block", tune=0, draws=3, chains=1).idata.posterior
    expected = TRAIN["maxima"].values - posterior["level"].values[..., None, None]
    np.testing.assert_allclose(posterior["resid"], expected)


NOT_GEV = {
    "another theta": {"coefficients": lambda m: hougaard(m, factor=pm.Data("factor", 3.0))},
    "with another theta": {"theta": lambda _: 0.0},
    "made from": {
        "coefficients": lambda m: hougaard(m) * pt.exp(pm.Normal("g") * WARMING[:, None])
    },
    "also enter": {"more": lambda m, *_: pm.Potential("push", -m["A"].sum())},
}


@pytest.mark.parametrize("reason", NOT_GEV)
def test_other_margins_than_the_gev_give_no_levels(reason, tmp_path):
    model = variant(**NOT_GEV[reason])
    assert find_coefficients(Target(model), LogDensities(model)) is None
    with pytest.warns(mx.ModelWarning, match=reason):
        make_plan(TRAIN, model)
    with pytest.warns(mx.ModelWarning):
        adopted(model).save(tmp_path / "fit.nc")
    fit = mx.load(tmp_path / "fit.nc")
    for ask in (fit.return_level, fit.predict, fit.exceedance_probability, fit.areal_return_level):
        with pytest.raises(ValueError, match="not GEV"):
            ask()
    assert "NO RETURN LEVELS" in repr(fit) and np.isfinite(fit.predict(TEST, year=1982)).all()


def test_one_theta_written_twice_is_the_same_theta():
    def prior(model):
        return mx.Hougaard("A", model["alpha"], pt.sqrt(model["theta"]), dims=("year", "basis"))

    model = variant(coefficients=prior, theta=lambda m: pm.Deterministic("t", pt.sqrt(m["theta"])))
    assert find_coefficients(Target(model), LogDensities(model)) is not None


def test_transposed_coefficients_move_as_the_usual_ones():
    usual, flipped = variant(), variant(coefficients=lambda m: hougaard(m, ("basis", "year")).T)
    start = Variables(usual).complete({"A": np.arange(1.0, 17).reshape(4, 4)})
    moved = [
        find_coefficients(Target(m), LogDensities(m)).move(
            State(LogDensities(m), v), np.random.default_rng(1)
        )
        for m, v in ((usual, start), (flipped, start | {"A": start["A"].T}))
    ]
    np.testing.assert_allclose(moved[0].values["A"], moved[1].values["A"].T)
    with pytest.raises(ValueError, match="Pass it transposed"):
        read_model(variant(coefficients=lambda m: hougaard(m, ("basis", "year"))))


@pytest.mark.parametrize(
    "rebuilt",
    [
        lambda: variant(mu=elevation(TRAIN), basis=log_gp).copy(),
        lambda: pm.do(variant(mu=elevation(TRAIN), basis=log_gp), {"xi": 0.0}),
        lambda: variant(mu=elevation(TRAIN), basis=lambda m: pm.Deterministic("B", log_gp(m).T).T),
    ],
)
def test_a_rebuilt_model_keeps_its_blocks_and_its_moves(rebuilt):
    plain, model = variant(mu=elevation(TRAIN), basis=log_gp), rebuilt()
    values = {"slopes": [0.01], "K_log": np.arange(12.0).reshape(4, 3) / 5, "xi": 0.0}
    ours, theirs = (fit_at(TRAIN, m, values) for m in (model, plain))
    xr.testing.assert_allclose(*(f.predict(TEST, year=1982, random_seed=1) for f in (ours, theirs)))
    target = Target(model)
    assert target.bases["K_log"].unit is model["alpha"] and find_coefficients(
        target, LogDensities(model)
    )
    kinds = [
        {s.rv.name: type(s) for s in mx.block_steps(m, vars=[m["A"], m["K_log"]])}
        for m in (model, plain)
    ]
    assert kinds[0] == kinds[1]


def test_plain_pm_sample_of_a_max_id_model_with_initial_values():
    with (model := variant()), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # overflows in PyMC's untuned NUTS
        idata = pm.sample(10, tune=15, chains=1, initvals={"alpha": 0.4}, random_seed=1)
    fit = mx.from_idata(TRAIN, model, idata)
    assert fit.idata.posterior["alpha"].std() > 0 and "NOT CONVERGED" in repr(fit)
    np.testing.assert_allclose(fit.idata.posterior["K"], idata.posterior["K"])


def test_scoring_seeds_share_no_simulation():
    fit = fit_at(TRAIN, variant(basis=log_gp), {})
    sites, seen = as_sites(TEST, TRAIN), set()
    for seed in (0, 1):
        at = fit._posterior.at(sites, seed=seed)
        for repeat in range(20):
            seen.add(at.value("basis", repeat * fit._posterior.size).tobytes())
    assert len(seen) == 40


MUS = {
    "nothing": None,
    "covariates": elevation(TRAIN),
    "trend": lambda _: mx.Covariates("slopes", TRAIN, "elevation + year"),
    "field": lambda _: pt.tanh(mx.SpatialField("f", TRAIN, 0.5, pm.HalfNormal.dist(2), 50.0)),
    "field by year": lambda _: mx.SpatialField("f", TRAIN, 0.5, 1.0, 50.0)[:, None],
    "covariates by year": lambda m: elevation(TRAIN)(m)[:, None],
    "data": lambda _: pm.Normal("b", 1, 1) * pm.Data("x", np.arange(4.0), dims="station"),
    "by hand": lambda _: (pm.Normal("e", shape=(4, 4)) + np.arange(4.0)).T,
    "rounded": lambda _: pm.Normal("e", 1.5, 1, dims="station").astype("int64") * 1.0,
    "reversed": lambda _: mx.SpatialField("f", TRAIN, 0.0, 1.0, 50.0)[::-1],
    "observed": lambda _: pm.Normal("o", 0, 1, observed=np.arange(4.0)),
}
FOLLOWED = ("nothing", "covariates", "trend", "field", "field by year", "covariates by year")
BASES = {
    "gaussian": None,
    "log-gp": log_gp,
    "transposed": lambda m: pm.Deterministic("B", log_gp(m).T * 1.0).T,
    "squared": lambda m: log_gp(m) ** 2,
    "own": lambda _: pm.Gamma("K", 2, 1, dims=("basis", "station")).T,
}
COEFFICIENTS = [hougaard, lambda m: hougaard(m, ("basis", "year")).T]
REBUILDS = [
    lambda model: model,
    lambda model: model.copy(),
    lambda model: pm.do(model, {"alpha": 0.4}),
    lambda model: pm.observe(model, {"theta": 0.2, "level": 48.0}),
]


@settings(max_examples=20)
@given(*map(st.sampled_from, (list(MUS), list(BASES), COEFFICIENTS, REBUILDS)))
@pytest.mark.filterwarnings("ignore::pymc_maxid.ModelWarning")
def test_any_variant_gives_its_own_levels_and_likelihood(mu, basis, coefficients, rebuild):
    """The reference is PyMC's own evaluation of the graph, and the NumPy likelihood."""
    model = rebuild(variant(mu=MUS[mu], basis=BASES[basis], coefficients=coefficients))
    fit, inputs = adopted(model), read_model(model).parameters
    draw = {rv.name: fit.idata.posterior[rv.name].values[0, 0] for rv in model.free_RVs}
    graphs = model.replace_rvs_by_values(list(inputs.values()))
    function = model.compile_fn(graphs, inputs=model.value_vars, on_unused_input="ignore")
    own = function(Variables(model).to_point(draw))
    level = np.broadcast_to(stats.genextreme(-own[2], own[0], own[1]).ppf(0.99), (4, 4))
    np.testing.assert_allclose(fit.return_level(100, year=1983)[0, 0], level[2], rtol=1e-7)
    seen = TRAIN["maxima"].notnull().values
    logp = specification.conditional_logp(TRAIN["maxima"].fillna(50).values, *own)[0]
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][0, 0], logp[seen], atol=1e-6)
    # At the stations' own places, a prediction elsewhere is the same, unless it has to be refused.
    if mu in FOLLOWED:
        again = fit.return_level(100, TRAIN, year=1983)
        np.testing.assert_allclose(again[0, 0], level[2], rtol=1e-6)
    else:
        with pytest.raises(ValueError, match="at the stations only"):
            fit.return_level(100, TRAIN, year=1983)


def test_the_guard_names_a_parameter_that_prediction_gets_wrong(monkeypatch):
    model = variant(mu=MUS["field"])
    monkeypatch.setitem(functions.ELEMENTWISE, "tanh", np.sin)
    with pytest.raises(ValueError, match="their mu of 'y'"):
        mx.fit(TRAIN, model)


def test_the_guard_compares_the_likelihood_too():
    reading = read_model(mx.build_model(TRAIN, "gev-gp", nugget=True, margins="constant"))
    settings = reading.structure.settings | {"smoothness": 2.5}
    smoother = dataclasses.replace(reading.structure, settings=settings)
    guard = Guard(dataclasses.replace(reading, structure=smoother))
    with pytest.raises(ValueError, match="their log-likelihood"):
        guard.check_points(TRAIN, probe_points(guard.variables, {}))


@pytest.mark.parametrize(
    ("mu", "words"),
    [
        (MUS["data"], "'x' at the stations only"),
        (lambda _: pm.Normal("b") * np.arange(4.0), "'mu' at the stations only"),
        (lambda _: pm.Normal("wet", dims="year")[:, None], "'wet' only for the years"),
    ],
)
def test_limits_are_told_before_sampling(mu, words):
    with pytest.warns(mx.ModelWarning, match=words):
        make_plan(TRAIN, variant(mu=mu))


@pytest.mark.filterwarnings("ignore::pymc_maxid.ModelWarning")
def test_supplied_inputs_give_what_the_blocks_give():
    centre, kept = TRAIN["elevation"].mean().item(), {}

    def by_data(_):
        x = pm.Data("x", TRAIN["elevation"].values - centre)
        return pm.Deterministic("effect", pm.Normal("slope", 0.01, 1) * x)

    model = variant(mu=by_data)
    fit = adopted(model)
    draws = fit.idata.posterior.to_dataset()
    blocks = draws.drop_vars("effect").rename(slope="slopes")
    blocks["slopes"] = blocks["slopes"].expand_dims("slopes_term", -1)
    expected = mx.from_idata(
        TRAIN, variant(mu=elevation(TRAIN)), xr.DataTree.from_dict({"posterior": blocks})
    )
    with pytest.raises(ValueError, match=r"'x' at the stations only.*with_inputs"):
        fit.return_level(100, TEST)
    with model:
        pm.set_data({"x": TEST["elevation"].values - centre})
        kept = pm.sample_posterior_predictive(
            fit.idata, var_names=["effect"], predictions=True, progressbar=False
        )
    for inputs in (kept, lambda points: {"x": points["elevation"] - centre}):
        told = fit.with_inputs(inputs)
        np.testing.assert_allclose(told.return_level(100, TEST), expected.return_level(100, TEST))
    assert told.log_score(TEST).total == pytest.approx(expected.log_score(TEST).total)
    with pytest.raises(ValueError, match="the 2 points"):
        fit.with_inputs(kept).return_level(100, TEST.isel(station=[0, 1]))
    heights, backwards = TEST["elevation"] - centre, TEST.isel(station=slice(None, None, -1))
    moved = TEST.assign_coords(lon=TEST["lon"] + 0.01)
    for inputs, others in ((kept, moved), ({"x": heights.to_numpy()}, backwards)):
        told = fit.with_inputs(inputs)
        assert told.return_level(100, TEST).equals(told.return_level(100, TEST))
        with pytest.raises(ValueError, match="other points, for which"):
            told.to_units("in").return_level(100, others)
    told = fit.with_inputs({"x": heights})
    with pytest.raises(ValueError, match="other points, as their coordinates show"):
        told.return_level(100, moved)
    for points in (TEST, backwards):
        np.testing.assert_allclose(*(f.return_level(100, points) for f in (told, expected)))
    with pytest.warns(mx.ModelWarning, match="other mu"):
        fit.with_inputs(lambda points: {"x": points["elevation"]})
    with pytest.raises(ValueError, match="does not give these draws of 'effect'"):
        mx.from_idata(TRAIN, model, xr.DataTree.from_dict({"posterior": draws}))


@pytest.mark.filterwarnings("ignore::pymc_maxid.ModelWarning", "ignore:Estimated shape parameter")
def test_stacking_keeps_the_inputs():
    model = variant(mu=MUS["data"])
    chain = draws_of(model, 1)["posterior"].to_dataset().isel(chain=0, draw=[0] * 30, drop=True)
    chain["level"] = chain["level"] + np.linspace(0.0, 1.0, 30)
    draws = chain.expand_dims(chain=[0, 1]).assign_coords(draw=range(30))
    fit = mx.from_idata(TRAIN, model, xr.DataTree.from_dict({"posterior": draws}))
    told = fit.with_inputs({"x": np.ones(4)})
    assert np.isin(told.stack_chains().return_level(100, TEST), told.return_level(100, TEST)).all()


def test_a_sparse_copula_observes_pm_data_as_it_does_an_array():
    data = network("gev-gp")[0]
    data = data.assign(maxima=data["maxima"].fillna(50.0))  # pm.Data takes no gaps
    logps = []
    for observed in (lambda x: pm.Data("values", x), np.asarray):
        with pm.Model(coords=mx.coords(data)) as model:
            margins, values = (pm.Normal("mu", 50, 5), 10.0, 0.1), observed(data["maxima"].values)
            mx.GaussianCopulaGEV("y", *margins, data, 40.0, 0.2, neighbors=2, observed=values)
        guard = Guard(read_model(model))
        guard.check_points(data, probe_points(guard.variables, {}))
        logps.append(model.compile_logp()({"mu": 50.0}))
    assert logps[0] == pytest.approx(logps[1], rel=1e-12)


@pytest.mark.parametrize("sampler", ["hmc", "laplace"])
@pytest.mark.usefixtures("uncompiled")
def test_margins_first_with_every_margin_fixed_is_the_plain_fit(sampler):
    fixed = {"mu": 50.0, "log_sigma": 2.3, "xi": 0.1}
    short = {"margins": "constant", "priors": fixed, "tune": 0, "draws": 2, "chains": 1}
    first = quick_fit(TRAIN, "hybrid", sampler=sampler, **short)
    joint = quick_fit(TRAIN, "hybrid", margins_first=False, **short)
    assert first.idata.posterior.identical(joint.idata.posterior)
    np.testing.assert_allclose(
        first.return_level(100), stats.genextreme(-0.1, 50, np.exp(2.3)).isf(0.01)
    )


@pytest.mark.parametrize("names", [["xi"], ["xi", "alpha", "A"]])
def test_a_hessian_is_refused_in_plain_words(names):
    model = variant()
    with pytest.raises(NotImplementedError, match=r"first derivatives only.*no Hessian"):
        pm.find_hessian(model.initial_point(), vars=[model[n] for n in names], model=model)


def test_from_idata_refuses_draws_of_another_model():
    model = variant()
    posterior = draws_of(model)["posterior"].to_dataset()
    for wrong, message in (
        (posterior.drop_vars("xi"), "lacks the free variables"),
        (posterior.isel(year=[1, 0, 2, 3]), "other year labels"),
    ):
        with pytest.raises(ValueError, match=message):
            mx.from_idata(TRAIN, model, xr.DataTree.from_dict({"posterior": wrong}))
    with pytest.raises(ValueError, match="from_idata"):
        mx.fit(TRAIN, model, step=[])


def test_what_cannot_be_read_is_refused():
    with pytest.raises(ValueError, match="not part of the model"):
        read_model(variant(mu=lambda _: pm.Normal.dist()))
    with pm.Model(coords=mx.coords(TRAIN)) as model:
        latent = mx.GEV.dist(pm.Normal("mu", 50, 5), 10, 0)
        pm.Censored("y", latent, lower=40, upper=None, observed=TRAIN["maxima"].fillna(50).values)
    with pytest.raises(ValueError, match="wraps one"):
        read_model(model)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")  # in PyMC's untuned NUTS
@pytest.mark.long
def test_plain_pm_sample_of_an_observed_gev_with_gaps(tmp_path):
    data, test = network("gev-gp")
    with pm.Model(coords=mx.coords(data)) as model:
        mu, sigma = pm.Normal("mu", 50, 20), pm.HalfNormal("sigma", 20)
        mx.GEV("y", mu, sigma, 0.0, observed=data["maxima"])
        idata = pm.sample(200, tune=150, chains=2, cores=1, random_seed=1, progressbar=False)
    mx.from_idata(data, model, idata).save(tmp_path / "fit.nc")
    fit, values = mx.load(tmp_path / "fit.nc"), data["maxima"].to_series().dropna()
    best = stats.gumbel_r(*stats.gumbel_r.fit(values))
    levels = fit.return_level(100, test).isel(site=0)
    # With 900 values the posterior is normal about the best fit, and holds over 100 free draws.
    assert abs(levels.mean() - best.ppf(0.99)) < 0.4 * levels.std()
    assert az.loo(fit.idata).n_data_points == len(values)
    assert "<table" in fit._repr_html_() and fit.convergence.verdict.splitlines()[0] in repr(fit)
