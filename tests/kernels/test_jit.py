import os
import subprocess
import sys

SCRIPT = """
import numba, numpy as np
from pymc_maxid.kernels.margin import scale_rows

@numba.njit(fastmath=True)
def caller(logs):
    return scale_rows(logs, 1.0)[0]

logs = -np.linspace(0.0, 9.0, 20)[None]
np.testing.assert_allclose(caller(logs), np.exp(logs), rtol=1e-14)
np.testing.assert_allclose(scale_rows(logs, 1.0)[0], np.exp(logs), rtol=1e-14)
"""


def test_a_kernel_first_called_under_fast_math_stays_exact(tmp_path):
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", SCRIPT], env=empty_cache, check=True)
