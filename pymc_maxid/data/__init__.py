"""Reading, checking and placing station data. Nothing here needs PyMC."""

from pymc_maxid.data.dataset import split
from pymc_maxid.data.reading import read_maxima
from pymc_maxid.data.sites import make_grid

__all__ = ["make_grid", "read_maxima", "split"]
