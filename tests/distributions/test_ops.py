"""The Ops in the default Numba back end. Object mode would warn, and warnings are errors."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_maxid as mx
from pymc_maxid.ops import elementwise, field, likelihood
from pymc_maxid.ops.base import KernelOp
from pymc_maxid.sampling.target import Target
from pymc_maxid.sampling.variables import interpreted
from tests.support import OPTIONS, network, slope

OPS = [
    op
    for module in (elementwise, field, likelihood)
    for op in vars(module).values()
    if isinstance(op, type) and issubclass(op, KernelOp) and op.__module__ == module.__name__
]


@pytest.mark.parametrize("op", OPS)
def test_ops_pickle_and_check_their_inputs(op):
    assert pickle.loads(pickle.dumps(op())) == op()
    with pytest.raises(TypeError, match="dimension"):
        op()(*[pt.dtensor4()] * len(op.ranks))


@pytest.mark.parametrize("name", OPTIONS)
def test_compiled_posterior_is_pymcs_and_runs_its_kernel_once(name):
    model = mx.build_model(network(name)[0], name, **OPTIONS[name])
    target, rng = Target(model), np.random.default_rng(1)
    compiled = target.logp_and_gradient
    position = target.position(target.complete({"xi": 0.01})) + 0.01 * rng.normal(size=target.size)
    kinds = (likelihood.MaxIdLikelihood, likelihood.GaussianCopulaDensity)
    assert sum(isinstance(node.op, kinds) for node in compiled.maker.fgraph.apply_nodes) == 1

    natural = interpreted(model.value_vars, [model.logp(jacobian=False)])
    point = target.to_point(target.values(position))
    jacobian = interpreted(target._transformed, [pt.add(*target._log_jacobians)])
    expected = natural(*point.values())[0] + jacobian(*target._split(position))[0]
    assert compiled(position)[0] == pytest.approx(expected, abs=1e-5)
    for at in target.slices.values():
        direction = np.zeros(target.size)
        direction[at] = rng.normal(size=at.stop - at.start)
        numeric = slope(lambda x: compiled(x)[0], position, direction, 1e-4)
        assert compiled(position)[1] @ direction == pytest.approx(numeric, rel=1e-3, abs=1e-3)


def test_back_ends_draw_alike():
    model = mx.build_model(network("M4")[0], n_basis=3, margins="constant", priors={"alpha": 0.5})
    variables = [model["K_log"], model["A"], model["maxima"]]
    python = pytensor.compile.mode.Mode("py", "fast_compile")
    pairs = zip(
        pm.draw(variables, random_seed=1),
        pm.draw(variables, random_seed=1, mode=python),
        strict=True,
    )
    for compiled, plain in pairs:
        np.testing.assert_allclose(compiled, plain, rtol=1e-9)
