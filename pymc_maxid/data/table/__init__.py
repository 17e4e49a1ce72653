"""A table of cells, and what its names, numbers, dates, units and flags mean."""
