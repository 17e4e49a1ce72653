"""Reading, checking and placing station data. Nothing here needs PyMC."""

from pymc_maxid.data.dataset import split
from pymc_maxid.data.messages import DataWarning
from pymc_maxid.data.reading import block_maxima, read_maxima
from pymc_maxid.data.sites import make_grid

__all__ = ["DataWarning", "block_maxima", "make_grid", "read_maxima", "split"]
