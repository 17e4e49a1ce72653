"""A copula's density in each year as a matrix, for callers that evaluate it very often."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from pymc_maxid.kernels.copula import Likelihood, dense_matrix
from pymc_maxid.kernels.correlation import pair_correlations
from pymc_maxid.kernels.vecchia_copula import regressions

type Whitener = tuple[sparse.csr_array, float]


def whiteners(
    likelihood: Likelihood, present: np.ndarray, shape: np.ndarray, smoothness: float
) -> Iterator[Whitener]:
    """For each year, a matrix W over the stations that are `present`, and log det W.

    W z is white noise, so the year's log copula density is log det W + (|z|^2 - |W z|^2) / 2.
    """
    if likelihood.sets is None:
        matrix = dense_matrix(likelihood.lags, present.shape[1], shape, smoothness)
        for seen in present:
            factor = linalg.cholesky(matrix[np.ix_(seen, seen)], lower=True)
            inverse = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
            yield sparse.csr_array(inverse), -np.log(factor.diagonal()).sum()
        return
    members, pairs, starts, years = likelihood.sets
    correlations = pair_correlations(shape, likelihood.lags, smoothness)[0]
    weights, variances = regressions(correlations, members, pairs)
    rows = np.column_stack([-weights, np.ones(len(weights))]) / np.sqrt(variances)[:, None]
    owners = np.repeat(np.arange(len(members)), np.diff(starts))
    for year, seen in enumerate(present):
        own = owners[years == year]
        columns = (np.cumsum(seen) - 1)[members[own]]
        entries = rows[own].ravel(), columns.ravel(), np.arange(len(own) + 1) * members.shape[1]
        yield sparse.csr_array(entries, (len(own), len(own))), np.log(rows[own, -1]).sum()
