"""Keep the compiled graphs of unlike processors apart, as `kernels.jit` does for the kernels."""

from pytensor.link.numba import cache

from pymc_maxid.system.caches import processor_tag


def separate_by_processor() -> None:
    """PyTensor has no setting for this: it keeps Numba's files in one folder for all machines."""
    if cache.NUMBA_CACHE_PATH.name != processor_tag():
        cache.NUMBA_CACHE_PATH /= processor_tag()
        cache.NUMBA_CACHE_PATH.mkdir(exist_ok=True)
