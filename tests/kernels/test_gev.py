import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_maxid.kernels import gev

SHAPES = st.floats(-0.6, 0.9) | st.sampled_from([0.0, 5e-324, -1e-99, 1e-17, -1e-9])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(-12, 2), SHAPES)
def test_the_change_of_scale_is_accurate_through_zero_shape(log_t, xi):
    with mpmath.workdps(40):
        z = mpmath.expm1(-mpmath.mpf(xi) * log_t) / xi if xi else -log_t
    y = float(30 + 8 * z)
    assert gev.from_log_t(log_t, 30, 8, xi) == pytest.approx(y, rel=1e-13)
    assert gev.to_log_t(y, 30, 8, xi) == pytest.approx(log_t, abs=1e-11)


def test_the_ends_of_the_support_and_gaps():
    inf, nan, xi = np.inf, np.nan, np.array([[-0.5], [0.0], [0.5]])
    log_t = gev.to_log_t([-inf, -6, -2, 2, 6, inf, nan], 0, 1, xi)
    expected = [
        [inf, np.log(16), np.log(4), -inf, -inf, -inf, nan],
        [inf, 6, 2, -2, -6, -inf, nan],
        [inf, inf, inf, -np.log(4), -np.log(16), -inf, nan],
    ]
    np.testing.assert_allclose(log_t, expected)
    ends = [[-inf, 2, nan], [-inf, inf, nan], [-2, inf, nan]]
    np.testing.assert_array_equal(gev.from_log_t([inf, -inf, nan], 0, 1, xi), ends)
