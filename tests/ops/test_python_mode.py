import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

import pymc_maxid as mx
from pymc_maxid.ops.python_mode import batched, interpreted, is_plain
from tests.support import assert_covers, levels_fit, short_chains

X = pt.vector("x")


@pytest.mark.parametrize("function", [pt.softplus, pt.log1mexp])
def test_formulas_on_whole_arrays_are_pytensors_own(function):
    sizes = np.r_[0.0, np.geomspace(1e-300, 1e3, 500), 0.69, 0.7, np.inf, np.nan]
    with np.errstate(all="ignore"):
        expected = pytensor.function([X], function(X), Mode("py", None))(np.r_[sizes, -sizes])
    (found,) = interpreted([X], [function(X)])(np.r_[sizes, -sizes])
    np.testing.assert_allclose(found, expected, rtol=1e-15, strict=True)


def test_a_sum_of_many_terms():
    assert interpreted([X], [pt.add(*(X * i for i in range(100)))])(np.ones(1))[0] == 4950


def test_each_call_sees_the_data_as_they_are_and_owns_its_results():
    data = pytensor.shared(np.ones(2))
    function = interpreted([], [2 * data, pt.arange(2.0)])
    first = function()
    first[1][:] = 7.0
    data.set_value(np.zeros(2))
    second = function()
    assert first[0].tolist() == [2, 2] and second[0].tolist() == [0, 0]
    assert second[1].tolist() == [0, 1]


def test_a_batch_gives_what_each_row_does_and_fails_only_in_its_invalid_rows():
    rows = np.array([[1.0, 2.0], [-1.0, 0.5], [3.0, 0.0]])
    outputs = [pm.logp(pm.Normal.dist(0, X.sum()), X), pt.special.softmax(X), pt.ones(2)]
    each = zip(*map(interpreted([X], outputs), rows), strict=True)
    for found, expected in zip(batched([X], outputs)(rows), each, strict=True):
        np.testing.assert_allclose(found, np.array(expected), rtol=1e-14, strict=True)
    assert is_plain(outputs) and not is_plain([pt.linalg.cholesky(pt.outer(X, X))])


@pytest.mark.parametrize("check_bounds", [True, False])
def test_an_invalid_parameter_gives_no_probability(check_bounds):
    with pm.Model(check_bounds=check_bounds):
        function = interpreted([X], [pm.logp(pm.Normal.dist(0, X[0]), 0.0)])
    assert function(np.r_[-1.0])[0] == -np.inf
    np.testing.assert_allclose(function(np.r_[1.0])[0], -np.log(2 * np.pi) / 2)


@short_chains
@pytest.mark.filterwarnings("ignore::pymc_maxid.ModelWarning")
def test_a_graph_with_named_dimensions_is_fitted():
    data = mx.simulate("independent", 8, 60, mu=50 + 3.0 * np.arange(8), sigma=5, random_seed=1)
    with pm.Model(coords=mx.coords(data)) as model:
        height = pmd.Data("height", np.arange(8.0), dims=("station",))
        slope = pm.Normal("slope", 0, 10)
        mu = 50.0 + pmd.as_xtensor(slope, dims=()) * height
        mx.GEV("maxima", mu.values, 5.0, 0.1, observed=data["maxima"])
    assert_covers(levels_fit(data, model, draws=100).idata.posterior["slope"], 3.0, 0.5)
