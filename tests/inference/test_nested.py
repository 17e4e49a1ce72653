import numpy as np
import pytest
from scipy import stats

from pymc_maxid.inference.hmc.settling import QUARTER_PERIOD, carry, settle
from tests.support import assert_mean

WIDTHS = np.array([0.5, 1.0, 3.0])


def normal(centre, widths=WIDTHS):
    return lambda y: (-0.5 * np.sum(((y - centre) / widths) ** 2), (centre - y) / widths**2)


def test_one_round_forgets_a_whitened_start():
    rng, centre = np.random.default_rng(1), np.array([2.0])
    job = normal(centre, 1.0), np.zeros(1), 0.4, [QUARTER_PERIOD], rng
    draws = [settle(*job)[0][0] for _ in range(300)]
    assert_mean(draws, 2.0)


def test_settling_leaves_the_distribution_invariant():
    rng = np.random.default_rng(1)
    starts = WIDTHS * rng.standard_normal((1000, 3))
    ends = np.array([settle(normal(0.0), start, 0.8, [1.6, 0.7], rng)[0] for start in starts])
    assert np.mean(ends != starts) > 0.5
    assert stats.kstest((ends / WIDTHS).ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize("depth", [8.0, 14.0])
def test_a_start_far_up_a_wall_is_carried_to_a_draw(depth):
    def gumbel(y):
        with np.errstate(over="ignore"):
            wall = np.exp(depth - y)
        return (np.sum(depth - y - wall), wall - 1.0) if wall[0] < 1e100 else (-1e100, 0 * y)

    rng, rest = np.random.default_rng(1), (0.4, [QUARTER_PERIOD] * 4)
    assert settle(gumbel, np.zeros(1), *rest, rng)[1] == 0
    draws = [carry(gumbel, 1, *rest, rng)[0][0] - depth for _ in range(100)]
    assert_mean(draws, np.euler_gamma)
