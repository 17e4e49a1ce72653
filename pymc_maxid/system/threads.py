"""Linear algebra on one thread, which is quicker for small matrices and gives the same digits."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

# The search of the process's libraries takes longer than many a prediction.
_libraries = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager:
    return _libraries().limit(limits=1)
