"""Reading and checking station data. Nothing here needs PyMC."""

from pymc_maxid.data.dataset import split
from pymc_maxid.data.messages import DataWarning
from pymc_maxid.data.reading import block_maxima, read_maxima

__all__ = ["DataWarning", "block_maxima", "read_maxima", "split"]
