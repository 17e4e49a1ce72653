"""Max-infinitely divisible models of spatial extremes, in PyMC."""

import lazy_loader

from pymc_maxid.system.caches import avoid_read_only_home

avoid_read_only_home()

# The public names are listed in __init__.pyi. Loading them lazily keeps PyMC's slow import
# away from programs that only read data.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
