import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_maxid.inference.density.standard_scale import StandardScale
from pymc_maxid.kernels.hougaard_random import draw_logs
from pymc_maxid.ops.python_mode import interpreted
from tests.support import slope

SCALE, INPUTS = StandardScale(), [pt.vector(), pt.scalar(), pt.scalar()]
forward = interpreted(INPUTS, [SCALE.forward(*INPUTS)])
backward = interpreted(INPUTS, [SCALE.backward(*INPUTS), SCALE.log_jac_det(*INPUTS)])


@given(st.floats(0.05, 0.999), st.just(0.0) | st.floats(1e-6, 30.0))
def test_inverse_and_jacobian(alpha, theta):
    w = np.linspace(-4.0, 10.0, 8)
    value, log_jacobian = backward(w, alpha, theta)
    np.testing.assert_allclose(forward(value, alpha, theta)[0], w, atol=1e-7)
    by_differences = slope(lambda x: np.log(backward(x, alpha, theta)[0]), w, 1.0, 1e-4)
    np.testing.assert_allclose(np.exp(log_jacobian) / value, by_differences, rtol=1e-5)


@pytest.mark.parametrize("alpha", [0.2, 0.7, 0.99])
@pytest.mark.parametrize("theta", [0.0, 0.3, 2.0])
def test_the_bulk_keeps_its_place_and_width(alpha, theta):
    """On the Gumbel scale, its width varies a hundredfold over these cases."""
    values = np.exp(draw_logs(np.random.default_rng(1), alpha, theta, 2000))
    quantiles = forward(np.quantile(values, [0.1, 0.5, 0.9]), alpha, theta)[0]
    np.testing.assert_allclose(quantiles, [-0.5, 0.9, 2.7], atol=0.6)
