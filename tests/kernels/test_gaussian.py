import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

from pymc_maxid.kernels import vecchia, whitening
from pymc_maxid.kernels.correlation import correlation
from pymc_maxid.model.structure import kriging
from pymc_maxid.model.structure.kriging import Kriging
from tests.support import assert_mean, slope

PLACES = np.c_[np.random.default_rng(0).uniform(0, 100, (40, 2)), np.zeros(40)]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def matern(places, length_scale, nu):
    r = np.sqrt(2 * nu) * cdist(places, places) / length_scale + 1e-30
    return 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)


def table(neighbours, nu=0.5):
    return vecchia.range_table(PLACES, vecchia.neighbour_graph(PLACES, neighbours, 0), nu, 140.0)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
@pytest.mark.parametrize("length_scale", [3.0, 37.0])
def test_all_neighbours_give_the_dense_density(nu, length_scale):
    dense = stats.multivariate_normal(cov=2 * matern(PLACES, length_scale, nu))
    x = np.ascontiguousarray(dense.rvs(9, random_state=1).T)
    logp = vecchia.log_density(x, 2.0, length_scale, *table(39, nu))[0]
    # What remains is the spline in the range.
    assert logp == pytest.approx(dense.logpdf(x.T).sum(), abs=5e-3)


def test_density_gradient(rng):
    inputs, process = [rng.normal(size=(40, 9)), 2.0, 30.0], table(8)
    for i, gradient in enumerate(vecchia.log_density(*inputs, *process)[1:]):
        direction = rng.normal(size=np.shape(inputs[i]))
        numeric = slope(
            lambda v, i=i: vecchia.log_density(*inputs[:i], v, *inputs[i + 1 :], *process)[0],
            inputs[i],
            direction,
        )
        assert np.sum(gradient * direction) == pytest.approx(numeric, rel=1e-6)


def test_whitening_whitens_the_posterior_and_knows_its_jacobian(rng):
    process, information = table(39), rng.uniform(0, 30, (40, 1))
    rows = vecchia.at_range(process.table, process.first_log_range, 30.0)
    arguments = 2.0, 30.0, *process, *whitening.factorise(rows, process.graph, 2.0, information)
    columns = [whitening.transform(z[:, None].copy(), *arguments, 0) for z in np.eye(40)]
    matrix = np.hstack([x for x, _ in columns])
    precision = np.linalg.inv(2 * matern(PLACES, 30, 0.5)) + np.diag(information[:, 0])
    np.testing.assert_allclose(matrix.T @ precision @ matrix, np.eye(40), atol=1e-4)
    assert columns[0][1] == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(
        whitening.transform(columns[3][0], *arguments, 1)[0][:, 0], np.eye(40)[3], atol=1e-12
    )


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_the_correlation_matrix_and_its_slope_in_log_range(nu):
    value, by_log_range = correlation(cdist(PLACES, PLACES), 30.0, nu)
    np.testing.assert_allclose(value, matern(PLACES, 30.0, nu), rtol=1e-12)
    numeric = slope(lambda x: matern(PLACES, np.exp(x), nu), np.log(30.0), 1.0)
    np.testing.assert_allclose(by_log_range, numeric, atol=1e-7)


@pytest.mark.parametrize("length_scale", [0.001, *np.geomspace(1, 2000, 12), 1e6])
def test_a_table_on_demand_draws_as_the_whole_one_does(length_scale, monkeypatch):
    def draw():
        rng = np.random.default_rng(0)
        process = Kriging(PLACES[:10], PLACES[10:], 0.5, 39)
        return process.draw(np.ones((1, 10, 1)), rng.normal(size=(1, 30, 1)), np.r_[length_scale])

    whole = draw()
    monkeypatch.setattr(kriging, "_WHOLE_TABLE_ENTRIES", 0)
    # A cubic at steps of 0.5 errs by 0.0015 times a fourth derivative, which is a few at most.
    np.testing.assert_allclose(draw(), whole, atol=0.01)


@pytest.mark.parametrize("whole_table_entries", [0, 10_000])
def test_kriging_has_the_conditional_moments_and_honours_known_places(
    rng, whole_table_entries, monkeypatch
):
    monkeypatch.setattr(kriging, "_WHOLE_TABLE_ENTRIES", whole_table_entries)
    known, new = PLACES[:25], np.vstack([PLACES[25:29], PLACES[3]])
    values, matrix = rng.normal(size=25), 2 * matern(PLACES[:29], 30, 0.5)
    given, noise = np.tile(values[:, None], (20_000, 1, 1)), rng.normal(0, 2**0.5, (20_000, 5, 1))
    draws = Kriging(known, new, 0.5, 30).draw(given, noise, np.full(20_000, 30.0))[..., 0]
    gain = np.linalg.solve(matrix[:25, :25], matrix[:25, 25:]).T
    residuals = draws[:, :4] - gain @ values
    assert_mean(residuals, 0)
    assert_mean(
        residuals[:, :, None] * residuals[:, None], matrix[25:, 25:] - gain @ matrix[:25, 25:]
    )
    np.testing.assert_allclose(draws[:, 4], values[3], rtol=1e-13)
