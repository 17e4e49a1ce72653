import numpy as np
import pytest
from scipy.special import digamma, polygamma

from pymc_maxid.inference.hmc.nuts import run_nuts
from tests.support import assert_mean

SHAPES = np.array([0.7, 2.0, 6.0])


def log_gamma(x):
    """Skewed, with another scale in each coordinate: the logs of gamma variables."""
    return float(SHAPES @ x - np.exp(x).sum()), SHAPES - np.exp(x)


@pytest.mark.parametrize("depths", [(0, 6), (2, 4), (3, 3)])
def test_exact_draws_stay_exact(depths):
    """The step is coarse, so that a wrong weight or a lopsided stopping rule shows."""
    starts = np.log(np.random.default_rng(1).gamma(SHAPES, size=(2500, 3)))
    moves = np.array(
        [
            run_nuts(lambda y, x=x: log_gamma(x + y), 3, 1, 0.6, depths, seed)[0][0]
            for seed, x in enumerate(starts)
        ]
    )
    centred = starts + moves - digamma(SHAPES)
    assert_mean(centred, 0.0)
    assert_mean(centred**2, polygamma(1, SHAPES))
    assert_mean(np.exp(starts + moves), SHAPES)
    assert moves.any(axis=1).mean() > 0.7


def test_a_trajectory_ends_at_its_turn_its_limit_or_a_divergence():
    def normal(x):
        return -0.5 * float(x @ x), -x

    turning = run_nuts(normal, 200, 20, 0.25, (0, 8), 1)[1]
    # Half a period is 13 steps. The first draws, which leave the mode, turn sooner.
    assert (turning["tree_depth"][10:] == 4).all()
    assert not turning["reached_max_treedepth"].any() and not turning["diverging"].any()
    limited = run_nuts(normal, 200, 5, 0.01, (0, 3), 1)[1]
    assert limited["reached_max_treedepth"].all() and (limited["n_steps"] == 7).all()
    positions, stats = run_nuts(normal, 200, 5, 50.0, (0, 8), 1)
    assert stats["diverging"].all() and not positions.any() and not stats["acceptance_rate"].any()
