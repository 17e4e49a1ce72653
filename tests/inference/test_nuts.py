import numpy as np
from scipy.special import digamma, polygamma

from pymc_maxid.inference.hmc.nuts import Nuts
from tests.support import assert_mean

SHAPES = np.array([0.7, 2.0, 6.0])


def log_gamma(x):
    """Skewed, with another scale in each coordinate: the logs of gamma variables."""
    return float(SHAPES @ x - np.exp(x).sum()), SHAPES - np.exp(x)


def test_exact_draws_stay_exact():
    rng, nuts = np.random.default_rng(1), Nuts(3)
    starts = np.log(rng.gamma(SHAPES, size=(1000, 3)))
    moves = [nuts.transition(lambda y, x=x: log_gamma(x + y), 0.6, False, rng)[0] for x in starts]
    centred = starts + moves - digamma(SHAPES)
    assert_mean(centred, 0.0)
    assert_mean(centred**2, polygamma(1, SHAPES))
    assert np.any(moves, axis=1).mean() > 0.7


def test_a_transition_takes_the_step_that_it_is_given_and_remembers_nothing():
    def normal(x):
        return -0.5 * float(x @ x), -x

    def transition(step, is_tuning=False):
        return nuts.transition(normal, step, is_tuning, np.random.default_rng(1))

    nuts = Nuts(200)
    first = transition(0.25)[0]
    assert [transition(1e-3, tuning)[1]["n_steps"] for tuning in (True, False)] == [63, 255]
    move, stats = transition(50.0)
    assert stats["diverging"] and not move.any()
    np.testing.assert_array_equal(transition(0.25)[0], first)
