import numba
import numpy as np
import pytest

from pymc_maxid.kernels import whitening
from pymc_maxid.kernels.linking import linked
from pymc_maxid.kernels.vecchia import pad_columns


def by_name(kernel, *examples):
    call = linked(kernel, tuple(map(numba.typeof, examples)))
    return numba.njit(lambda arguments: call(arguments))


def test_a_linked_kernel_takes_read_only_arrays():
    x = np.arange(6.0).reshape(2, 3)
    call = by_name(pad_columns, x, 4)
    x.flags.writeable = False
    np.testing.assert_array_equal(call((x, 4)), np.pad(x, ((0, 0), (0, 1))))


def test_a_linked_kernels_error_reaches_the_caller():
    matrix, cube, graph = np.ones((2, 2)), np.ones((2, 2, 2)), np.zeros((2, 2), np.int64)
    arguments = np.ones((3, 1)), 1.0, 1.0, cube, graph, 0.0, cube, matrix, 0
    with pytest.raises(ValueError, match="declared with"):
        by_name(whitening.transform, *arguments)(arguments)
