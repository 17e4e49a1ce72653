"""Our interpreter against PyTensor's own, which here rewrites nothing."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.graph.utils import MissingInputError

from pymc_maxid.ops.python_mode import interpreted

X, N = pt.vector("x"), pt.vector("n", dtype="int8")
SIZES = np.r_[0.0, np.geomspace(1e-300, 1e3, 500), 0.69, 0.7, np.inf, np.nan]
VALUES = np.r_[SIZES, -SIZES], np.resize(np.arange(-5, 100, dtype="int8"), 2 * len(SIZES))
INNER = OpFromGraph([X], [pt.tanh(X), X.max()])
FORMS = {
    "softplus": pt.softplus(X),
    "log1mexp": pt.log1mexp(X),
    "clip": pt.clip(X, -1, N),
    "fill": pt.full_like(X, 3) + pt.second(X, N),
    "small integers": pt.exp(N) / pt.sqrt(N) + N / (N + 7),
    "cast": (X > 0).astype("int8") + N.astype("float32"),
    "constants that compare equal": pt.stack([1 / (pt.ones_like(X) * z) for z in (0.0, -0.0)]),
    "two outputs": pt.stack(pt.split(X[:4], [2, 2])[::-1]),
    "an input": X,
}


def assert_as_pytensor(graph, values=VALUES):
    own = pytensor.function([X, N], graph, Mode("py", None), on_unused_input="ignore")
    with np.errstate(all="ignore"):
        expected = own(*values)
    (found,) = interpreted([X, N], [graph])(*values)
    np.testing.assert_allclose(found, expected, rtol=1e-15, strict=True)


@pytest.mark.parametrize("form", FORMS)
def test_it_gives_pytensors_values_and_types(form):
    assert_as_pytensor(FORMS[form])


OPERATIONS = [pt.add, pt.sub, pt.mul, pt.maximum, lambda a, b: pt.tanh(a[::-1]) * b.sum()]
PICKS = st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 99), st.integers(0, 99))


@given(st.lists(PICKS, min_size=1, max_size=12))
def test_any_mix_of_constant_shared_and_repeated_parts(picks):
    parts = [X, pt.constant(np.r_[1.0, -2.0, 0.5]), pytensor.shared(np.r_[0.3, 0.2, -1.0]), N]
    for operation, first, second in picks:
        parts.append(operation(parts[first % len(parts)], parts[second % len(parts)]))
    assert_as_pytensor(pt.stack(parts[::-2]), (np.r_[0.1, 0.7, -0.4], np.int8([1, 0, -1])))


def test_inner_graphs_branches_and_long_sums():
    x = np.r_[0.5, -1.0]
    running = pytensor.scan(pt.add, [X], [pt.zeros(())], return_updates=False)
    graphs = [*INNER(2 * X), pytensor.ifelse(X[0] > 0, X, -X), pt.add(*[X] * 40), running]
    expected = [np.tanh(2 * x), 1.0, x, 40 * x, x.cumsum()]
    for found, value in zip(interpreted([X], graphs)(x), expected, strict=True):
        np.testing.assert_allclose(found, value)


def test_each_call_sees_the_data_as_they_are_and_owns_its_results():
    data = pytensor.shared(np.ones(2))
    function = interpreted([], [2 * data, pt.arange(2.0), pm.Normal.dist()])
    first = function()
    first[1][:] = 7.0
    data.set_value(np.zeros(2))
    second = function()
    assert first[0].tolist() == [2, 2] and second[0].tolist() == [0, 0]
    assert second[1].tolist() == [0, 1] and first[2] != second[2]


def test_an_invalid_parameter_gives_no_probability_and_other_faults_raise():
    sd = pt.scalar()
    function = interpreted([sd], [pm.logp(pm.Normal.dist(0, sd), np.zeros(2))])
    assert function(-1.0)[0].tolist() == [-np.inf] * 2
    np.testing.assert_allclose(function(1.0)[0], -np.log(2 * np.pi) / 2)
    with pytest.raises(TypeError, match="dimensions"):
        function(np.ones(2))
    with pytest.raises(MissingInputError, match="needs x"):
        interpreted([], [X + 1])


@pytest.mark.parametrize("check_bounds", [True, False])
def test_so_does_one_inside_a_loop_or_in_a_model_without_checks(check_bounds):
    def term(sd):
        return pm.logp(pm.Normal.dist(0, sd), 0.0)

    with pm.Model(check_bounds=check_bounds):
        function = interpreted([X], [pytensor.scan(term, [X], return_updates=False), term(X[1])])
    looped, plain = function(np.r_[1.0, -1.0])
    np.testing.assert_allclose(looped, [-np.log(2 * np.pi) / 2, -np.inf])
    assert plain == -np.inf


@pytest.mark.parametrize("graph", [X + N, pt.second(X, N), pt.clip(X, -1, N), pt.add(X, X, N)])
@pytest.mark.parametrize("lengths", [(1, 3), (3, 1)])
def test_an_axis_that_only_happens_to_be_one_long_is_not_stretched(graph, lengths):
    values = np.ones(lengths[0]), np.ones(lengths[1], "int8")
    for function in (
        pytensor.function([X, N], graph, Mode("py", None)),
        interpreted([X, N], [graph]),
    ):
        with pytest.raises(ValueError, match="Runtime broadcasting"):
            function(*values)
    assert_as_pytensor(graph, (np.ones(1), np.ones(1, "int8")))
