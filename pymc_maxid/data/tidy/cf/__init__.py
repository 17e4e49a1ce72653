"""xarray objects, and so NetCDF files, read by the CF conventions."""

from pymc_maxid.data.tidy.cf.places import flatten, place_dims
from pymc_maxid.data.tidy.cf.series import from_dataset, yearly

__all__ = ["flatten", "from_dataset", "place_dims", "yearly"]
