"""The Ops in the default Numba back end. Object mode would warn, and warnings are errors."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_maxid as mx
from pymc_maxid.inference.density.target import Target
from pymc_maxid.ops import copula, elementwise, field, likelihood
from pymc_maxid.ops.base import KernelOp, PairedOp
from pymc_maxid.ops.python_mode import interpreted
from tests.support import OPTIONS, network, slope

OPS = [
    op
    for module in (copula, elementwise, field, likelihood)
    for op in vars(module).values()
    if isinstance(op, type)
    and issubclass(op, KernelOp)
    and op.__module__ == module.__name__
    and hasattr(op, "kernel")
]


@pytest.mark.parametrize("op", OPS)
def test_ops_pickle_and_check_their_inputs(op):
    assert pickle.loads(pickle.dumps(op())) == op()
    with pytest.raises(TypeError, match="dimension"):
        op()(*[pt.dtensor4()] * len(op.ranks))


@pytest.mark.parametrize("name", ["M4", "gev-gp"])
@pytensor.config.change_flags(numba__fastmath=False)  # as chains do, so their compiled code serves
def test_compiled_posterior_is_pymcs_and_runs_its_kernel_once(name):
    model = mx.build_model(network(name)[0], name, **OPTIONS[name])
    target, rng = Target(model), np.random.default_rng(1)
    compiled = target.logp_and_gradient
    position = target.position(target.complete({"xi": 0.01})) + 0.01 * rng.normal(size=target.size)
    kernels = [node.op for node in compiled.maker.fgraph.apply_nodes]
    assert any(isinstance(op, likelihood.MaxIdGradient | likelihood.GEVGradient) for op in kernels)
    # Under a copula, the margins' values must come first.
    assert sum(isinstance(op, PairedOp) for op in kernels) == (name == "gev-gp")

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


@pytest.mark.long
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
