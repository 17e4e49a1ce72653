"""From a path or an object to a table of cells, or to an xarray Dataset."""
